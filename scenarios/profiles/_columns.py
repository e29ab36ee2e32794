"""Which column feeds which load or renewable: the user's word first, then the headers'."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from scenarios.base import InputError
from scenarios.profiles._named_buses import bus_ids, numbered_headers
from scenarios.profiles._reading import Reading, named_role
from scenarios.schema import Case, Renewable
from scenarios.tables import (
    DRIVES,
    WEATHER_UNITS,
    Role,
    Table,
    header_role,
    is_missing,
    kinds_named,
    listed,
    other_quantity,
    stated_unit,
    weather_role,
    weather_unit,
)

_HELPERS = {"irradiance": ("dni", "dhi", "temperature", "wind_speed"), "poa": ("temperature", "wind_speed")}


@dataclass(frozen=True)
class Feed:
    """A column of actual values, and the buses or renewables that it stands for."""

    role: Role
    actual: int  # column
    forecast: int | None  # column
    targets: tuple[int, ...]  # positions in the case's buses (load) or renewables
    base_kw: (
        float | None
    )  # the nominal load or rating that the column covers; None without a case, and for weather
    helpers: tuple[tuple[Role, int], ...] = ()  # columns of other weather that refine an irradiance

    @property
    def is_weather(self) -> bool:
        return self.role.kind in DRIVES

    @property
    def is_load(self) -> bool:
        return self.role.kind == "load"

    @property
    def columns(self) -> tuple[int, ...]:
        return (self.actual,) if self.forecast is None else (self.actual, self.forecast)


def assign_columns(
    table: Table,
    case: Case | None,
    reading: Reading,
    named: Mapping[str, int | None],
    taken: Collection[int],
    with_load: bool,
    notes: list[str],
) -> list[Feed]:
    """The feeds. Without a case, each renewable column is a site of its own, and load is `with_load` only."""
    chosen = table.parts(*(column for column in named.values() if column is not None))
    headers = numbered_headers(table.headers, bus_ids(case), chosen, notes)
    roles = _Roles(table, headers, named, taken, reading)
    feeds = (
        _sites_of_file(roles, with_load)
        if case is None
        else _load_feeds(roles, case) + _site_feeds(roles, case)
    )
    weather = {column for feed in feeds if feed.is_weather for column in feed.columns}
    weather.update(column for feed in feeds for _, column in feed.helpers)
    used = {*table.sums, *taken, *(part for feed in feeds for part in table.parts(*feed.columns))}
    used |= weather
    others = {i: f"{table.headers[i]!r} is {what}" for i, what in roles.others.items() if i not in weather}
    with_unit = by_column(table, feeds, "--units", reading.role_units) if others.keys() & used else {}
    for column in sorted(others.keys() & used):
        if not reading.units and column not in with_unit:
            raise InputError(
                f"the column {others[column]}, not a power; if it is one, give its unit, like --units "
                "load=kw; to use it as a shape, give --units peak"
            )
        notes.append(f"{others[column]}, and was used all the same")
    misleading = [text for i, text in others.items() if i not in used and kinds_named(table.headers[i])]
    if not feeds and reading.only_weather:
        raise _no_weather(table, case, reading)
    if not feeds:
        raise _nothing_to_read(table, case is not None or with_load, misleading, reading)
    if misleading and not reading.only_weather:
        notes.append(f"not power, and so not used: {', '.join(misleading[:6])}")
    if case is None and not with_load:  # load is never wanted then, so leaving it out is no news
        used.update(i for role, columns in roles.found.items() if role.kind == "load" for i in columns)
        used.update(table.parts(*(i for role, i in roles.named.items() if role.kind == "load")))
    used.update(roles.refused)
    if unused := [header for i, header in enumerate(table.headers) if i not in used and header]:
        notes.append(f"columns not used: {listed(unused)} (--column NAME=HEADER assigns one)")
    for feed in feeds:
        for column, role in zip(feed.columns, (feed.role, replace(feed.role, forecast=True)), strict=False):
            read = weather_role(table.headers[column]) or header_role(table.headers[column])
            if read != (role, frozenset()):
                notes.append(f"{role} is the column {table.headers[column]!r}")
    return feeds


def by_column(table: Table, feeds: Sequence[Feed], flag: str, pairs: Mapping[str, str]) -> dict[int, str]:
    """What a flag's NAME=VALUE pairs say of each column. `load` also means the load of each bus."""
    values: dict[int, str] = {}
    for name in sorted(pairs, key=len):  # so that load_7 outranks load, and that the nameless default
        meant = [feed for feed in feeds if name in ("", *_kinds_of(feed.role), str(feed.role))]
        if not meant and name != "load":  # which a reading without a case leaves out
            roles = listed([str(feed.role) for feed in feeds])
            raise InputError(f"{flag} {name}={pairs[name]}: the columns in use are {roles}")
        values |= {part: pairs[name] for feed in meant for part in table.parts(*feed.columns)}
    return values


