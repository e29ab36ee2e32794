"""Events that are possible, but do not do what their author will have meant."""

from collections.abc import Iterable, Iterator

from scenarios.plant._conditions import numbered
from scenarios.plant._event_text import event_text
from scenarios.plant._events import Event, LoadStep, RenewableStep
from scenarios.schema import Case


def event_notes(case: Case, events: Iterable[Event]) -> Iterator[str]:
    """Steps multiply, so no percentage brings back what `percent=-100` took."""
    gone: dict[type, set[int]] = {LoadStep: set(), RenewableStep: set()}
    for event in sorted(events, key=lambda event: event.time_s):
        step = numbered(case, event)
        if not isinstance(step, LoadStep | RenewableStep):
            continue
        chosen, taken = _targets(case, step), gone[type(step)]
        if step.percent > 0 and step.kw <= 0 and chosen & taken:
            effect = "does nothing" if chosen <= taken else "does not bring back what is gone"
            yield (
                f"The event '{event_text(step, case)}' {effect}: it scales what an earlier percent=-100 "
                f"left, which is nothing. {_remedy(step, min(chosen & taken))}"
            )
        if step.kw > 0:
            taken -= chosen
        elif step.percent == -100:
            taken |= chosen


def _targets(case: Case, step: LoadStep | RenewableStep) -> set[int]:
    """Bus ids, or the renewables' numbers."""
    if isinstance(step, LoadStep):
        loaded = {bus.id for bus in case.network.bus if bus.load_kw or bus.load_kvar}
        return loaded if step.bus is None else {int(step.bus)}
    return set(range(1, len(case.renewable) + 1)) if step.unit is None else {int(step.unit)}


def _remedy(step: LoadStep | RenewableStep, number: int) -> str:
    if isinstance(step, LoadStep):
        return "Add the load again with kw=, or switch its line with `trip line=A-B` and `close line=A-B`."
    return f"To switch a renewable off and on, use `trip renewable={number}` and `close renewable={number}`."
