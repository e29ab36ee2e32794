"""A round-rotor synchronous generator without saturation, with its voltage regulator and its governor.

Its voltage is E'' behind the coupling, which is ra + j x''. Its frame's real axis is the rotor's q axis, so a
phasor is q - jd, and its `v` is e'q. psi_d and psi_q are the damper windings' fluxes.

Under line dynamics the stator's current has transients, and then the rotor's flux also induces a voltage by
its change: emf = dE''/dt / (j w_b). Without it the dampers would act as a negative resistance to a direct
current in the stator, and two generators on one bus would be unstable. It depends on the current, which a
source's voltage may not, so it is a state that lags by a fraction of a millisecond.

The regulator has a slow mode, between -1 / `avr_lag_s` and about -1 / `avr_lead_s`. eta cannot lie below
twice that.
"""

from types import SimpleNamespace
from typing import Annotated, Any, Self

import jax.numpy as jnp
from pydantic import Field, model_validator

from scenarios.base import ADDED, PlacedError
from scenarios.sources._model import SourceModel, Terminal
from scenarios.sources._registry import register_source

_STOPPING = 500.0  # 1/s: the field meets a limit at this rate, so that its equation stays continuous
_EMF_CORNER = 10.0  # times w_b: the lag leaves 1 % of that negative resistance
_ASCENDING = (
    ("leakage_x_pu", "coupling_x_pu"),
    ("coupling_x_pu", "xd_transient_pu"),
    ("xd_transient_pu", "xd_pu"),
    ("coupling_x_pu", "xq_transient_pu"),
    ("xq_transient_pu", "xq_pu"),
)


