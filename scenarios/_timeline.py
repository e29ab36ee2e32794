"""The load and renewables of a run, slot by slot, whether measured or synthetic."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from scenarios._arrays import Floats
from scenarios._input_error import InputError

Times = NDArray[np.datetime64]

SLOT_SECONDS = 900
SLOT = np.timedelta64(SLOT_SECONDS, "s")
SLOTS_PER_DAY = 96
MAX_YEARS = 20
MAX_SLOTS = MAX_YEARS * 366 * SLOTS_PER_DAY


@dataclass(frozen=True, eq=False)
class Timeline:
    """What is forecast and what then occurs in each slot, and the past that the error model learns from."""

    time: Times  # [slot], datetime64[s], UTC starts 15 minutes apart
    load: Floats  # [slot, 1 or bus], shares of nominal load
    load_forecast: Floats  # [slot, 1 or bus]
    renewable: Floats  # [slot, renewable], shares of rating in 0..1
    renewable_forecast: Floats  # [slot, renewable]
    history_actual: Floats  # [row, renewable], before the first slot, without filled gaps; may be empty
    history_forecast: Floats  # [row, renewable]
    label: str  # "synthetic ..." or the file's name
    notes: tuple[str, ...]  # what was assumed, filled, resampled, clipped or scaled


def check_slots(slots: int) -> None:
    if not 1 <= slots <= MAX_SLOTS:
        raise InputError(f"--hours must be between 0.25 and {MAX_SLOTS // 4:,}, not {slots / 4:g}")


def parse_start(start: str) -> datetime:
    """The value of --start. Only ISO 8601 is taken, so day and month are never in doubt."""
    try:
        moment = datetime.fromisoformat(start.strip().upper())
    except ValueError:
        raise InputError(f"--start {start!r} is not a time like 2021-10-22 or 2021-10-22T06:00Z") from None
    if not 1700 <= moment.year <= 2200:
        raise InputError(f"--start {start}: the year must be between 1700 and 2200")
    offset = moment.utcoffset()
    if (moment - offset if offset else moment).minute % 15 or moment.second or moment.microsecond:
        raise InputError(f"--start {start}: slots begin at 0, 15, 30 or 45 minutes past the hour")
    return moment


def as_utc(moment: datetime) -> np.datetime64:
    """A moment without a time zone is taken as UTC."""
    offset, wall = moment.utcoffset(), moment.replace(tzinfo=None)
    return np.datetime64(wall - offset if offset else wall, "s")


def format_time(time: np.datetime64) -> str:
    """A time as --start takes it."""
    return f"{time.astype('datetime64[m]')}Z"
