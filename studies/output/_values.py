"""Results as text and as JSON, in which a figure may not exist."""

import math
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np


def figure(value: float, form: str = ".4g", unit: str = "") -> str:
    """A number with its unit, or a dash if it does not exist."""
    return f"{value:{form}} {unit}".rstrip() if math.isfinite(value) else "-"


def percent(share: float) -> str:
    return figure(100 * share, ".2f", "%")


def plain(value: Any) -> Any:
    """Lists, dictionaries and numbers. JSON has no NaN, so a figure that does not exist becomes null."""
    if is_dataclass(value):
        return {each.name: plain(getattr(value, each.name)) for each in fields(value) if each.name[0] != "_"}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, dict):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def counted(count: int, noun: str) -> str:
    """Like "1 slot" or "2,880 slots"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
