"""Islands and synchronising, against the droop laws and against each part simulated alone."""

import numpy as np
import pytest

from dynsim import Verdict, follow
from dynsim.model import Plant
from scenarios import load_case, with_values
from scenarios.plant import SetPoints, build_grid, parse_event
from tests.studies.small_grids import KP, inverter, lossless_case


def run(case, duration, *events, p=(0.4, 0.6)):
    grid = build_grid(case, base_kva=100)
    set_points = SetPoints(np.array(p), np.zeros(grid.n_dg), np.ones(grid.n_dg))
    return follow(
        Plant(grid), None, set_points, grid.nominal_load, grid.rated / 2, duration, map(parse_event, events)
    )


def chain(dynamic):
    dgs = [inverter(bus, coupling_r_pu=0.05, coupling_x_pu=0.1) for bus in (1, 3)]
    case = lossless_case(dgs, [70, 0, 30], [(1, 2, 0.1), (2, 3, 0.1)])
    return with_values(case, {"network.line_dynamics": dynamic, "network.line.*.r_pu": 0.1})


@pytest.mark.parametrize("dynamic", [False, True], ids=["quasi-static", "line dynamics"])
class TestAChain:
    def test_each_island_settles_on_its_own_droop(self, dynamic):
        path = run(chain(dynamic), 3, "1 trip line=2-3")
        assert (path.outcome, path.cut_off_buses, path.ledger.not_served) == (Verdict.HELD, (3,), 0)
        assert path.final_power.real == pytest.approx([0.7, 0.3], rel=0.05)  # and the couplings' losses
        assert [fate.frequency for fate in path.fates] == pytest.approx(
            1 - KP * (path.final_power.real - [0.4, 0.6])
        )
        # A lone source's frequency follows its filter. The other island's times are interpolated.
        later = path.t > 1
        start, end = path.frequency[path.t == 1][-1, 1], path.frequency[-1, 1]
        assert path.frequency[later, 1] == pytest.approx(
            end + (start - end) * np.exp(-20 * (path.t[later] - 1)), abs=2e-5
        )

    @pytest.mark.parametrize("dg", [1, 2])
    def test_a_dg_closes_without_a_jolt_and_takes_up_its_share(self, dynamic, dg):
        path = run(chain(dynamic), 8, f"1 trip dg={dg}", f"3 close dg={dg}")
        before, after = np.flatnonzero(path.t == 3)
        assert abs(path.power[after, dg - 1]) < 1e-6
        assert path.power[after, 2 - dg] == pytest.approx(path.power[before, 2 - dg], abs=1e-6)
        assert path.x[-1, :5] == pytest.approx(path.x[0, :5], abs=1e-7)

    @pytest.mark.parametrize("lines", [["2-3"], ["1-2", "2-3"]], ids=["directly", "through a dead bus"])
    def test_islands_are_joined_in_phase(self, dynamic, lines):
        events = [f"{time} line={line}" for time in ("1 trip", "3 close") for line in lines]
        path = run(chain(dynamic), 8, *events)
        before, after = np.flatnonzero(path.t == 3)
        # The islands have slipped by radians. Only their voltages' sizes, 2 % apart, now drive a current.
        assert abs(path.power[after] - path.power[before]).max() < 0.06
        assert path.outcome == Verdict.HELD and path.x[-1, :5] == pytest.approx(path.x[0, :5], abs=1e-7)

    def test_load_without_a_dg_is_counted_until_it_is_served_again(self, dynamic):
        path = run(chain(dynamic), 4, "0.5 trip dg=2", "1 trip line=2-3", "3 close line=2-3")
        assert (path.outcome, path.lost_at, path.alive) == (Verdict.SPLIT, 1, True)
        assert (3600 * path.ledger.not_served, 3600 * path.ledger.served) == pytest.approx((0.6, 3.4))
        assert np.isnan(path.bus_voltage[(path.t > 1) & (path.t < 3), 2]).all()


def test_an_island_that_is_lost_is_named_while_the_other_holds():
    path = run(chain(False), 2, "1 trip line=2-3", "1 load bus=3 kw=+2000")
    assert path.outcome == Verdict.VOLTAGE_COLLAPSE and path.reason.startswith("in the island of DG 2, ")
    assert [fate.outcome for fate in path.fates] == [Verdict.HELD, Verdict.VOLTAGE_COLLAPSE]


def test_a_machine_closes_with_its_governor_at_rest():
    path = run(load_case("island"), 4, "0.5 trip dg=1", "2 close dg=1", p=(0.75, 0, 0))
    after = np.flatnonzero(path.t == 2)[-1]
    assert abs(path.power[after, 0]) < 1e-6 and path.x[after, path.states.names.index("pm_1")] == 0
    assert path.outcome == Verdict.HELD
