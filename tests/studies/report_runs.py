"""Runs for the report's tests, simulated once a process, and files rewritten from their records."""

import json
import tempfile
from dataclasses import replace
from functools import cache
from html.parser import HTMLParser
from pathlib import Path

import numpy as np

import studies
from scenarios import load_case
from scenarios.base import SLOT
from studies.store import FIELDS
from studies.store._results_file import write_results
from studies.store._schema import record_of

MARKUP = "</script><b>$x_"
_FOLDER = tempfile.TemporaryDirectory()
_SERIES = ("load", "load_forecast", "renewable", "renewable_forecast")


@cache
def simulated(name):
    ieee33, field = load_case("ieee33"), load_case("ieee33-field")

    def loaded(case, scale, **changes):
        network = case.network.model_copy(update={"load_scale": scale})
        return case.model_copy(update={"network": network, **changes})

    case, options = {
        "passing": (ieee33, {"hours": 0.75}),
        "unstable": (ieee33, {"hours": 0.75, "method": "cc"}),
        "tripped": (field, {"hours": 0.5, "events": ("10 trip dg=2",)}),
        "collapsed": (loaded(field, 8), {"hours": 0.25}),
        "lone": (loaded(field, 0.03, dg=field.dg[:1], renewable=()), {"hours": 0.25, "traces": 1}),
    }[name]
    return studies.run(case, out=Path(_FOLDER.name) / f"{name}.h5", samples=20, components=2, **options)


def records(results):
    stored = {field.path: results.read(field.path) for field in FIELDS}
    return [{path: values[slot] for path, values in stored.items()} for slot in range(results.finished_slots)]


def rewritten(results, path, slots, **changes):
    """A file with these records, its timeline repeated to match. It has no history to be scored."""
    experiment, count = results._experiment, len(slots)
    timeline = experiment.timeline
    series = {name: getattr(timeline, name)[np.arange(count) % len(timeline.time)] for name in _SERIES}
    history = {name: getattr(timeline, name)[:0] for name in ("history_actual", "history_forecast")}
    timeline = replace(timeline, time=timeline.time[0] + SLOT * np.arange(count), **series, **history)
    options = experiment.options.model_copy(update={"hours": count / 4})
    with path.open("w+b") as file:
        write_results(
            file,
            replace(experiment, timeline=timeline, options=options, **changes),
            map(record_of, slots),
            count,
        )
    return path


class Page(HTMLParser):
    """A page's elements, its visible text, and the data of its slot pickers."""

    def __init__(self, source):
        super().__init__()
        self.elements, self.text, self.pickers, self._open = [], "", [], None
        self.feed(source.read_text(encoding="utf-8") if isinstance(source, Path) else source)

    def handle_starttag(self, tag, attrs):
        self._open = (tag, dict(attrs))
        self.elements.append(self._open)

    def handle_endtag(self, tag):
        self._open = None

    def handle_data(self, data):
        if self._open == ("script", {"type": "application/json"}):
            self.pickers.append(json.loads(data))
        elif not self._open or self._open[0] not in ("script", "style"):
            self.text += data

    def all(self, tag):
        return [attributes for name, attributes in self.elements if name == tag]
