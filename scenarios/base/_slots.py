"""The clock of a run: slots of 15 minutes, in UTC."""

from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from scenarios.base._input_error import InputError

Times = NDArray[np.datetime64]
SLOT_SECONDS = 900
SLOT_HOURS = SLOT_SECONDS / 3600
SLOT = np.timedelta64(SLOT_SECONDS, "s")
SLOTS_PER_DAY = 96
MAX_YEARS = 20
MAX_SLOTS = MAX_YEARS * 366 * SLOTS_PER_DAY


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