def _kinds_of(role: Role) -> set[str]:
    """Its own, and that of the renewables which it drives."""
    return {role.kind, DRIVES.get(role.kind, role.kind)}


def _no_weather(table: Table, case: Case | None, reading: Reading) -> InputError:
    if case is not None and not case.renewable:
        return InputError("the case has no renewables for weather to feed")
    kinds = {unit.kind for unit in case.renewable} if case else {"wind", "pv"}
    if kinds <= reading.roles.keys() or "renewable" in reading.roles:
        return InputError("--column leaves no renewable for the weather to feed")
    names = [name for name, kind in DRIVES.items() if kind in kinds]
    return InputError(
        f"no column with values is recognisable as {' or '.join(names)} among {listed(table.headers)}; "
        f"name one with --column {names[0]}=HEADER"
    )


def _nothing_to_read(table: Table, with_load: bool, misleading: list[str], reading: Reading) -> InputError:
    if reading.beside_weather:
        return InputError(
            f"no column with values is recognisable as load among {listed(table.headers)}; name one with "
            "--column load=HEADER, or give --weather alone"
        )
    what, flag = ("load or ", "load=HEADER or --column wind") if with_load else ("", "renewable_1")
    if misleading:
        return InputError(
            f"no column holds {what}renewable power: {', '.join(misleading[:6])}; add one in W, kW or MW, "
            "or if one is a power after all, give --column NAME=HEADER and --units NAME=UNIT"
        )
    cure = f"name one with --column {flag}=HEADER"
    if reading.roles:
        cure = f"what was named, {listed(list(reading.roles))}, leaves none that is needed here"
    return InputError(
        f"no column with values is recognisable as {what}renewable power among "
        f"{listed(table.headers)}; {cure}"
    )


def _other_quantity(table: Table, column: int) -> str | None:
    """What the header, or else a column of units, states in place of a power."""
    header = table.headers[column]
    units = {cell for cell in set(table.units.get(column, ())) if not is_missing(cell)}
    if units and not stated_unit(header) and not any(map(stated_unit, units)):
        return other_quantity(header) or f"in {min(units)}"
    is_lettered = any(other.upper().endswith("_B") for other in table.headers)  # Load_A beside Load_B
    return (
        "in A"
        if header.endswith("_A") and not (is_lettered or stated_unit(header))
        else other_quantity(header)
    )


