"""Headers and NAMEs that call a bus by its name, like `load_harbour`, respelled with its number."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from scenarios.schema import Case
from scenarios.tables import Role, header_role, plain, weather_role

BusIds = Mapping[str, int]  # by each name as `plain` writes it from lower case


def bus_ids(case: Case | None) -> BusIds:
    """Without names that read alike, and without any that a header would take for a number."""
    buses = [bus for bus in case.network.bus if bus.name and bus.id >= 0] if case else []
    names = [plain(bus.label.lower()) for bus in buses]
    counts = Counter(names)
    return {
        name: bus.id
        for name, bus in zip(names, buses, strict=True)
        if counts[name] == 1 and not re.fullmatch(r"(0|[1-9][0-9]*)?", name)
    }


def with_bus_number(text: str, ids: BusIds) -> str:
    """Like "load 3 kw" for "Load harbour [kW]". A text that names no bus, or says more, stays as it is.

    A name comes before a number, for the bus called `bus1` may have any.
    """
    if not ids or _is_for_all(text):
        return text
    words = f" {plain(text.lower())} "
    for name in sorted((name for name in ids if f" {name} " in words), key=len, reverse=True):
        before, _, after = words.partition(f" {name} ")
        if _is_for_all(f"{before} {after}"):
            return f"{before} {ids[name]} {after}".strip()
    return text


def numbered_headers(
    headers: Sequence[str], ids: BusIds, chosen: Collection[int], notes: list[str]
) -> list[str]:
    """The only column of its kind stays that of all buses, since "Village load" may well be the total.

    The `chosen` columns have their roles from --column, and so need no note.
    """
    numbered = [with_bus_number(header, ids) for header in headers]
    roles = [_role(header) for header in numbered]
    counts = Counter(role.kind for role in roles if role and not role.forecast)
    for column, (header, role) in enumerate(zip(headers, roles, strict=True)):
        as_written = _role(header)
        if role and role.bus is not None and counts[role.kind] == 1 and as_written and as_written.bus is None:
            numbered[column] = header
            if not role.forecast and column not in chosen:
                notes.append(
                    f"{header!r} is the only column of {role.kind}, so it is not taken for one bus's alone "
                    f"unless you give --column {role}=HEADER"
                )
    return numbered


def _role(text: str) -> Role | None:
    read = weather_role(text) or header_role(text)
    return read[0] if read else None


def _is_for_all(text: str) -> bool:
    """Whether it says a quantity, and neither a bus nor anything else."""
    read = weather_role(text) or header_role(text)
    return read is not None and read[0].bus is None and not read[1]
