"""The claim for each slot, made here or ahead of the simulator on a second core.

Without a battery, dispatch depends only on the events so far until a relay acts, so running ahead changes no
number.
"""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice

from studies.deciding import Controller, OpfController, Past, controller_of, observe
from studies.experiment import Experiment
from studies.loop._claim import Claim
from studies.loop._claiming import make_claim
from studies.loop._second_process import SecondProcess, claims_that_fit

NextClaim = Callable[[int, Past | None], Claim]

_MOST_AHEAD = 32  # slots


def next_claim(experiment: Experiment, controller: Controller, slot: int, past: Past | None) -> Claim:
    """The first two of a slot's three hands."""
    observation = observe(experiment, slot, past)
    return make_claim(experiment, observation, controller.decide(observation))


def may_run_ahead(experiment: Experiment) -> bool:
    needs_the_plant = experiment.feedback.measures and experiment.case.has_storage
    return not (experiment.control or needs_the_plant)


@contextmanager
def claims(experiment: Experiment, first: int, past: Past | None, ahead: bool) -> Iterator[NextClaim]:
    """Ask it for each slot from `first` on, in order; `past` is the slot before."""
    here = partial(next_claim, experiment, controller_of(experiment))
    if not ahead:
        yield here
        return
    with SecondProcess(partial(_Runner, experiment, past)) as child:
        to_come = map(child.submit, range(first, experiment.options.slots))
        coming = deque(islice(to_come, claims_that_fit(experiment, _MOST_AHEAD)))

        def received(slot: int, past: Past | None) -> Claim:
            if experiment.feedback.measures and past and past.taken:  # the child has not seen that relay act
                coming.clear()
            if not coming:
                return here(slot, past)
            coming.extend(islice(to_come, 1))
            return coming.popleft().result() or here(slot, past)

        yield received


class _Runner:
    """The child's worker, which takes its own last claim for the past."""

    def __init__(self, experiment: Experiment, past: Past | None) -> None:
        self._next_claim = partial(next_claim, experiment, OpfController(experiment))
        self._past = past

    def __call__(self, slot: int) -> Claim:
        claim = self._next_claim(slot, self._past)
        self._past = Past(claim.dispatched, claim.warm)
        return claim
