"""From a decision to the claim that is made of it."""

from dataclasses import replace

import numpy as np

from opf import Certificates, Stability, certificates, state_of
from scenarios.base import Floats
from scenarios.plant import Draws
from studies.deciding import Decision, Observation, Prediction, predict, resulting_grid
from studies.experiment import Expected, Experiment
from studies.loop._claim import Claim, Ensemble, IslandClaim
from studies.loop._dispatched import dispatched, with_stability


def make_claim(
    experiment: Experiment, observation: Observation, decision: Decision, injected_kw: Floats | None = None
) -> Claim:
    """`injected_kw` [sample, renewable] are a stored slot's draws, which stand in for fresh ones."""
    modelled, simulated = _ensembles(experiment, observation, decision, experiment.options.samples)
    if injected_kw is not None:
        base = experiment.grid.base_kva
        departure = (injected_kw - simulated.draws.renewable * base) / base
        simulated = _moved(simulated, departure)
        modelled = _moved(modelled, departure * experiment.grid.rated / experiment.plant_grid.rated)
    predictions = predict(experiment, observation, decision)
    claim = _uncertified(experiment, observation, decision, predictions, simulated)
    islands = zip(claim.islands, predictions, strict=True)
    return replace(
        claim,
        islands=tuple(_certified(island, prediction, modelled.draws) for island, prediction in islands),
        dispatched=with_stability(claim.dispatched, predictions),
    )


def uncertified_claim(experiment: Experiment, observation: Observation, decision: Decision) -> Claim:
    """Enough for `SlotSimulator.lived`, which judges no draw. It promises the limits, and no stability."""
    _, simulated = _ensembles(experiment, observation, decision, samples=1)
    predictions = predict(experiment, observation, decision)
    return _uncertified(experiment, observation, decision, predictions, simulated)


def _uncertified(
    experiment: Experiment,
    observation: Observation,
    decision: Decision,
    predictions: list[Prediction],
    ensemble: Ensemble,
) -> Claim:
    return Claim(
        slot=observation.slot,
        known=resulting_grid(observation, decision),
        set_points=decision.set_points(experiment.grid),
        off=frozenset(np.flatnonzero(~decision.running).tolist()) - observation.known.of_plant.tripped_dgs,
        share=decision.share,
        cap=decision.cap_kw / experiment.grid.base_kva,
        ensemble=ensemble,
        islands=tuple(_at_rest(each) for each in predictions),
        dispatched=dispatched(experiment, observation, decision, predictions),
        warm=decision.warm,
    )


def _ensembles(
    experiment: Experiment, observation: Observation, decision: Decision, samples: int
) -> tuple[Ensemble, Ensemble]:
    """The same errors on the dispatcher's grid and on the plant's, whose loads and ratings may differ."""
    seed, slot, share = experiment.options.seed, observation.slot, decision.share

    def around(expected: Expected) -> Ensemble:
        expected = expected.held_to(decision.cap_kw)
        draws = expected.ensemble(seed, slot, samples, share)
        return Ensemble(expected.load, expected.renewable * share, draws)

    modelled = around(observation.expected)
    if experiment.plant is None:
        return modelled, modelled
    return modelled, around(Expected.of(experiment, slot, experiment.plant_grid, observation.known.of_plant))


def _moved(ensemble: Ensemble, by: Floats) -> Ensemble:
    return replace(ensemble, draws=replace(ensemble.draws, renewable=ensemble.draws.renewable + by))


def _at_rest(prediction: Prediction) -> IslandClaim:
    point, states = prediction.point, len(prediction.island.grid.states.awake)
    return IslandClaim(
        state=state_of(point) if point else None,
        stability=Stability.uncertified(np.nan, states),
        certificates=Certificates.missing(0, states),
        limits=prediction.limits,
        rows=prediction.rows,
    )


def _certified(claim: IslandClaim, prediction: Prediction, draws: Draws) -> IslandClaim:
    island, point = prediction.island, prediction.point
    if point is None:
        claimed = Certificates.missing(len(draws), len(island.grid.states.awake))
    else:
        claimed = certificates(point, draws.within(island))
    return replace(claim, stability=prediction.stability, certificates=claimed)
