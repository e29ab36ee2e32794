"""The page's script, in a real browser and under the page's own security policy."""

import base64
import hashlib
import html
import json
import os
import re
import shutil
import subprocess

import pytest

from studies.reports import report
from tests.studies.report_runs import MARKUP, records, rewritten, simulated

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
OFFLINE = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
)
READER = """
const part = (selector) => document.querySelector(".picker " + selector), seen = [];
const look = () => seen.push({
  slot: part("select").selectedIndex,
  curves: [...document.querySelectorAll(".chart > svg .curve")].map((path) => path.getAttribute("d")),
  facts: part("dl").textContent,
});
look();
part("select").selectedIndex = 0;
part("select").dispatchEvent(new Event("change"));
look();
for (const button of [".earlier", ".later", ".worst"]) { part(button).click(); look(); }
const found = {
  seen,
  shown: part("svg").getBoundingClientRect().width > 0,
  bold: document.querySelectorAll("b").length,
  images: [...document.images].map((image) => image.naturalWidth > 0),
  overflow: document.documentElement.scrollWidth > innerWidth,
};
document.body.textContent = JSON.stringify(found);
"""


def read_in_browser(page, profile):
    """Add a script that acts as the reader, admitted by its hash alone. Returns its findings and the log."""
    script = f"addEventListener('load', () => {{{READER}}});"
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    text = page.read_text(encoding="utf-8").replace("script-src", f"script-src &#39;sha256-{digest}&#39;", 1)
    page.write_bytes(text.replace("</body>", f"<script>{script}</script></body>").encode())
    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [CHROMIUM, *OFFLINE, *as_root, f"--user-data-dir={profile}", "--window-size=500,900"]
    command += ["--enable-logging=stderr", "--dump-dom", page.as_uri()]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300, check=True)
    return done.stdout, [line for line in done.stderr.splitlines() if ":CONSOLE" in line]


@pytest.mark.skipif(CHROMIUM is None, reason="no chromium on PATH")
def test_picking_a_slot_changes_the_drawing(tmp_path):
    stable, unstable = records(simulated("passing")), records(simulated("unstable"))
    slots = [stable[0], records(simulated("tripped"))[0], unstable[2] | {"plant/reason": MARKUP}]
    run = rewritten(simulated("passing"), tmp_path / "run.h5", slots)
    dom, console = read_in_browser(report(run, out=tmp_path / "report.html").page, tmp_path / "profile")
    assert console == []  # where exceptions and breaches of the policy appear

    found = json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1]))
    worst, first, still_first, second, worst_again = found["seen"]
    assert [view["slot"] for view in found["seen"]] == [2, 0, 0, 1, 2]
    assert (worst, first) == (worst_again, still_first)
    curves = [curve for view in (worst, first, second) for curve in view["curves"]]
    assert len(set(curves)) == 3 * (3 + 3 * 7)  # all differ: three energies, and seven DGs in three charts
    assert all(re.fullmatch(r"M[\d.,LM]+", curve) for curve in curves)
    assert MARKUP in worst["facts"] and found["bold"] == 0
    assert found["shown"] and not found["overflow"]
    assert found["images"] == [True] * 9
