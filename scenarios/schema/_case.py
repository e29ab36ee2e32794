"""The case format: what a case may say, in the user's units."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

FORMAT = 1
MAX_BUSES = 3000
MAX_LINES = 6000
MAX_DGS = 100
MAX_RENEWABLES = 200
MAX_LOOPS = 150  # with line dynamics; each is two states
ADDED = "added"  # marks a key that the first release lacked

Place = tuple[str | int, ...]  # keys and 0-based positions, from the outermost table inwards


class PlacedError(ValueError):
    """A fault in a case, with where it lies inside the table that is being checked."""

    def __init__(self, cause: str, *place: str | int) -> None:
        super().__init__(cause)
        self.place: Place = place


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _check_magnitudes(cls, table: Any) -> Any:
        """Refuse `true`, which pydantic would read as 1, and numbers whose squares could overflow."""
        for key, entry in table.items() if isinstance(table, dict) else ():
            if key not in cls.model_fields or cls.model_fields[key].annotation is bool:
                continue
            for value in entry if isinstance(entry, list | tuple) else (entry,):
                if isinstance(value, bool):
                    raise PlacedError(f"cannot be {str(value).lower()}", key)
                if isinstance(value, int | float) and abs(value) > 1e15:
                    raise PlacedError("is too large: the limit is 1e15", key)
        return table

    def unused_additions(self) -> dict[str, Any]:
        """The `ADDED` keys that stand at their defaults, as an `exclude` for pydantic's dumps."""
        found: dict[str, Any] = {}
        for key, about in type(self).model_fields.items():
            value = getattr(self, key)
            if ADDED in about.metadata and value == about.default:
                found[key] = True
            elif isinstance(value, Table):
                found[key] = value.unused_additions()
            elif isinstance(value, tuple) and value and isinstance(value[0], Table):
                found[key] = {i: entry.unused_additions() for i, entry in enumerate(value)}
        return found

    def _check_order(self, low: str, high: str) -> None:
        if getattr(self, low) > getattr(self, high):
            raise PlacedError(f"{getattr(self, low):g} is above {high} = {getattr(self, high):g}", low)


class Bus(Table):
    id: int
    kv: float | None = Field(default=None, ge=1e-3)
    load_kw: float = 0
    load_kvar: float = 0
    shunt_kw: float = 0  # consumed at 1 pu
    shunt_kvar: float = 0  # consumed at 1 pu: a capacitor is negative


class Branch(Table):
    """All of a line but its impedance, which a file may give in two ways."""

    from_bus: int
    to_bus: int
    tap: float = Field(default=1, ge=0.01, le=100)
    shift_deg: float = Field(default=0, ge=-360, le=360)
    rating_kva: float | None = Field(default=None, gt=0)
    in_service: bool = True

    @property
    def label(self) -> str:
        return f"{self.from_bus}-{self.to_bus}"

    @property
    def transforms(self) -> bool:
        return self.tap != 1 or self.shift_deg % 360 != 0


class Line(Branch):
    """A pi section behind an ideal transformer at its from end, per unit on `Network.base_mva`."""

    r_pu: float
    x_pu: float
    g_pu: float = 0
    b_pu: float = 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.from_bus == self.to_bus:
            raise PlacedError(f"the line starts and ends at bus {self.to_bus}", "to_bus")
        if self.in_service and self.transforms and abs(complex(self.r_pu, self.x_pu)) < 1e-12:
            raise PlacedError(f"transformer {self.label} has no impedance: give its leakage reactance")
        return self


class Wiring(Table):
    """Buses and the lines between them."""

    base_mva: float = Field(ge=1e-6)
    bus: tuple[Bus, ...] = Field(min_length=1, max_length=MAX_BUSES)
    line: tuple[Line, ...] = Field(default=(), max_length=MAX_LINES)

    @model_validator(mode="after")
    def _check_buses(self) -> Self:
        ids: set[int] = set()
        for i, bus in enumerate(self.bus):
            if bus.id in ids:
                raise PlacedError(f"bus {bus.id} is listed twice", "bus", i, "id")
            ids.add(bus.id)
        for i, line in enumerate(self.line):
            check_bus(line.from_bus, ids, "line", i, "from_bus")
            check_bus(line.to_bus, ids, "line", i, "to_bus")
        return self

    def without(self, ids: set[int]) -> Self:
        """A copy without these buses and their lines."""
        buses = tuple(bus for bus in self.bus if bus.id not in ids)
        if not buses:
            raise PlacedError("no bus is left in service")
        lines = tuple(line for line in self.line if ids.isdisjoint((line.from_bus, line.to_bus)))
        return self.model_copy(update={"bus": buses, "line": lines})


