"""A controller decides, a claim is made of the decision, and the simulator judges the claim."""

import numpy as np
import pytest

from dynsim import Verdict
from studies.deciding import Decision, OpfController, observe
from studies.loop import SlotSimulator, make_claim, uncertified_claim
from tests.studies.small_runs import small_experiment


@pytest.fixture(scope="module")
def experiment():
    return small_experiment("ieee33-field")


def by_rating(experiment, observation, running):
    """A controller that knows nothing of the OPF, and shares the net load among the running DGs."""
    expected, case = observation.expected, experiment.case
    rating = np.where(running, [dg.p_max_kw for dg in case.dg], np.nan)
    net = (expected.load.sum() - expected.renewable.sum()) * experiment.grid.base_kva
    power = net * rating / np.nansum(rating)
    return Decision(power.real, power.imag, rating / rating, np.ones(len(case.renewable)))


def test_the_claim_finds_for_itself_what_the_controller_found(experiment):
    observation = observe(experiment, 0, None)
    decision = OpfController(experiment).decide(observation)
    bare = Decision(decision.p_set_kw, decision.q_set_kvar, decision.v_set_pu, decision.share)
    claimed = make_claim(experiment, observation, bare).dispatched
    assert claimed.eta == make_claim(experiment, observation, decision).dispatched.eta
    assert claimed.eta < decision.account.eta_quantile <= experiment.case.risk.eta_max


def test_the_simulator_takes_the_topology_from_the_claim(experiment):
    observation, running = observe(experiment, 0, None), np.arange(7) != 2
    claim = make_claim(experiment, observation, by_rating(experiment, observation, running))
    assert claim.known.of_plant.tripped_dgs == {2}
    record = SlotSimulator(experiment).record(claim)
    assert record.checked.probe_agrees
    assert (record.samples.verdict == Verdict.HELD).all()
    assert np.isfinite(record.plant.p_kw).tolist() == running.tolist()
    assert np.isfinite(record.dispatched.eigenvalue_re).sum() == 3 * 6 - 1


def test_set_points_without_an_equilibrium_are_a_lost_slot(experiment):
    observation = observe(experiment, 0, None)
    decision = by_rating(experiment, observation, np.full(7, True))
    decision.v_set_pu[:] = 0.05
    record = SlotSimulator(experiment).record(make_claim(experiment, observation, decision))
    assert np.isnan(record.dispatched.eta)
    assert record.plant.outcome == Verdict.VOLTAGE_COLLAPSE


def test_an_uncertified_claim_leads_to_the_same_plant_and_promises_no_stability(experiment):
    observation = observe(experiment, 0, None)
    decision = by_rating(experiment, observation, np.arange(7) != 2)
    full, bare = (
        SlotSimulator(experiment).lived(claim(experiment, observation, decision))
        for claim in (make_claim, uncertified_claim)
    )
    np.testing.assert_equal(vars(bare.plant), vars(full.plant))
    assert full.dispatched.eta < 0 and np.isnan(bare.dispatched.eta)
