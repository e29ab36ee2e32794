"""The dispatcher's own model of an outage."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from opf import Dispatcher, DispatchOptions
from opf.constraints import EnergyAfterOutages, PowerAfterOutages, RestAfterOutage, Trial
from opf.outages import aftermaths, pickup_of
from opf.outages._step_response import step_responses
from scenarios import InputError, load_case, with_values
from scenarios.plant import Outages, SetPoints, build_grid
from tests.studies.small_grids import battery, inverter, lossless_case

SHED = {"shed": [{"f_below_hz": 49.5, "after_s": 0.1}]}
STAR = [(1, 3, 0.1), (2, 3, 0.1)]


def pair(load_kw=80, **more):
    dgs = [inverter(1, cost=[0, 0.1, 0]), inverter(2)]
    return lossless_case(dgs, [0, 0, load_kw], STAR, **{"security": {"outages": ["dg"]}} | more)


def dispatched(case, **options):
    grid = build_grid(case)
    return Dispatcher(grid, DispatchOptions(**options)).dispatch(grid.nominal_load, grid.rated / 2)


def test_no_dg_carries_more_than_droop_can_take_over_before_a_relay_acts():
    """At 2 % on 100 kVA, the 0.5 Hz to the relay are 50 kW, of which the dispatch uses 93 %."""
    secure, unsecured = (dispatched(pair(protection=SHED), unsecured=each) for each in (False, True))
    assert unsecured.set_points.p * 200 == pytest.approx([80, 0], abs=0.01)
    assert secure.status == "optimal"
    assert 44 < secure.set_points.p[0] * 200 < 46.5
    assert "headroom after the loss of DG 1" in [secure.limit_names[row] for row in secure.binding]


def test_where_no_dispatch_is_secure_the_load_is_served_and_the_kilowatts_are_named():
    found = dispatched(pair(load_kw=150))
    assert found.status == "infeasible"
    assert found.set_points.p.sum() * 200 == pytest.approx(150)
    assert found.reason.startswith("security: no dispatch has the headroom after the loss of DG")
    assert found.violations[0].excess == pytest.approx(150 - 110, abs=4)


def test_a_single_source_is_never_secure():
    found = dispatched(lossless_case([inverter(1)], [0, 50], [(1, 2, 0.1)], security={}))
    assert (found.status, found.set_points.p[0]) == ("infeasible", pytest.approx(0.5))
    assert found.reason.startswith("security: the loss of DG 1 leaves no source, and 50 kW are missing")


def test_a_surplus_that_can_go_nowhere_is_curtailed_beforehand():
    """Without the battery, the 100 kW of wind would have only 30 kW of load."""
    wind = [{"bus": 3, "rated_kw": 200}]
    case = lossless_case([inverter(1), battery(2, 400, 90)], [0, 0, 30], STAR, renewable=wind, security={})
    secure, unsecured = (dispatched(case, unsecured=each) for each in (False, True))
    assert (secure.status, unsecured.share) == ("optimal", 1)
    assert secure.share == pytest.approx(0.3, abs=0.01)
    giving_way = with_values(case, {"renewable.1.curtail_hz": [50.2, 51]})
    assert dispatched(giving_way).share == 1


def test_a_machines_overshoot_is_that_of_its_closed_form():
    """dw = -(1 + s T) / (2 H T s^2 + 2 H s + 1 / Kp) times the step."""
    machine = inverter(1, model="machine", inertia_s=1.5, governor_s=0.3, kp_percent=4)
    (response, _) = step_responses(build_grid(lossless_case([machine], [0, 50], [(1, 2, 0.1)])), frozenset())
    t = response.spacing * np.arange(len(response.deviation))
    decay, natural = 1 / 0.6, np.sqrt(25 / 0.9)
    swing = np.sqrt(natural**2 - decay**2)
    exact = 1 - np.exp(-decay * t) * (
        np.cos(swing * t) + (decay - 0.3 * natural**2) / swing * np.sin(swing * t)
    )
    np.testing.assert_allclose(response.deviation, exact, atol=1e-9)
    assert response.level_held(0) == pytest.approx(exact.max())
    assert exact.max() > response.level_held(0.15) > response.level_held(300) == 1


@pytest.fixture(scope="module")
def pickup():
    dgs = [inverter(1), inverter(2, kp_percent=4), battery(3, 100, kp_percent=1)]
    return pickup_of(build_grid(lossless_case(dgs, [0, 0, 50], STAR, protection={})))


@given(st.lists(st.floats(0, 0.3), min_size=3, max_size=3), st.floats(-1, 2))
def test_sources_share_a_demand_by_droop_up_to_their_ceilings(pickup, p_set, demand):
    p_set = np.minimum(p_set, pickup.ceiling)
    (output,) = pickup.shared(p_set[None], np.array([demand]))
    assert output.sum() == pytest.approx(np.clip(demand, pickup.floor.sum(), pickup.ceiling.sum()))
    free = (pickup.floor < output) & (output < pickup.ceiling)
    deviations = ((output - p_set) / pickup.gain)[free]
    assert (abs(deviations[:, None] - deviations) < 1e-12).all()


def test_each_rows_tangent_is_that_of_its_excess():
    values = {
        "security.outages": ["trip dg=2", "renewable", "load percent=+15"],
        "protection.trip": [{"v_below_pu": 0.8}, {"current_above_pu": 1.5}, {"f_below_hz": 49}],
    }
    grid = build_grid(with_values(load_case("island"), values))
    outages = Outages.of(grid.case)
    point = (
        Dispatcher(grid, DispatchOptions("opf", unsecured=True))
        .dispatch(0.6 * grid.nominal_load, 0.2 * grid.rated)
        .point
    )
    after = aftermaths(grid, outages)
    blocks = [
        PowerAfterOutages.of(after, 0.05),
        EnergyAfterOutages.of(grid, after, outages.security, np.array([np.nan, 0.1, 0.1]), "abc"),
        *(RestAfterOutage.of(after[k], k, 0.05) for k in (0, 3)),
    ]
    inputs = np.concatenate([point.setting.p, point.setting.q, point.setting.v, point.renewable])
    direction = 1e-5 * np.random.default_rng(0).standard_normal(len(inputs))

    def tangents(sign):
        p, q, v, renewable = np.split(inputs + sign * direction, [3, 6, 9])
        moved = point.flow.solve(SetPoints(p, q, v), point.load, renewable, point.voltage)
        return [block.tangent(Trial(moved, None), None) for block in blocks]

    for here, ahead, behind in zip(tangents(0), tangents(1), tangents(-1), strict=True):
        # Central differences of 1e-5, on a power flow that is solved to 1e-12
        np.testing.assert_allclose(here.by_input @ direction, (ahead.excess - behind.excess) / 2, 1e-4, 1e-10)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"security.outages": ["transformer"]}, "security.outages.*unknown outage 'transformer'"),
        ({"security.outages": ["trip dg=9"]}, "security.outages: 'trip dg=9': there is no DG 9"),
        ({"security.outages": ["load bus=7 kw=5"]}, "security.outages: .* has no bus 7"),
        ({"security.outages": ["renewable"]}, "security.outages: they make 0 outages"),
        ({"security.outages": []}, "security.outages"),
        ({"security.reserve_min": -1}, "security.reserve_min"),
        ({"security.beta_outage": 0}, "security.beta_outage"),
    ],
)
def test_bad_security_is_refused_with_its_key(values, message):
    with pytest.raises(InputError, match=message):
        Outages.of(with_values(pair(), values))
