"""Which unit, and which of its set points, each column of a schedule holds."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from scenarios.base import InputError, suggestion
from scenarios.schedules._tables import Source
from scenarios.schema import UNIT_KINDS, Case, unit_name
from scenarios.tables import plain

Quantity = Literal["p", "q", "v", "cap", "share"]
LEFT_OUT = "none"
_POWER_WORDS = {"p", "set", "power", "output", "cap", "in", "w", "kw", "mw", "gw", "wh", "kwh", "mwh"}
_WORDS: dict[Quantity, set[str]] = {
    "q": {"q", "var", "kvar", "mvar", "reactive"},
    "v": {"v", "voltage", "pu"},
    "share": {"share"},
}
_EXPORTED = ("p_set_kw_", "q_set_kvar_", "v_set_pu_", "share_", "cap_kw_")


@dataclass(frozen=True)
class Role:
    quantity: Quantity
    position: int  # among the DGs, or for the last two quantities among the renewables

    @property
    def of_dg(self) -> bool:
        return self.quantity in ("p", "q", "v")

    def unit(self, case: Case) -> str:
        if self.of_dg:
            return unit_name(case.names("dg"), self.position)
        return unit_name(case.names("renewable"), self.position, "renewable")


@dataclass(frozen=True, eq=False)
class Column:
    source: Source
    position: int
    role: Role
    sign: int = 1

    @property
    def header(self) -> str:
        return self.source.table.headers[self.position]


def role_of(header: str, case: Case) -> Role | None:
    """A unit's name, with nothing beside it but words like p, kW or kvar. The longest such name counts."""
    text = plain(re.sub(r"(?i)(?<![a-z])([km])var", r"\1var", header))
    found = []
    for alias, is_dg, position in _aliases(case):
        role = Role("p" if is_dg else "cap", position)
        if alias == header.strip():
            return role
        before, name, after = f" {text} ".partition(f" {plain(alias)} ")
        rest = set(f"{before} {after}".split()) - _POWER_WORDS
        quantity = (
            next((key for key, words in _WORDS.items() if rest <= words), None) if rest else role.quantity
        )
        if name.strip() and quantity and Role(quantity, position).of_dg == is_dg:
            found.append((len(name), Role(quantity, position)))
    return max(found, key=lambda each: each[0])[1] if found else None


def _aliases(case: Case) -> Iterator[tuple[str, bool, int]]:
    for kind in UNIT_KINDS:
        for position, name in enumerate(case.names(kind)):
            if name:
                yield name, kind == "dg", position
            yield f"{kind}_{position + 1}", kind == "dg", position


def assigned(
    sources: Sequence[Source], case: Case, named: Mapping[str, Sequence[str]], notes: list[str]
) -> list[Column]:
    """`named` are the headers of each NAME of --schedule-column. Several of them add up."""
    columns, left_out = _named_columns(sources, case, named)
    by_name = {each.role for each in columns}
    all_are_named = all(Role("p", dg) in by_name for dg in range(len(case.dg)))
    taken = left_out | {(each.source, each.position) for each in columns}
    for source in sources:
        for position, header in enumerate(source.table.headers):
            if (source, position) in taken or _says_nothing(source, position):
                continue
            role = role_of(header, case)
            if role in by_name or (role is None and all_are_named):
                notes.append(f"the column {header!r} was left out")
            elif role is None:
                raise InputError(f"{source.path}: {_unknown(header, case)}")
            elif twin := next((each for each in columns if each.role == role), None):
                raise InputError(
                    f"{source.path}: the columns {twin.header!r} and {header!r} are both for "
                    f"{role.unit(case)}; leave one out with --schedule-column {LEFT_OUT}=HEADER"
                )
            else:
                columns.append(Column(source, position, role))
    return columns


def _says_nothing(source: Source, position: int) -> bool:
    """The times, a row's number, a column without cells, and what `export` writes beside the set points."""
    header, cells = source.table.headers[position], source.table.columns[position]
    if position in source.clock.columns:
        return True
    if source.writer == "export":
        return not header.startswith(_EXPORTED)
    return not header.strip() and (position == 0 or not any(cells))


def _named_columns(
    sources: Sequence[Source], case: Case, named: Mapping[str, Sequence[str]]
) -> tuple[list[Column], set[tuple[Source, int]]]:
    columns, left_out = [], set()
    for name, headers in named.items():
        role = role_of(name, case)
        if role is None and name != LEFT_OUT:
            hint = suggestion(name, [*_names(case), "time", LEFT_OUT])
            raise InputError(f"--schedule-column {name}=HEADER: the case has no such unit; {hint}")
        for header in headers:
            places, sign = _places(sources, header), 1
            if not places and header.startswith("-"):
                places, sign = _places(sources, header[1:]), -1
            if len(places) != 1:
                every = [text for source in sources for text in source.table.headers]
                fault = (
                    "fits several columns"
                    if places
                    else f"there is no such column; {suggestion(header, every)}"
                )
                raise InputError(f"--schedule-column {name}={header}: {fault}")
            if role is None:
                left_out.add(places[0])
            else:
                columns.append(Column(*places[0], role, sign))
    return columns, left_out


def _places(sources: Sequence[Source], header: str) -> list[tuple[Source, int]]:
    every = [(source, i, text) for source in sources for i, text in enumerate(source.table.headers)]
    exact = [(source, i) for source, i, text in every if text == header.strip()]
    if exact or header.startswith("-"):
        return exact
    return [(source, i) for source, i, text in every if plain(text) == plain(header)]


def _names(case: Case) -> list[str]:
    return [name or f"{kind}_{i + 1}" for kind in UNIT_KINDS for i, name in enumerate(case.names(kind))]


def _unknown(header: str, case: Case) -> str:
    return (
        f"the column {header!r} names no unit of {case.name} ({suggestion(header, _names(case))}); "
        f"give --schedule-column NAME=HEADER, or {LEFT_OUT}=HEADER to leave it out"
    )