class Network(Wiring):
    load_scale: float = Field(default=1, ge=0)
    v_min_pu: float = Field(gt=0, lt=2)
    v_max_pu: float = Field(gt=0, le=2)
    line_dynamics: Annotated[bool, ADDED] = False

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        if self.v_min_pu >= self.v_max_pu:
            cause = f"the voltage band is empty: {self.v_min_pu:g} is not below v_max_pu = {self.v_max_pu:g}"
            raise PlacedError(cause, "v_min_pu")
        return self


class Risk(Table):
    eta_max: float = Field(lt=0)
    beta_eta: float = Field(default=0.05, ge=1e-4, le=0.5)
    beta_generation: float = Field(default=0.01, ge=1e-4, le=0.5)
    beta_voltage: float = Field(default=0.01, ge=1e-4, le=0.5)
    beta_branch: float = Field(default=0.01, ge=1e-4, le=0.5)
    state_scaling: Literal["filter-angle", "per-unit"] = "filter-angle"


class DG(Table):
    bus: int
    p_min_kw: float
    p_max_kw: float = Field(ge=0)
    q_min_kvar: float
    q_max_kvar: float
    cost: tuple[float, float, float]  # per hour: a2 kW^2 + a1 kW + a0
    droop_base_kva: float = Field(ge=1e-3)
    kp_percent: float = Field(gt=0)
    kq_percent: float = Field(ge=0)
    coupling_r_pu: float = Field(default=0, ge=0)
    coupling_x_pu: float = Field(default=0, ge=0)
    filter_p_rad_s: float = Field(gt=0)
    filter_q_rad_s: float = Field(gt=0)

    @property
    def coupled(self) -> bool:
        return self.coupling_r_pu > 0 or self.coupling_x_pu > 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_order("p_min_kw", "p_max_kw")
        self._check_order("q_min_kvar", "q_max_kvar")
        if self.cost[0] < 0:
            raise PlacedError("the cost must be convex: a2 in [a2, a1, a0] cannot be negative", "cost")
        if 0 < abs(complex(self.coupling_r_pu, self.coupling_x_pu)) < 1e-6:
            raise PlacedError("the coupling impedance must be 0 or at least 1e-6 pu", "coupling_x_pu")
        return self


class Renewable(Table):
    bus: int
    rated_kw: float = Field(gt=0)
    q_ratio: float = 0
    kind: Literal["wind", "pv"] = "wind"

    @field_validator("kind", mode="before")
    @classmethod
    def _lower_case(cls, kind: Any) -> Any:
        return kind.lower() if isinstance(kind, str) else kind


class Study(Table):
    """All of a case but its network, which a file may give in two ways."""

    format: Literal[1]
    name: str
    frequency_hz: float = Field(ge=1, le=1000)
    risk: Risk
    dg: tuple[DG, ...] = Field(min_length=1, max_length=MAX_DGS)
    renewable: tuple[Renewable, ...] = Field(default=(), max_length=MAX_RENEWABLES)
    notes: tuple[str, ...] = ()  # what reading the network assumed or left out

    @property
    def capacity_kw(self) -> float:
        return sum(dg.p_max_kw for dg in self.dg)


class Case(Study):
    """A resolved case: its network is listed in full, so it depends on no other file."""

    network: Network

    @model_validator(mode="after")
    def _check_units(self) -> Self:
        ids = {bus.id for bus in self.network.bus}
        for i, dg in enumerate(self.dg):
            check_bus(dg.bus, ids, "dg", i, "bus")
        for i, unit in enumerate(self.renewable):
            check_bus(unit.bus, ids, "renewable", i, "bus")
        if self.capacity_kw < 1e-3:
            raise PlacedError("the DGs have no capacity", "dg", 0, "p_max_kw")
        return self


def check_bus(bus: int, ids: set[int], *place: str | int) -> None:
    if bus not in ids:
        cause = f"there is no bus {bus}; the network's {len(ids)} buses run from {min(ids)} to {max(ids)}"
        raise PlacedError(cause, *place)
