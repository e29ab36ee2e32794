"""The case format: what a case file may say, in the user's units."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Bus(_Table):
    id: int
    kv: float | None = Field(default=None, gt=0)
    load_kw: float = 0
    load_kvar: float = 0
    shunt_kw: float = 0  # consumed at 1 pu
    shunt_kvar: float = 0  # consumed at 1 pu: a capacitor is negative


class Line(_Table):
    """A pi section behind an ideal transformer at its from end, per unit on `Network.base_mva`."""

    from_bus: int
    to_bus: int
    r_pu: float
    x_pu: float
    g_pu: float = 0
    b_pu: float = 0
    tap: float = Field(default=1, gt=0)
    shift_deg: float = 0
    rating_kva: float | None = Field(default=None, gt=0)
    in_service: bool = True


class Network(_Table):
    base_mva: float = Field(gt=0)
    load_scale: float = Field(default=1, ge=0)
    v_min_pu: float = Field(gt=0)
    v_max_pu: float = Field(gt=0)
    bus: tuple[Bus, ...]
    line: tuple[Line, ...] = ()


class Risk(_Table):
    eta_max: float = Field(lt=0)
    beta_eta: float = Field(default=0.05, ge=1e-4, le=0.5)
    beta_generation: float = Field(default=0.01, ge=1e-4, le=0.5)
    beta_voltage: float = Field(default=0.01, ge=1e-4, le=0.5)
    beta_branch: float = Field(default=0.01, ge=1e-4, le=0.5)
    state_scaling: Literal["filter-angle", "per-unit"] = "filter-angle"


class DG(_Table):
    bus: int
    p_min_kw: float
    p_max_kw: float
    q_min_kvar: float
    q_max_kvar: float
    cost: tuple[float, float, float]  # per hour: a2 kW^2 + a1 kW + a0
    droop_base_kva: float = Field(gt=0)
    kp_percent: float = Field(gt=0)
    kq_percent: float = Field(ge=0)
    coupling_r_pu: float = Field(default=0, ge=0)
    coupling_x_pu: float = Field(default=0, ge=0)
    filter_p_rad_s: float = Field(gt=0)
    filter_q_rad_s: float = Field(gt=0)


class Renewable(_Table):
    bus: int
    rated_kw: float = Field(gt=0)
    q_ratio: float = 0
    kind: Literal["wind", "pv"] = "wind"


class Case(_Table):
    """A resolved case: its network is listed in full, so it depends on no other file."""

    format: Literal[1]
    name: str
    frequency_hz: float = Field(gt=0)
    network: Network
    risk: Risk
    dg: tuple[DG, ...] = Field(min_length=1)
    renewable: tuple[Renewable, ...] = ()
    notes: tuple[str, ...] = ()  # what reading the network assumed or left out
