"""The sweep's table: one row for each point, one column for each setting that varies and each figure."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from scenarios.base import InputError, published
from studies.output import new_file
from studies.sweeps._study import Study, shown
from studies.verdict import Summary, only_if

if TYPE_CHECKING:
    import pandas as pd

Row = dict[str, Any]

ERROR = "error"  # the verdict of a point that did not run
_PROMISES = {
    "stability_violation_rate": "stability index",
    "envelope_violation_rate": "promised envelope",
    "active_power_violation_rate": "active power",
    "reactive_power_violation_rate": "reactive power",
    "voltage_violation_rate": "voltage",
    "branch_violation_rate": "branch rating",
    "charge_violation_rate": "state of charge",
}
_SUMMARY_UNITS = {
    "expected_cost": "1",
    "realised_cost": "1",
    "curtailed_kwh": "kWh",
    "worst_eta": "1/s",
    "measured_decay_rate": "1/s",
    "predicted_decay_rate": "1/s",
    "worst_envelope_ratio": "1",
    "frequency_min_hz": "Hz",
    "frequency_max_hz": "Hz",
    "slots": "1",
    "plant_lost_slots": "1",
    "abscissa_with_lines": "1/s",
    "not_served_kwh": "kWh",
    "renewable_share": "1",
    "shed_kw": "kW",
    "shed_kwh": "kWh",
    "blackout_slots": "1",
    "relay_actions": "1",
    "fuel_l": "l",
    "running_h": "h",
    "starts": "1",
    "all_off_h": "h",
    "cost_at_equal_charge": "1",
    "fuel_at_equal_charge_l": "l",
    "outages_tried": "1",
    "outages_survived": "1",
}
_UNKNOWN_BEFORE = (
    *("abscissa_with_lines", "not_served_kwh", "renewable_share", "charge_violation_rate"),
    *("fuel_l", "running_h", "all_off_h", "cost_at_equal_charge", "fuel_at_equal_charge_l"),
)
_NONE_BEFORE = (
    *("shed_kw", "shed_kwh", "blackout_slots", "relay_actions"),
    *("starts", "outages_tried", "outages_survived"),
)
# What the points of an earlier version lack
LATER_FIGURES = dict.fromkeys(_UNKNOWN_BEFORE, math.nan) | dict.fromkeys(_NONE_BEFORE, 0)
FIGURES = _SUMMARY_UNITS | dict.fromkeys(("infeasible_slots", "unstable_share", *_PROMISES), "1")


def summary_row(summary: Summary) -> Row:
    rates = {promise.name: promise.rate for promise in summary.promises}
    return {
        "verdict": summary.verdict,
        **{name: getattr(summary, name) for name in _SUMMARY_UNITS},
        "infeasible_slots": summary.statuses.get("infeasible", 0),
        "unstable_share": summary.outcomes["unstable"] / (summary.slots * summary.samples),
        **{column: rates.get(name, math.nan) for column, name in _PROMISES.items()},
        "reason": " ".join(summary.findings) or _condition(summary),
    }


def _condition(summary: Summary) -> str:
    """Of a pass that rests on a DG beyond its rating, which no figure of the table shows."""
    return f"It holds {only_if(*summary.overloads)}." if summary.overloads else ""


def failed_row(error: BaseException | str) -> Row:
    reason = str(error) if isinstance(error, InputError | str) else f"{type(error).__name__}: {error}"
    return {"verdict": ERROR, **dict.fromkeys(FIGURES, math.nan), "reason": reason}


def as_frame(rows: Sequence[Row]) -> "pd.DataFrame":
    """A column holds numbers or else text, so a list of events is spelt as JSON."""
    import pandas as pd

    def column(values: list[Any]) -> list[Any]:
        return values if all(type(v) in (int, float) for v in values) else list(map(shown, values))

    return pd.DataFrame({name: column([row[name] for row in rows]) for name in rows[0]})


def write_hdf5(table: "pd.DataFrame", study: Study, path: Path) -> None:
    with published(path) as target, new_file(target) as (file, _):
        file.attrs.update(
            format="microgrid-testbed sweep",
            format_version=1,
            study=json.dumps(study.shared | {"grid": study.grid}),
        )
        point = file.create_dataset("point", data=np.arange(len(table)), fletcher32=True)
        point.make_scale("point")
        point.attrs["units"] = "1"
        for name, values in table.items():
            if values.dtype.kind in "iuf":
                column = file.create_dataset(name, data=values.to_numpy(), fletcher32=True)
            else:
                texts = [str(value).replace("\0", "?") for value in values]
                column = file.create_dataset(name, data=texts, dtype=h5py.string_dtype())
            if name not in study.grid:  # a setting's unit is in its name
                column.attrs["units"] = FIGURES.get(name, "1")
            column.dims[0].attach_scale(point)
