"""The nonlinear simulator: the dispatcher's independent judge."""

from dynsim._ensemble import EnsembleCheck, Promise, check_ensemble
from dynsim._field import vector_field
from dynsim._follow import follow
from dynsim._measure import ENVELOPE_TOLERANCE
from dynsim._metrics import Metrics, measure
from dynsim._plant import Plant
from dynsim._trajectory import Trajectory
from dynsim._verdict import Verdict

__all__ = [
    "ENVELOPE_TOLERANCE",
    "EnsembleCheck",
    "Metrics",
    "Plant",
    "Promise",
    "Trajectory",
    "Verdict",
    "check_ensemble",
    "follow",
    "measure",
    "vector_field",
]
