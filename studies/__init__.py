"""The Python API. Names load on first use, so that reading a result needs neither JAX nor cvxpy."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from studies._options import ProfileFile as ProfileFile
    from studies._regression._compare import assert_matches as assert_matches
    from studies._regression._compare import compare as compare
    from studies._regression._replay import replay as replay
    from studies._report._report import report as report
    from studies._report._slot_table import slot_table as slot_table
    from studies._reproduce._study import reproduce as reproduce
    from studies._results import Results as Results
    from studies._run import run as run
    from studies._single_dispatch import dispatch as dispatch
    from studies._stability._contingencies import contingencies as contingencies
    from studies._stability._modes import modes as modes
    from studies._stability._simulate import simulate as simulate
    from studies._stability._tune import tune as tune
    from studies._sweep._sweep import sweep as sweep

_HOMES = {
    "ProfileFile": "_options",
    "Results": "_results",
    "assert_matches": "_regression._compare",
    "compare": "_regression._compare",
    "contingencies": "_stability._contingencies",
    "dispatch": "_single_dispatch",
    "modes": "_stability._modes",
    "replay": "_regression._replay",
    "report": "_report._report",
    "reproduce": "_reproduce._study",
    "run": "_run",
    "simulate": "_stability._simulate",
    "slot_table": "_report._slot_table",
    "sweep": "_sweep._sweep",
    "tune": "_stability._tune",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'studies' has no attribute {name!r}")
    return getattr(import_module(f"studies.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
