"""What every source has, and what a model of one must say."""

from types import SimpleNamespace
from typing import Annotated, Any, ClassVar, NamedTuple, Self

from pydantic import Field, model_validator

from scenarios.base import ADDED, PlacedError, Table
from scenarios.sources._unit import Name, Trip

_TYPICAL_CORNER = 20.0  # rad/s
_EFFICIENCIES, _CHARGES = ("charge_efficiency", "discharge_efficiency"), ("soc_min", "soc_max", "soc_start")
BATTERY_KEYS = (*_EFFICIENCIES, *_CHARGES)
SWITCHING_KEYS = ("start_cost", "min_up_h", "min_down_h")
_ISOCHRONOUS_KEYS = ("isochronous", "isochronous_s")
HOST_KEYS = ("name", "overload_percent", "trip", "switchable", *SWITCHING_KEYS, "fuel_l", *_ISOCHRONOUS_KEYS)


class Terminal(NamedTuple):
    """What a source sees, per unit on `droop_base_kva`. Phasors are in its own frame."""

    voltage: Any  # behind the coupling impedance
    current: Any  # delivered
    p: Any
    q: Any
    p_set: Any
    q_set: Any
    v_set: Any
    w_s: Any  # the network's frequency
    w_base: Any  # rad/s
    terminal_voltage: Any = None  # of its bus: `voltage` less the steady drop across the coupling


