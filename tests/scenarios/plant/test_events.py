"""Events as text, and the conditions that they leave."""

import numpy as np
import pytest

from scenarios import InputError
from scenarios.plant import (
    Conditions,
    DGTrip,
    LineClose,
    LineTrip,
    SetPointChange,
    event_text,
    events_between,
    fold_events,
    parse_event,
)
from scenarios.plant._events import LoadStep, RenewableStep
from tests.dynsim.setups import line, small_grid


def folded(grid, *texts):
    return fold_events(grid.case, map(parse_event, texts))


@pytest.mark.parametrize(
    ("text", "event"),
    [
        ("1.0 load bus=18 kw=+20 kvar=-5", LoadStep(1, 18, 20, -5)),
        ("15min Load bus=all percent=10", LoadStep(900, percent=10)),
        ("0 load kw=0", LoadStep(0)),
        ("6h renewable unit=2 percent=-100", RenewableStep(21600, 2, percent=-100)),
        ("1e-3s set dg=3 v_pu=0.01", SetPointChange(0.001, 3, v_pu=0.01)),
        ("0.5 trip line=6-7", LineTrip(0.5, 6, 7)),
        ("0.6 reclose line=6-7 circuit=2", LineClose(0.6, 6, 7, 2)),
        ("2 trip dg=1", DGTrip(2, 1)),
    ],
)
def test_text_and_event_convert_both_ways(text, event):
    assert parse_event(text) == event
    assert parse_event(event_text(event)) == event


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "write a time, an action"),
        ("trip dg=1", "must start with a time"),
        ("-1 trip dg=1", "must not be negative"),
        ("1 fault bus=3", "unknown action"),
        ("1 load bus=3", "say by how much"),
        ("1 load mw=3", "but not 'mw'"),
        ("1 load kw = 3", "key=value"),
        ("1 load kw=3 kw=4", "given twice"),
        ("1 load kw=nan", "finite"),
        ("1 load percent=10%", "must be a number"),
        ("1 load percent=-150", "at least -100"),
        ("1 load bus=1.5 kw=1", "no bus named '1.5'; the network's buses have only numbers"),
        ("1 trip line=1-2 circuit=1.5", "whole number"),
        ("1 trip line=6", "two buses"),
        ("1 trip dg=1 line=6-7", "but not 'line'"),
        ("1 close dg=1", "DG 1 is already in service"),
        ("1 load bus=99 kw=1", "no bus 99"),
        ("1 trip dg=18", "numbered 1 to 7"),
        ("1 renewable unit=0 kw=1", "numbered 1 to 5"),
        ("1 trip line=1-33", "no line between"),
        ("1 trip line=8-21", "already open"),
        ("1 close line=1-2", "already closed"),
    ],
)
def test_a_bad_event_is_refused_with_its_cause(grid, text, cause):
    with pytest.raises(InputError, match=f"^event '.*{cause}"):
        folded(grid, text)


def test_events_fold_in_order_of_time(grid):
    assert folded(grid, "2 close line=6-7", "1 trip line=6-7") == Conditions()
    with pytest.raises(InputError, match="DG 2 has already tripped"):
        folded(grid, "2 set dg=2 kw=1", "1 trip dg=2")


def test_steps_add_up(grid):
    conditions = folded(grid, "1 load kw=+50 kvar=+10", "2 load percent=10", "3 renewable unit=1 kw=+1e6")
    total = 1.1 * (grid.nominal_load.sum() + (50 + 10j) / grid.base_kva)
    assert conditions.load(grid, grid.nominal_load).sum() == pytest.approx(total)
    assert np.array_equal(conditions.renewable(grid, grid.rated / 2), grid.rated * [1, 0.5, 0.5, 0.5, 0.5])


def test_parallel_lines_need_a_circuit():
    grid = small_grid([1], [0, 50], [line(1, 2), line(2, 1)])
    assert folded(grid, "1 trip line=1-2 circuit=2").switched_lines == {1}
    with pytest.raises(InputError, match="choose one with circuit"):
        folded(grid, "1 trip line=1-2")


def test_each_event_falls_in_one_slot():
    events = [DGTrip(899, 1), DGTrip(900, 2), DGTrip(1800, 3)]
    assert events_between(events, 900, 1800) == (DGTrip(0, 2),)
