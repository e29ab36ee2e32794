import json

import pandas as pd
from click.testing import CliRunner

import testbed
from studies.paper import _study


def test_reproduce_hands_on_its_flags_and_prints_one_object(tmp_path, monkeypatch):
    """The study itself is tested under tests/studies."""
    monkeypatch.setattr(_study, "FIGURES", {})
    monkeypatch.setattr(
        _study, "compute", lambda plan, _: dict.fromkeys(_study.TABLES, pd.DataFrame({"n": [plan.histories]}))
    )
    words = ["reproduce", "--out", str(tmp_path / "new" / "paper"), "--json"]
    for flags, plan in (([], _study.FULL), (["--quick", "--force"], _study.QUICK)):
        result = CliRunner().invoke(testbed.main, words + flags)
        assert result.exit_code == 0
        assert json.loads(result.stdout)["claims"] == [{"n": plan.histories}]
    released = "folder quick files claims table1 table2 table3 arms index_solvers corrections time_domain"
    assert set(released.split()) <= json.loads(result.stdout).keys()
    refused = CliRunner().invoke(testbed.main, words)
    assert refused.exit_code == 2
    assert "--force" in json.loads(refused.stdout)["error"]