class _Roles:
    """The columns that the user named, and those whose headers speak for themselves."""

    def __init__(
        self,
        table: Table,
        numbered: Sequence[str],
        named: Mapping[str, int | None],
        taken: Collection[int],
        reading: Reading,
    ) -> None:
        self.headers = table.headers
        self._numbered = numbered  # the same, with numbers for the names of buses
        self.sums = table.sums
        self.named: dict[Role, int] = {}
        self.barred: list[Role] = []  # by NAME=none
        for name, column in named.items():
            if column is None:
                self.barred.append(named_role(name))
            else:
                self.named[named_role(name)] = column
        free = [i for i in range(len(table.headers)) if i not in taken and i not in table.sums]
        self.others = {column: what for column in free if (what := _other_quantity(table, column))}
        self.found: dict[Role, dict[int, frozenset[str]]] = {}
        self.refused: dict[int, Role] = {}  # the columns that they would have had
        for column in sorted(set(free) - {*table.parts(*self.named.values())}):
            read = _role_of(numbered[column], table.units.get(column, ()), column in self.others, reading)
            if read and any(_covers(role, read[0]) for role in self.barred):
                self.refused[column] = read[0]
            elif read and not all(map(is_missing, table.columns[column])):
                self.found.setdefault(read[0], {})[column] = read[1]

    def actuals(self) -> list[Role]:
        return [role for role in self.named | self.found if not role.forecast]

    @property
    def names_power(self) -> bool:
        return any(role.kind in ("wind", "pv", "renewable") for role in self.named)

    def first_of(self, roles: Sequence[Role]) -> Role | None:
        return next((role for known in (self.named, self.found) for role in roles if role in known), None)

    def feed(self, role: Role, targets: Sequence[int], base_kw: float | None) -> Feed:
        actual = self.named[role] if role in self.named else self._only(role, self.found[role])
        return Feed(role, actual, self.forecast_of(role, actual), tuple(targets), base_kw, self.helpers(role))

    def helpers(self, role: Role) -> tuple[tuple[Role, int], ...]:
        """Of several columns of one quantity, the first serves."""
        kinds = _HELPERS.get(role.kind, ())
        wanted = [Role(kind, None, forecast) for kind in kinds for forecast in (False, True)]
        # Wind that feeds no turbine still cools the panels.
        firsts = {own: column for column, own in self.refused.items() if Role(own.kind) not in self.barred}
        firsts |= {own: min(columns) for own, columns in self.found.items()} | self.named
        return tuple((own, firsts[own]) for own in wanted if own in firsts)

    def forecast_of(self, role: Role, actual: int) -> int | None:
        wanted = replace(role, forecast=True)
        if wanted in self.named:
            return self.named[wanted]
        if actual in self.sums:  # no header tells that it forecasts just these columns
            return None
        read = weather_role if role.kind in DRIVES else header_role
        own_role, words = read(self._numbered[actual]) or (role, frozenset())
        candidates = self.found.get(replace(own_role, forecast=True)) or self.found.get(wanted, {})
        # "Wind onshore" goes with "Wind onshore forecast", never with "Wind offshore forecast".
        akin = {i: other ^ words for i, other in candidates.items() if other <= words or words <= other}
        return self._only(wanted, akin) if akin else None

    def _only(self, role: Role, candidates: Mapping[int, frozenset[str]]) -> int:
        best = [column for column, unexplained in candidates.items() if not unexplained] or list(candidates)
        if len(best) > 1:
            headers = listed([self.headers[column] for column in best])
            adding = "" if role.kind in DRIVES else ", or repeat that flag to add them up"
            raise InputError(f"{headers} could each be {role}; choose with --column {role}=HEADER{adding}")
        return best[0]


def _role_of(
    header: str, units: Sequence[str], is_other: bool, reading: Reading
) -> tuple[Role, frozenset[str]] | None:
    """What the header says, with the column of units if there is one. `is_other` rules out power."""
    power = None if is_other else header_role(header)
    unit = next((cell for cell in units if not is_missing(cell)), "")
    weather = weather_role(f"{header} [{unit}]" if unit else header)
    if reading.only_weather:
        if power and power[0].kind == "wind" and not stated_unit(f"{header} [{unit}]"):
            return replace(power[0], kind="wind_speed"), power[1]
        return weather
    if power and weather and not weather_unit(weather[0].kind, header):  # an inverter's "PV yield" is energy
        is_energy = (reading.units or "").endswith("wh") or power[0].kind in reading.role_units
        return power if is_energy else weather
    return weather or power


