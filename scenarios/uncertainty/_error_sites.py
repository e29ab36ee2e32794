"""Which of a saved error model's sites stands for each renewable of a case."""

from collections.abc import Sequence

from scenarios.base import InputError
from scenarios.schema import Case
from scenarios.tables import Role, header_role


def site_names(case: Case) -> tuple[str, ...]:
    return tuple(str(Role(unit.kind, unit.bus)) for unit in case.renewable)


def match_sites(names: Sequence[str] | None, count: int, case: Case, source: str) -> tuple[int, ...]:
    """Match names as a profile's headers are matched. Names that say nothing are taken in order."""
    roles = [read[0] if (read := header_role(name)) else None for name in names or ()]
    follows = []
    for unit in case.renewable:
        wanted = [Role(kind, bus) for bus in (unit.bus, None) for kind in (unit.kind, "renewable")]
        follows.append(next((roles.index(role) for role in wanted if role in roles), -1))
    if set(follows) == set(range(count)):
        return tuple(follows)
    in_order = all(
        role is None or (role.bus in (None, unit.bus) and role.kind in ("renewable", unit.kind))
        for role, unit in zip(roles, case.renewable, strict=False)
    )
    if count == len(case.renewable) and in_order:
        return tuple(range(count))
    raise InputError(
        f"{source} was fitted for {', '.join(names) if names else f'{count} site(s)'}, but the case has "
        f"{', '.join(site_names(case)) or 'no renewables'}; fit it again with this --case"
    )
