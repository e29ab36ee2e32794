"""The page and the figure files, for good runs and for every kind of bad one."""

import base64
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from dynsim import Verdict
from scenarios import InputError
from studies.reports import report
from studies.store import Journal
from tests.studies.report_runs import MARKUP, Page, records, rewritten, simulated

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


def unpacked(packed):
    levels = np.frombuffer(base64.b64decode(packed["levels"]), "<u2")
    return np.where(levels == 65535, np.nan, packed["low"] + packed["step"] * levels)


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    out = tmp_path_factory.mktemp("report") / "report.html"
    return Page(report(simulated("unstable"), simulated("passing").path, out=out).page)


@pytest.fixture
def unstarted(tmp_path, monkeypatch):
    """A run that was killed before its first slot ended, in the working folder."""
    monkeypatch.chdir(tmp_path)
    journal = Journal(Path("run.h5"))
    journal.folder.mkdir()
    journal.begin(simulated("lone")._experiment)
    return journal


def test_the_verdicts_come_first(compared):
    first = " ".join(compared.text.partition("Does a disturbance")[0].split())
    assert re.search(r"cc FAIL .* unstable in 60 of 60 .* cc-sc PASS On lines without dynamics", first)


def test_a_comparison_prices_stability_and_says_what_differs(compared):
    dear, cheap = (
        simulated(name).read("slots/expected_cost_per_h").sum() for name in ("passing", "unstable")
    )
    assert f"{100 * (dear / cheap - 1):+.3f} %" in compared.text
    assert "cc-sc against cc: --method is cc-sc, not cc." in compared.text


def test_every_figure_has_a_caption_and_a_description(compared):
    images = compared.all("img")
    assert len(images) == len(compared.all("figcaption")) == 4 + 2 * 9
    assert all(image["alt"] for image in images)


def test_the_page_refers_to_nothing_outside_itself(compared):
    ids = {f"#{attributes['id']}" for _, attributes in compared.elements if "id" in attributes}
    addresses = [each[key] for _, each in compared.elements for key in ("src", "href") if key in each]
    assert [address for address in addresses if not address.startswith("data:") and address not in ids] == []
    (policy,) = (meta["content"] for meta in compared.all("meta") if "http-equiv" in meta)
    assert policy.startswith("default-src 'none'")
    assert "unsafe" not in policy


def test_the_picker_holds_the_stored_trajectories(compared):
    results, (energy, _, frequency, voltage) = simulated("passing"), compared.pickers[1]["slots"][2]["charts"]
    x = results.read("plant/x", 2)[1:]
    for line, stored in (
        (energy["lines"][1], np.log10(results.read("traces/energy", (2, 1)))),
        (frequency["lines"][3], 60_000 * (x[:, 9] - 1)),
        (voltage["lines"][6], x[:, 19]),
    ):
        np.testing.assert_allclose(unpacked(line["y"]), stored, rtol=0, atol=np.ptp(stored) / 2**16)


def test_a_month_stays_small_keeps_its_worst_slot_and_says_what_was_thinned(tmp_path):
    (record,) = records(simulated("lone"))
    slots = [record] * 2880
    slots[1234] = record | {"plant/outcome": Verdict.UNSTABLE, "plant/lost_at_s": 2.0, "plant/reason": MARKUP}
    written = report(rewritten(simulated("lone"), tmp_path / "month.h5", slots), out=tmp_path / "month.html")
    page = Page(written.page)
    (picker,) = page.pickers
    assert len(picker["slots"]) == 96
    assert (
        picker["slots"][picker["worst"]]["name"]
        == "Slot 1234 · 2025-06-13T20:30Z · worst · plant or load lost"
    )
    assert "covers 8 slots" in page.text and "96 of the 2,880 slots" in page.text
    assert len(written.notes) == 2
    assert written.page.stat().st_size < 2e6
    assert "The error model against" not in page.text  # the case has no renewables


def test_an_infeasible_run_without_any_equilibrium_is_reported(tmp_path):
    run = rewritten(simulated("collapsed"), tmp_path / "run.h5", records(simulated("collapsed")))
    page = Page(report(run, out=tmp_path / "report.html").page)
    assert "The dispatch is infeasible in 1 of 1 slots" in page.text
    (slot,) = page.pickers[0]["slots"]
    assert "infeasible" in slot["name"]
    assert [chart["lines"] for chart in slot["charts"]] == [[]] * 4


def test_a_run_without_a_finished_slot_shows_its_network(unstarted):
    written = report("run.h5", figures="paper/figures")
    page = Page(written.page)
    assert "UNFINISHED" in page.text and "Only 0 of 1 slots" in page.text
    assert page.pickers == []
    pdf, png = written.figures
    assert (pdf, png) == (Path("paper/figures/network.pdf"), Path("paper/figures/network.png"))
    assert pdf.read_bytes().startswith(b"%PDF") and b"/Type3" not in pdf.read_bytes()
    with Image.open(png) as image:
        assert image.width == 1350


def test_names_stay_text(unstarted):
    lone = simulated("lone")
    case = lone.case.model_copy(update={"name": MARKUP, "notes": ("<img src=x> {{ 7 * 7 }}", "`<b>`")})
    odd = rewritten(lone, Path("_$x_$ &amp; 電.h5"), records(lone), case=case)
    page = Page(report(odd, lone, "run.h5").page)
    assert page.all("code")
    assert page.all("b") == [] and len(page.all("script")) == 3
    for text in (MARKUP, "<img src=x> {{ 7 * 7 }}", odd.name, "1. _$x_$ &amp; ?"):
        assert text in page.text
    assert "so the costs are not compared" in page.text


def test_nothing_is_replaced_unasked(unstarted):
    first, second = report("run.h5", figures="figures").page, report("run.h5").page
    assert (first.name, second.name) == ("report.html", "report-2.html")
    assert first.read_bytes() == second.read_bytes()
    with pytest.raises(InputError, match="exists already"):
        report("run.h5", out=first)
    with pytest.raises(InputError, match=r"network\.pdf: exists already"):
        report("run.h5", out="new.html", figures="figures")
    with pytest.raises(InputError, match="is a file; name a folder"):
        report("run.h5", out="new.html", figures=first)
    assert not Path("new.html").exists()
    first.write_text("old", encoding="utf-8")
    assert report("run.h5", force=True).page.read_bytes() == first.read_bytes() == second.read_bytes()


def test_not_even_force_replaces_a_run():
    with pytest.raises(InputError, match="is an HDF5 file"):
        report(simulated("lone"), out=simulated("lone").path, force=True)


def test_reporting_needs_neither_jax_nor_cvxpy():
    code = "import sys, studies.reports._report; sys.exit(bool({'jax', 'cvxpy'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[3]).returncode == 0
