"""The nonlinear simulator: the dispatcher's independent judge."""

from dynsim._verdict import Verdict

__all__ = ["Verdict"]
