"""Which column feeds which load or renewable: the user's word first, then the headers'."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from scenarios.base import InputError
from scenarios.schema import Case
from scenarios.tables import Role, Table, find_column, header_role, is_missing, listed

TIME_NAMES = ("time", "date")
_NAMES = "time, date, load, load_<bus>, renewable, renewable_<bus>, wind or pv, or one with _forecast added"


@dataclass(frozen=True)
class Feed:
    """A column of actual values, and the buses or renewables that it stands for."""

    role: Role
    actual: int  # column
    forecast: int | None  # column
    targets: tuple[int, ...]  # positions in the case's buses (load) or renewables
    base_kw: float | None  # the nominal load or rating that the column covers; None without a case

    @property
    def is_load(self) -> bool:
        return self.role.kind == "load"

    @property
    def columns(self) -> tuple[int, ...]:
        return (self.actual,) if self.forecast is None else (self.actual, self.forecast)


def assign_columns(
    table: Table, case: Case | None, named: Mapping[str, str], time_columns: Collection[int], notes: list[str]
) -> list[Feed]:
    """The feeds. Without a case, each renewable column is a site of its own and load is left out."""
    roles = _Roles(table, named, time_columns)
    feeds = _sites_of_file(roles) if case is None else _load_feeds(roles, case) + _site_feeds(roles, case)
    if not feeds:
        what, flag = ("", "renewable_1") if case is None else ("load or ", "load=HEADER or --column wind")
        raise InputError(
            f"no column with values is recognisable as {what}renewable power among {listed(table.headers)}; "
            f"name one with --column {flag}=HEADER"
        )
    used = {column for feed in feeds for column in feed.columns}.union(time_columns)
    if case is None:  # load is never wanted then, so leaving it out is no news
        used.update(i for role, columns in roles.found.items() if role.kind == "load" for i in columns)
        used.update(i for role, i in roles.named.items() if role.kind == "load")
    if unused := [header for i, header in enumerate(table.headers) if i not in used and header]:
        notes.append(f"columns not used: {listed(unused)} (--column NAME=HEADER assigns one)")
    for feed in feeds:
        for column, role in zip(feed.columns, (feed.role, replace(feed.role, forecast=True)), strict=False):
            if (read := header_role(table.headers[column])) != (role, frozenset()) or not read:
                notes.append(f"{role} is the column {table.headers[column]!r}")
    return feeds


class _Roles:
    """The columns that the user named, and those whose headers speak for themselves."""

    def __init__(self, table: Table, named: Mapping[str, str], time_columns: Collection[int]) -> None:
        self.headers = table.headers
        self.named: dict[Role, int] = {}
        for name, header in named.items():
            read = header_role(name)
            if read is None or read[1]:
                raise InputError(f"--column {name}={header}: NAME must be {_NAMES}")
            self.named[read[0]] = find_column(table, name, header)
        self.found: dict[Role, dict[int, frozenset[str]]] = {}
        taken = {*time_columns, *self.named.values()}
        for column, header in enumerate(table.headers):
            read = header_role(header)
            if read and column not in taken and not all(map(is_missing, table.columns[column])):
                self.found.setdefault(read[0], {})[column] = read[1]

    def actuals(self) -> list[Role]:
        return [role for role in self.named | self.found if not role.forecast]

    def first_of(self, roles: Sequence[Role]) -> Role | None:
        return next((role for known in (self.named, self.found) for role in roles if role in known), None)

    def feed(self, role: Role, targets: Sequence[int], base_kw: float | None) -> Feed:
        actual = self.named[role] if role in self.named else self._only(role, self.found[role])
        return Feed(role, actual, self.forecast_of(role, actual), tuple(targets), base_kw)

    def forecast_of(self, role: Role, actual: int) -> int | None:
        wanted = replace(role, forecast=True)
        if wanted in self.named:
            return self.named[wanted]
        own_role, words = header_role(self.headers[actual]) or (role, frozenset())
        candidates = self.found.get(replace(own_role, forecast=True)) or self.found.get(wanted, {})
        # "Wind onshore" goes with "Wind onshore forecast", never with "Wind offshore forecast".
        akin = {i: other ^ words for i, other in candidates.items() if other <= words or words <= other}
        return self._only(wanted, akin) if akin else None

    def _only(self, role: Role, candidates: Mapping[int, frozenset[str]]) -> int:
        best = [column for column, unexplained in candidates.items() if not unexplained] or list(candidates)
        if len(best) > 1:
            headers = listed([self.headers[column] for column in best])
            raise InputError(f"{headers} could each be {role}; choose with --column {role}=HEADER")
        return best[0]


def _sites_of_file(roles: _Roles) -> list[Feed]:
    """The renewable columns that the user named, or else all that there are."""
    sites = [(role, column) for role, column in roles.named.items() if not role.forecast]
    if all(role.kind == "load" for role, _ in sites):
        sites = [(role, column) for role in roles.actuals() for column in roles.found.get(role, ())]
    sites = [(role, column) for role, column in sites if role.kind != "load"]
    return [Feed(role, i, roles.forecast_of(role, i), (site,), None) for site, (role, i) in enumerate(sites)]


def _load_feeds(roles: _Roles, case: Case) -> list[Feed]:
    position = {bus.id: i for i, bus in enumerate(case.network.bus)}
    nominal = [case.network.load_scale * bus.load_kw for bus in case.network.bus]
    total, feeds = Role("load"), []
    only_total = total in roles.named
    for role in roles.actuals():
        if role.kind == "load" and role.bus is not None and (role in roles.named or not only_total):
            if role.bus not in position:
                raise InputError(
                    f"{role} is for bus {role.bus}, which the case does not have; correct it, or name the "
                    "total with --column load=HEADER"
                )
            feeds.append(roles.feed(role, [position[role.bus]], nominal[position[role.bus]]))
    rest = sorted(set(position.values()) - {feed.targets[0] for feed in feeds})
    if rest and roles.first_of([total]):
        feeds.append(roles.feed(total, rest, sum(nominal)))
    return feeds


def _site_feeds(roles: _Roles, case: Case) -> list[Feed]:
    sites: dict[Role | None, list[int]] = {}
    for site, unit in enumerate(case.renewable):
        wanted = [Role(kind, bus) for bus in (unit.bus, None) for kind in (unit.kind, "renewable")]
        sites.setdefault(roles.first_of(wanted), []).append(site)
    unfed = [case.renewable[site] for site in sites.pop(None, [])]
    buses = sorted({unit.bus for unit in case.renewable})
    for role in roles.actuals():
        if role.kind == "load" or role.bus is None:
            continue
        lacking = [unit for unit in unfed if role.kind in (unit.kind, "renewable")]
        if lacking:
            raise InputError(
                f"there is a column for {role} but none with values for that at bus {lacking[0].bus} "
                f"(the case has renewables at buses {listed(buses)}); name it with "
                f"--column renewable_{lacking[0].bus}=HEADER, or one for all with --column renewable=HEADER"
            )
        if role in roles.named and role not in sites:
            raise InputError(
                f"--column {role}: the case has no such renewable; its buses are {listed(buses)}"
            )
    return [
        roles.feed(role, targets, _rating_kw(case, role))
        for role, targets in sites.items()
        if role is not None
    ]


def _rating_kw(case: Case, role: Role) -> float:
    covered = (u for u in case.renewable if role.kind in (u.kind, "renewable") and role.bus in (u.bus, None))
    return sum(unit.rated_kw for unit in covered)
