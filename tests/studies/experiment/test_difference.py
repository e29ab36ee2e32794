"""How two experiments differ, which `compare`, `report` and `--resume` all ask."""

from dataclasses import replace

import pytest

from scenarios.cases import with_protection, with_values
from tests.studies.small_runs import small_experiment


@pytest.mark.parametrize(
    ("change", "place", "absent", "present"),
    [
        (lambda case: with_protection(case, True), "protection", "left out", "given"),
        (lambda case: with_values(case, {"dg.2.switchable": True}), "dg.2.switchable", "left out", "True"),
        (lambda case: with_values(case, {"dg.1.kp_percent": 9}), "dg.1.kp_percent", None, "9.0"),
    ],
)
def test_a_difference_in_the_case_is_named_from_either_side(change, place, absent, present):
    plain = small_experiment()
    changed = replace(plain, case=change(plain.case))
    absent = absent or plain.case.dg[0].kp_percent
    assert changed.difference(plain) == f"the case's {place} is {present}, not {absent}"
    assert plain.difference(changed) == f"the case's {place} is {absent}, not {present}"
