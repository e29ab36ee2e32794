"""A run's records, one after another, with the work shared between two cores.

The next slot needs only what the plant lived through. So a slot's trial, which is its draws and its outages,
can lag behind on the second core. Where trials are light, that core dispatches ahead instead.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from studies.deciding import Past
from studies.experiment import Experiment
from studies.loop._lookahead import claims, may_run_ahead
from studies.loop._second_process import SecondProcess, claims_that_fit, worth_a_child
from studies.store import Lived, Record

if TYPE_CHECKING:
    from studies.loop._slot_simulation import Findings, SlotSimulator
    from studies.loop._trial import Trial

_MOST_BEHIND = 6  # slots
_MANY_DRAWS = 50  # fewer take too little of a slot to repay a child


def records(experiment: Experiment, first: int, last: Record | None, overlap: bool) -> Generator[Record]:
    """From slot `first` on, after the record `last`. Without `overlap` there is no second process."""
    overlap = overlap and worth_a_child(experiment, experiment.options.slots - first)
    ahead = overlap and not experiment.outages and may_run_ahead(experiment)
    behind = overlap and not ahead and (bool(experiment.outages) or experiment.options.samples >= _MANY_DRAWS)
    with ExitStack() as stack:
        next_claim = stack.enter_context(claims(experiment, first, Past.of(last), ahead))
        child = None
        if behind:  # it needs no controller, and a guest's may not pickle
            child = stack.enter_context(SecondProcess(partial(_trier, replace(experiment, control=None))))
        simulator = _simulator(experiment)
        # Small matrices gain nothing from threaded BLAS, and its sums would depend on the number of cores.
        stack.enter_context(threadpool_limits(1))
        backlog = _Backlog(simulator.findings, child)
        may_wait = claims_that_fit(experiment, _MOST_BEHIND) if child else 0
        previous: Record | Lived | None = last
        for slot in range(first, experiment.options.slots):
            try:
                previous, trial = simulator.followed(next_claim(slot, Past.of(previous)), previous)
            except Exception:
                yield from backlog.finished(may_wait=0)  # the slots before the fault are kept
                raise
            backlog.add(previous, trial)
            yield from backlog.finished(may_wait)
        yield from backlog.finished(may_wait=0)


def _simulator(experiment: Experiment) -> "SlotSimulator":
    from studies.loop._slot_simulation import SlotSimulator  # JAX loads while a child starts

    return SlotSimulator(experiment)


def _trier(experiment: Experiment) -> "Callable[[Trial], Findings]":
    return _simulator(experiment).findings


@dataclass(eq=False)
class _Waiting:
    lived: Lived
    trial: "Trial"
    coming: "Future[Findings | None] | None"  # from the child; None if the trial is not with it
    findings: "Findings | None" = None

    @property
    def with_the_child(self) -> bool:
        return self.coming is not None and not self.coming.done()


class _Backlog:
    """The slots whose trials are not finished, in order."""

    def __init__(
        self, try_here: "Callable[[Trial], Findings]", child: "SecondProcess[Trial, Findings] | None"
    ) -> None:
        self._try_here = try_here
        self._child = child
        self._slots: deque[_Waiting] = deque()

    def add(self, lived: Lived, trial: "Trial") -> None:
        self._slots.append(_Waiting(lived, trial, self._child.submit(trial) if self._child else None))

    def finished(self, may_wait: int) -> Iterator[Record]:
        """Those that are ready, and further ones until no more than `may_wait` are left."""
        while self._slots and (len(self._slots) > may_wait or not self._slots[0].with_the_child):
            oldest = self._slots[0]
            if oldest.with_the_child and self._take_one_back():
                continue
            self._slots.popleft()
            from_child = oldest.coming.result() if oldest.coming else None
            findings = oldest.findings or from_child or self._try_here(oldest.trial)
            yield findings.record(oldest.lived)

    def _take_one_back(self) -> bool:
        """Sooner than wait, do a trial that the child has not begun."""
        for each in self._slots:
            if each.coming and each.coming.cancel():
                each.coming = None
                each.findings = self._try_here(each.trial)
                return True
        return False