class SourceModel(Table):
    """A `[[dg]]` table, and the equations of the voltage source that it describes.

    Its first states are its angle, which the host integrates, its frequency `w` and a voltage `v`. At rest it
    obeys two laws, which the power flow solves. Unless it states its own, they are the droop laws.

    The methods that take `x` or `at` are written for one source, in `jax.numpy`. JAX traces them, with every
    key that is a float as a variable: use `jnp.where`, not `if`, on those and on the states `x`.
    """

    needs_line_dynamics: ClassVar[bool] = False
    phasors: ClassVar[tuple[str, ...]] = ()  # those of its own states that are complex
    governor_state: ClassVar[str | None] = None  # one of them, a power, that its ceiling and floor hold
    governor_stops: ClassVar[bool] = False  # it has those without `[protection]` too, with no overload
    dormant_states: ClassVar[tuple[str, ...]] = ()  # those that are idle at rest, and so no part of J
    line_states: ClassVar[tuple[str, ...]] = ()  # those that exist only under line dynamics, and else are 0
    holds_frequency: ClassVar[bool] = False  # it rests at nominal frequency, whatever its power
    follows_grid: ClassVar[bool] = False  # it rests at P* and Q*, and cannot hold an island alone

    name: Annotated[Name | None, ADDED] = None
    bus: int
    model: Annotated[str, ADDED] = "droop"
    p_min_kw: float
    p_max_kw: float = Field(ge=0)
    q_min_kvar: float
    q_max_kvar: float
    cost: tuple[float, float, float]  # per hour: a2 kW^2 + a1 kW + a0
    droop_base_kva: float = Field(ge=1e-3)
    kp_percent: float = Field(gt=0)
    kq_percent: float = Field(ge=0)
    coupling_r_pu: float = Field(default=0.0, ge=0)
    coupling_x_pu: float = Field(default=0.0, ge=0)
    filter_p_rad_s: float | None = Field(default=None, gt=0)
    filter_q_rad_s: float = Field(gt=0)
    ramp_kw_per_min: Annotated[float | None, ADDED] = Field(default=None, gt=0)
    storage_kwh: Annotated[float | None, ADDED] = Field(default=None, ge=1e-3)  # makes it a battery
    charge_efficiency: Annotated[float, ADDED] = 0.95
    discharge_efficiency: Annotated[float, ADDED] = 0.95
    soc_min: Annotated[float, ADDED] = 0.1  # shares of `storage_kwh`
    soc_max: Annotated[float, ADDED] = 0.9
    soc_start: Annotated[float, ADDED] = 0.5
    overload_percent: Annotated[float, ADDED] = Field(default=10.0, ge=0, le=1000)  # of the ceiling
    trip: Annotated[Trip | None, ADDED] = None  # in place of those of `[protection]`
    switchable: Annotated[bool | None, ADDED] = None  # false, unlike None, lets the next three keys stand
    start_cost: Annotated[float, ADDED] = Field(default=0.0, ge=0)
    min_up_h: Annotated[float, ADDED] = Field(default=0.0, ge=0)
    min_down_h: Annotated[float, ADDED] = Field(default=0.0, ge=0)
    fuel_l: Annotated[tuple[float, float, float] | None, ADDED] = None  # an hour, in the form of `cost`
    isochronous: Annotated[bool, ADDED] = False
    isochronous_s: Annotated[float, ADDED] = Field(default=1.0, gt=0)  # the lag of its P* behind its power

    def __init_subclass__(cls, **keywords: Any) -> None:
        """A model's own method or property keeps its name, where pydantic would make it a key's default."""
        super().__init_subclass__(**keywords)
        for key in HOST_KEYS:
            if key in vars(cls):
                cls.__annotations__.setdefault(key, ClassVar[Any])

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_order("p_min_kw", "p_max_kw")
        self._check_order("q_min_kvar", "q_max_kvar")
        if self.cost[0] < 0:
            raise PlacedError("the cost must be convex: a2 in [a2, a1, a0] cannot be negative", "cost")
        if 0 < abs(complex(self.coupling_r_pu, self.coupling_x_pu)) < 1e-6:
            raise PlacedError("the coupling impedance must be 0 or at least 1e-6 pu", "coupling_x_pu")
        if self.follows_grid and made_isochronous(self):
            cause = f"{self._called('DG')} follows the grid, so it cannot hold the frequency"
            raise PlacedError(cause, "isochronous")
        return self

    @model_validator(mode="after")
    def _check_battery(self) -> Self:
        values = {key: getattr(self, key) for key in BATTERY_KEYS}
        if self.storage_kwh is None:
            for key, value in values.items():
                if value != type(self).model_fields[key].default:
                    raise PlacedError(f"{self._called('DG')} is no battery: it has no storage_kwh", key)
            return self
        rules = [(key, 0 < values[key] <= 1, "above 0 and at most 1") for key in _EFFICIENCIES]
        rules += [(key, 0 <= values[key] <= 1, "a share from 0 to 1") for key in _CHARGES]
        rules += [
            ("soc_min", self.soc_min < self.soc_max, f"below soc_max = {self.soc_max:g}"),
            ("p_min_kw", self.p_min_kw <= 0, "0 or less, for it is the charging limit"),
        ]
        for key, holds, rule in rules:
            if not holds:
                cause = f"must be {rule}, but is {getattr(self, key):g} for {self._called('battery')}"
                raise PlacedError(cause, key)
        return self

    def _called(self, kind: str) -> str:
        return host_keys(self).get("name") or f"the {kind} at bus {self.bus}"

    @model_validator(mode="after")
    def _check_commitment(self) -> Self:
        keys = host_keys(self)
        if keys.get("switchable") and self.storage_kwh:
            raise PlacedError(f"{self._called('battery')} always stays on the grid", "switchable")
        for key in SWITCHING_KEYS:
            if keys.get(key) and keys.get("switchable") is None:
                cause = f"has no effect, for {self._called('DG')} always runs"
                raise PlacedError(f"{cause}; add switchable = true, or false to keep it running", key)
        if keys.get("fuel_l") and _lowest(keys["fuel_l"], self) < 0:
            raise PlacedError("gives negative litres between p_min_kw and p_max_kw", "fuel_l")
        return self

    @property
    def coupled(self) -> bool:
        return self.coupling_r_pu > 0 or self.coupling_x_pu > 0

    def scales(self) -> dict[str, float]:
        """Its own states, each with the factor that makes it comparable to a voltage in the index."""
        return {}

    def frequency_corner(self) -> float:
        """rad/s. In the index, a frequency counts as the angle that it sweeps in 1 / this."""
        return _TYPICAL_CORNER

    def voltage_scale(self) -> float:
        """The factor on `v` in the index."""
        return 1.0

    def virtual_impedance(self) -> complex:
        """r + jx: at rest `v` lies behind r + j w x, and the power is measured in front of it."""
        return 0j

    def voltage(self, x: SimpleNamespace) -> Any:
        """The source's voltage phasor."""
        return x.v

    def rest_frame(self, at: Terminal) -> Any:
        """At an equilibrium, a phasor on its frame's real axis. Those of `at` may be in any frame."""
        virtual = self.virtual_impedance()
        return at.voltage + (virtual.real + 1j * at.w_s * virtual.imag) * at.current

    def rest(self, x: SimpleNamespace, at: Terminal) -> dict[str, Any]:
        """Its own states at an equilibrium, and `v` unless that is the size of `rest_frame`, as in `x`."""
        return {}

    def rest_laws(self, x: SimpleNamespace, at: Terminal) -> tuple[Any, Any]:
        """Two values that are 0 at an equilibrium. `x` has all its states, as `rest` gives them."""
        if self.follows_grid:
            return at.p - at.p_set, at.q - at.q_set
        droop = 0.0 if self.holds_frequency else self.kp_percent / 100 * (at.p_set - at.p)
        target = at.v_set + self.kq_percent / 100 * (at.q_set - at.q)
        return x.w - 1 - droop, abs(self.rest_frame(at)) - target

    def rates(self, x: SimpleNamespace, at: Terminal) -> dict[str, Any]:
        """d/dt of `w`, `v` and its own states, per second."""
        raise NotImplementedError("the model has no `rates`")

    def limited(self, x: SimpleNamespace, at: Terminal) -> Any:
        """Whether it sits at a limit, where the small-signal promise is void. None if it has none."""
        return None

    def voltage_droop(self, x: SimpleNamespace, at: Terminal) -> Any:
        """dV/dt of the usual filtered droop."""
        return self.filter_q_rad_s * (self.kq_percent / 100 * (at.q_set - at.q) - (x.v - at.v_set))


