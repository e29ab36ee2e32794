"""Whatever a release offered is still there. The surface may grow, so each check is one of inclusion."""

import json
from pathlib import Path

import pytest

from tests.released import surface

RELEASED = json.loads((Path(__file__).parents[1] / "data" / "released" / "surface.json").read_text())


def losses(old, new, place=""):
    if place.endswith("/required") and not new:  # what became optional may still be given
        return []
    if not isinstance(old, dict):
        return [] if old == new else [f"{place} was {old!r} and is {new!r}"]
    gone = [f"{place}/{key} is gone" for key in old if key not in new]
    return gone + [loss for key in old if key in new for loss in losses(old[key], new[key], f"{place}/{key}")]


def test_a_loss_is_noticed_and_an_addition_is_not():
    old = {"run": {"--hours": {"default": 24}, "--seed": {}}}
    assert losses(old, {"run": {"--hours": {"default": 24}, "--seed": {}, "--new": {}}}) == []
    assert losses(old, {"run": {"--hours": {"default": 12}}}) == [
        "/run/--seed is gone",
        "/run/--hours/default was 24 and is 12",
    ]


def test_commands_and_flags():
    now = surface.commands()
    assert losses(RELEASED["commands"], now) == []
    for name, old in RELEASED["commands"].items():
        assert [flag for flag, about in now[name].items() if about["required"] and flag not in old] == []


def test_json_keys(monkeypatch):
    """Without the slow parts that add no key."""
    monkeypatch.setattr("studies.stability._tune.price_of_stability", lambda *_: ())
    monkeypatch.setattr("studies.sweeps._plots.draw_plots", lambda *_: ())
    monkeypatch.setattr("studies.reports._report.render_page", lambda *_: "")
    monkeypatch.setattr("studies.reports._report.run_plates", lambda *_: ())
    assert losses(RELEASED["json"], surface.json_keys()) == []


@pytest.mark.parametrize("name", RELEASED["exports"])
def test_exported_names_and_their_parameters(name):
    old, now = RELEASED["exports"][name], surface.exports([name])[name]
    assert losses(old, now) == []
    added = {key: about for key, about in now.get("parameters", {}).items() if key not in old["parameters"]}
    assert [key for key, about in added.items() if about.get("default") == "required"] == []


def test_nothing_is_exported_that_the_manual_does_not_list():
    manual = (Path(__file__).parents[2] / "docs" / "api.md").read_text(encoding="utf-8")
    names = [name.split(".") for name in surface.exports()]
    assert [
        name for package, name in names if f"`{name}" not in manual and f"`{package}.{name}" not in manual
    ] == []
