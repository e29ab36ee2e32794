"""One figure for each setting that varies: cost, stability and verdict against it."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from studies.output import COLOURS, new_figure, save_figure
from studies.sweeps._folder import plot_name
from studies.sweeps._study import compares_controllers
from studies.sweeps._table import ERROR

_OF_STABILITY = {
    "expected_cost": "Expected cost",
    "measured_decay_rate": "Measured decay rate (1/s)",
    "beyond_bound": "Draws beyond eta_max (%)",
    "passed": "Runs that pass (%)",
}
_OF_CONTROLLERS = {
    "cost_at_equal_charge": "Cost at equal charge",
    "not_served_kwh": "Not served (kWh)",
    "survived": "Outages survived (%)",
    "passed": "Runs that pass (%)",
}
_INSTEAD_OF_OUTAGES = ("running_h", "Generators running (h)")
_REPEATS = ("seed", "day", "start")  # these give the scatter, not the colours
_MOST_TICKS = 12
_LONGEST_LABEL = 28


def draw_plots(table: pd.DataFrame, keys: list[str], folder: Path) -> tuple[Path, ...]:
    varying = [key for key in keys if table[key].nunique() > 1] or keys[:1]
    table = table.assign(
        beyond_bound=100 * table["stability_violation_rate"],
        survived=100 * table["outages_survived"] / table["outages_tried"].where(table["outages_tried"] > 0),
        passed=(100.0 * (table["verdict"] == "pass")).where(table["verdict"] != ERROR),
    )
    panels = _OF_CONTROLLERS if compares_controllers(keys) else _OF_STABILITY
    if "survived" in panels and table["survived"].isna().all():  # no outage was tried
        panels = dict(each if each[0] != "survived" else _INSTEAD_OF_OUTAGES for each in panels.items())
    paths = []
    for key in varying:
        others = [other for other in varying if other != key and other not in _REPEATS]
        colour = next((other for other in others if table[other].nunique() <= len(COLOURS)), None)
        paths.append(folder / plot_name(key))
        _draw(*_with_cost(table, panels, key, varying), key, colour, paths[-1])
    return tuple(paths)


def _with_cost(
    table: pd.DataFrame, panels: dict[str, str], key: str, varying: list[str]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """The weather moves the cost far more than a setting does, so runs are paired by seed and day."""
    repeats, cost = [name for name in varying if name in _REPEATS], next(iter(panels))
    if key in repeats or not repeats:
        return table, panels | {cost: f"{panels[cost]} (case's currency)"}
    extra = table[cost] - table.groupby(repeats)[cost].transform("min")
    label = f"{panels[cost]} (currency)\nabove the cheapest run\nof the same seed and day"
    return table.assign(**{cost: extra}), panels | {cost: label}


def _draw(table: pd.DataFrame, panels: dict[str, str], key: str, colour: str | None, path: Path) -> None:
    figure, axes = new_figure(2, 2, (9, 6.4), sharex=True)
    numeric = table[key].dtype.kind in "iuf"
    codes, names = pd.factorize(table[key])
    table = table.assign(position=table[key] if numeric else codes)
    groups = list(table.groupby(colour, sort=False)) if colour else [("", table)]
    for panel, (column, label) in zip(axes.flat, panels.items(), strict=True):
        lines = []
        for number, (_, rows) in enumerate(groups):
            shift = 0 if numeric else 0.4 * ((number + 0.5) / len(groups) - 0.5)
            lines.append(_series(panel, rows["position"] + shift, rows[column], number, numeric))
        panel.set_ylabel(label)
        panel.ticklabel_format(axis="y", useOffset=False)
        if column == "not_served_kwh":  # where all is served, the axis would magnify the rounding
            top = max(panel.get_ylim()[1], 1)
            panel.set_ylim(-0.04 * top, top)
    axes[1, 1].set_ylim(-4, 104)
    for panel in axes[1]:
        panel.set_xlabel(key)
        _ticks(panel, names, numeric)
    if colour:
        labels = [_short(f"{name}") for name, _ in groups]
        legend = figure.legend(lines, labels, title=colour, loc="outside right upper", frameon=False)
        for text in legend.get_texts():
            text.set_parse_math(False)
    errors = int((table["verdict"] == ERROR).sum())
    missing = f"; {errors} of {len(table)} did not run" if errors else ""
    figure.suptitle(f"Runs (small dots) and their means, by {key}{missing}", fontsize="medium")
    save_figure(figure, path)


def _series(panel: Axes, x: pd.Series, y: pd.Series, number: int, joined: bool) -> Any:
    colour, mean = COLOURS[number], y.groupby(x).mean()
    panel.plot(x, y, ".", color=colour, alpha=0.4, markersize=4)
    style: dict[str, Any] = {
        "linestyle": "-" if joined else "",
        "markersize": 7 if len(mean) <= _MOST_TICKS else 3,
    }
    return panel.plot(mean.index, mean, marker="os^Dv<>p"[number], fillstyle="none", color=colour, **style)[0]


def _ticks(panel: Axes, names: pd.Index, numeric: bool) -> None:
    if numeric:
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=names.dtype.kind != "f"))
        return
    shown = np.arange(0, len(names), -(-len(names) // _MOST_TICKS))
    labels = [_short(names[position]) for position in shown]
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if sum(map(len, labels)) > 36 else {}
    panel.set_xticks(shown, labels, parse_math=False, **slant)
    panel.set_xlim(-0.5, len(names) - 0.5)


def _short(text: str) -> str:
    """Paths and events tend to differ at their ends."""
    return text if len(text) <= _LONGEST_LABEL else "..." + text[3 - _LONGEST_LABEL :]