def _covers(barred: Role, role: Role) -> bool:
    """NAME=none also bars the columns of single buses and of forecasts, and `renewable` every kind."""
    is_kind = barred.kind in _kinds_of(role) or (barred.kind == "renewable" and role.kind != "load")
    return is_kind and barred.bus in (None, role.bus) and barred.forecast <= role.forecast


def _sites_of_file(roles: _Roles, with_load: bool) -> list[Feed]:
    """The columns that the user named, or else all that there are; load and renewables each for itself."""
    powers = [role for role in roles.actuals() if role.kind not in WEATHER_UNITS]
    named = [(role, column) for role, column in roles.named.items() if role in powers]
    found = [(role, column) for role in powers for column in roles.found.get(role, ())]
    sites: list[tuple[Role, int]] = []
    for is_load in (True, False) if with_load else (False,):
        chosen = ([site for site in group if (site[0].kind == "load") == is_load] for group in (named, found))
        sites += next(filter(None, chosen), [])
    feeds = [Feed(role, i, roles.forecast_of(role, i), (site,), None) for site, (role, i) in enumerate(sites)]
    for kind in ("wind", "pv"):
        names = _weather_for(kind, is_tilted=False)
        weather = [role for name in names for role in roles.actuals() if role.kind == name]
        chosen_weather = [role for role in weather if role in roles.named]
        if chosen_weather:
            feeds = [feed for feed in feeds if feed.role.kind != kind or feed.role in roles.named]
        elif not any(feed.role.kind in (kind, "renewable") for feed in feeds) and not roles.names_power:
            chosen_weather = [role for role in weather if role.kind == weather[0].kind]
        feeds += [roles.feed(role, (), None) for role in chosen_weather]
    return [replace(feed, targets=(site,)) for site, feed in enumerate(feeds)]


def _weather_for(kind: str, is_tilted: bool) -> list[str]:
    """The weather that can feed such a renewable, best first. Only irradiance can follow the case's tilt."""
    names = [name for name, driven in DRIVES.items() if driven == kind]
    return names[::-1] if is_tilted else names


def _wanted(unit: Renewable) -> list[Role]:
    """Power comes before weather, and the column of its own bus before that of all."""
    groups = (unit.kind, "renewable"), _weather_for(unit.kind, unit.tilt_deg is not None)
    return [Role(kind, bus) for kinds in groups for bus in (unit.bus, None) for kind in kinds]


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
        wanted = _wanted(unit)
        chosen = roles.first_of(wanted)
        if chosen in roles.named or not any(_covers(role, wanted[0]) for role in roles.barred):
            sites.setdefault(chosen, []).append(site)
    unfed = [case.renewable[site] for site in sites.pop(None, [])]
    buses = sorted({unit.bus for unit in case.renewable})
    for role in roles.actuals():
        if role.kind in DRIVES and role in roles.named and role not in sites:
            raise InputError(f"--column {role}: the case has no {DRIVES[role.kind]} site left for it to feed")
        if role.kind == "load" or role.bus is None:
            continue
        lacking = [unit for unit in unfed if not _kinds_of(role).isdisjoint((unit.kind, "renewable"))]
        name = role.kind if role.kind in DRIVES else "renewable"
        if lacking:
            raise InputError(
                f"there is a column for {role} but none with values for that at bus {lacking[0].bus} "
                f"(the case has renewables at buses {listed(buses)}); name it with "
                f"--column {name}_{lacking[0].bus}=HEADER, or one for all with --column {name}=HEADER"
            )
        if role in roles.named and role not in sites:
            raise InputError(
                f"--column {role}: the case has no such renewable; its buses are {listed(buses)}"
            )
    return [
        roles.feed(role, targets, None if role.kind in DRIVES else _rating_kw(case, role))
        for role, targets in sites.items()
        if role is not None
    ]


def _rating_kw(case: Case, role: Role) -> float:
    covered = (u for u in case.renewable if role.kind in (u.kind, "renewable") and role.bus in (u.bus, None))
    return sum(unit.rated_kw for unit in covered)