@register_source("generator")
class Generator(SourceModel):
    """The defaults are those of a typical diesel set. The time constants are those of the open circuit."""

    governor_state = "valve"
    governor_stops = True
    phasors = line_states = ("emf",)

    kp_percent: float = Field(default=4.0, gt=0)
    kq_percent: float = Field(default=0.0, ge=0)
    coupling_r_pu: float = Field(default=0.01, ge=0)
    coupling_x_pu: float = Field(default=0.15, gt=0)
    filter_q_rad_s: Annotated[float, ADDED] = Field(default=20.0, gt=0)  # not used
    inertia_s: float = Field(default=1.5, gt=0)  # H
    damping_pu: float = Field(default=0.0, ge=0)
    leakage_x_pu: float = Field(default=0.08, ge=0)
    xd_pu: float = 2.6
    xq_pu: float = 1.5
    xd_transient_pu: float = 0.25
    xq_transient_pu: float = 0.5
    td_transient_s: float = Field(default=2.0, gt=0)
    tq_transient_s: float = Field(default=0.3, gt=0)
    td_subtransient_s: float = Field(default=0.025, gt=0)
    tq_subtransient_s: float = Field(default=0.04, gt=0)
    avr_gain: float = Field(default=100.0, gt=0)
    avr_lead_s: float = Field(default=2.0, ge=0)
    avr_lag_s: float = Field(default=10.0, gt=0)
    exciter_s: float = Field(default=0.1, gt=0)
    field_max_pu: float = Field(default=6.0, gt=1)
    governor_s: float = Field(default=0.1, gt=0)
    engine_s: float = Field(default=0.2, gt=0)

    @model_validator(mode="after")
    def _check_reactances(self) -> Self:
        for low, high in _ASCENDING:
            if getattr(self, low) >= getattr(self, high):
                cause = (
                    f"the reactances of {self._called('generator')} are out of order: {low} = "
                    f"{getattr(self, low):g} must be below {high} = {getattr(self, high):g}, for leakage "
                    "< x'' < x' < x, and x'' is coupling_x_pu"
                )
                raise PlacedError(cause, high if high in self.model_fields_set else low)
        return self

    def scales(self) -> dict[str, float]:
        fluxes = dict.fromkeys(("ed", "psi_d", "psi_q"), 1.0)
        return fluxes | {"avr": 0.5, "efd": 0.1, "valve": 1.0, "pm": 1.0, "emf": 1.0}

    def _transient_shares(self) -> tuple[Any, Any]:
        """gd and gq: the parts of E'' that e'q and e'd give. The dampers give the rest."""
        mutual = self.coupling_x_pu - self.leakage_x_pu
        return (
            mutual / (self.xd_transient_pu - self.leakage_x_pu),
            mutual / (self.xq_transient_pu - self.leakage_x_pu),
        )

    def _voltage_error(self, at: Terminal) -> Any:
        return at.v_set + self.kq_percent / 100 * (at.q_set - at.q) - abs(at.terminal_voltage)

    def _wanted_field(self, x: SimpleNamespace, at: Terminal) -> Any:
        """The output of the regulator's lead and lag, whose state is `avr`."""
        return x.avr + self.avr_lead_s / self.avr_lag_s * (self.avr_gain * self._voltage_error(at) - x.avr)

    def _field_rates(self, x: SimpleNamespace, at: Terminal) -> tuple[Any, Any]:
        """dEfd/dt as the exciter would have it, and as its limits let it."""
        free = (self._wanted_field(x, at) - x.efd) / self.exciter_s
        return free, jnp.clip(free, -_STOPPING * x.efd, _STOPPING * (self.field_max_pu - x.efd))

    def _subtransient(self, v: Any, ed: Any, psi_d: Any, psi_q: Any) -> Any:
        """E'' of the rotor's fluxes, or its rate of theirs."""
        gd, gq = self._transient_shares()
        return gd * v + (1 - gd) * psi_d - 1j * (gq * ed + (1 - gq) * psi_q)

    def voltage(self, x: SimpleNamespace) -> Any:
        return self._subtransient(x.v, x.ed, x.psi_d, x.psi_q) + x.emf

    def rest_frame(self, at: Terminal) -> Any:
        return at.voltage + 1j * (self.xq_pu - self.coupling_x_pu) * at.current

    def rest(self, x: SimpleNamespace, at: Terminal) -> dict[str, Any]:
        i_q, i_d = at.current.real, -at.current.imag
        eq = at.voltage.real + (self.xd_transient_pu - self.coupling_x_pu) * i_d
        ed = (self.xq_pu - self.xq_transient_pu) * i_q
        efd = eq + (self.xd_pu - self.xd_transient_pu) * i_d
        return {
            "v": eq,
            "ed": ed,
            "psi_d": eq - (self.xd_transient_pu - self.leakage_x_pu) * i_d,
            "psi_q": ed + (self.xq_transient_pu - self.leakage_x_pu) * i_q,
            "avr": efd,
            "efd": efd,
            "valve": at.p,
            "pm": at.p,
            "emf": 0j,
        }

    def rest_laws(self, x: SimpleNamespace, at: Terminal) -> tuple[Any, Any]:
        frequency_droop, _ = super().rest_laws(x, at)
        return frequency_droop, x.efd / self.avr_gain - self._voltage_error(at)

    def _flux_rates(self, x: SimpleNamespace, at: Terminal) -> dict[str, Any]:
        i_q, i_d = at.current.real, -at.current.imag
        gd, gq = self._transient_shares()
        across_d = self.xd_transient_pu - self.leakage_x_pu
        across_q = self.xq_transient_pu - self.leakage_x_pu
        reaction_d = (self.xd_pu - self.xd_transient_pu) * (gd * i_d + (1 - gd) * (x.v - x.psi_d) / across_d)
        reaction_q = (self.xq_pu - self.xq_transient_pu) * (gq * i_q - (1 - gq) * (x.ed - x.psi_q) / across_q)
        return {
            "v": (x.efd - x.v - reaction_d) / self.td_transient_s,
            "ed": (reaction_q - x.ed) / self.tq_transient_s,
            "psi_d": (x.v - x.psi_d - across_d * i_d) / self.td_subtransient_s,
            "psi_q": (x.ed - x.psi_q + across_q * i_q) / self.tq_subtransient_s,
        }

    def rates(self, x: SimpleNamespace, at: Terminal) -> dict[str, Any]:
        fluxes = self._flux_rates(x, at)
        torque = ((at.voltage - x.emf) * jnp.conj(at.current)).real
        return fluxes | {
            "w": (x.pm - torque - self.damping_pu * (x.w - at.w_s)) / (2 * self.inertia_s),
            "emf": _EMF_CORNER * (-1j * self._subtransient(**fluxes) - at.w_base * x.emf),
            "avr": (self.avr_gain * self._voltage_error(at) - x.avr) / self.avr_lag_s,
            "efd": self._field_rates(x, at)[1],
            "valve": (at.p_set - (x.w - 1) / (self.kp_percent / 100) - x.valve) / self.governor_s,
            "pm": (x.valve - x.pm) / self.engine_s,
        }

    def limited(self, x: SimpleNamespace, at: Terminal) -> Any:
        free, allowed = self._field_rates(x, at)
        return free != allowed