def _lowest(terms: tuple[float, float, float], dg: SourceModel) -> float:
    """Of a2 kW^2 + a1 kW + a0 within the DG's range."""
    a2, a1, a0 = terms
    candidates = [dg.p_min_kw, dg.p_max_kw]
    if a2 > 0 and dg.p_min_kw < -a1 / (2 * a2) < dg.p_max_kw:
        candidates.append(-a1 / (2 * a2))
    return min(a2 * kw**2 + a1 * kw + a0 for kw in candidates)


def host_keys(dg: SourceModel) -> dict[str, Any]:
    """Those that its equations never see, like its name and its protection. No key of a model's own."""
    fields = type(dg).model_fields
    return {key: getattr(dg, key) for key in HOST_KEYS if key in fields and ADDED in fields[key].metadata}


def made_isochronous(dg: SourceModel) -> bool:
    """Whether the host lets its P* follow its power, so that its droop fades."""
    return bool(host_keys(dg).get("isochronous"))


def is_isochronous(dg: SourceModel) -> bool:
    """By its key, or by its model's own governor."""
    return dg.holds_frequency or made_isochronous(dg)


def is_plain_droop(dg: SourceModel) -> bool:
    """Whether it is the paper's source."""
    return dg.model == "droop" and not made_isochronous(dg)


def has_own_laws(dg: SourceModel) -> bool:
    """Whether it rests otherwise than by the droop laws behind its virtual impedance."""
    model = type(dg)
    stated = model.rest_laws is not SourceModel.rest_laws or model.rest_frame is not SourceModel.rest_frame
    return stated or is_isochronous(dg) or dg.follows_grid
