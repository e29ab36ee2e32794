"""The picture of an error model's calibration."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scenarios.base import History
from scenarios.uncertainty import ErrorModel, thinned_rows
from studies.inputs._fit_calibration import LEVELS, LOAD, RENEWABLES, THIRDS, Calibration, calibrations
from studies.output import BLUE, GREY, SKY, VERMILION, new_figure

_LABELS = {
    RENEWABLES: {
        "xlabel": "mean forecast (% of rating)",
        "ylabel": "error summed over sites (% of one rating)",
    },
    LOAD: {"xlabel": "load forecast (% of nominal)", "ylabel": "error of the load (% of nominal)"},
}


def calibration_figure(model: ErrorModel, rows: History, most: int, title: str) -> Figure:
    """The model against three or more consecutive rows, of which `most` are drawn."""
    adaptation, kept = model.adapted(rows), thinned_rows(len(rows), most)
    return draw_calibration(
        calibrations(model, rows[kept], adaptation[kept] if adaptation else None, apart=False), title
    )


def draw_calibration(series: dict[str, Calibration], title: str) -> Figure:
    """A row of panels for the renewables' sum, and one for the load."""
    shown = [name for name in _LABELS if name in series]
    figure, panels = new_figure(
        len(shown), 3, (12, 0.4 + 3.8 * len(shown)), width_ratios=[2, 1, 1], squeeze=False
    )
    figure.suptitle(f"{title} ({len(series[shown[0]].error):,} rows)", parse_math=False)
    for name, row in zip(shown, panels, strict=True):
        for draw, axes in zip((_draw_band, _draw_tails, _draw_thirds), row, strict=True):
            draw(axes, series[name])
            axes.legend(frameon=False, fontsize="small", loc="upper left", ncols=2)
        row[0].set(**_LABELS[name])
    return figure


def _draw_band(axes: Axes, scored: Calibration) -> None:
    level, error = 100 * scored.forecast, 100 * scored.error
    groups = np.array_split(np.argsort(level), min(25, len(level)))
    centres = [level[rows].mean() for rows in groups]
    band = 100 * np.array([scored.quantiles[rows].mean(axis=0) for rows in groups]).T
    missed = scored.beyond[:, 1:3].any(axis=1)
    axes.scatter(level[~missed], error[~missed], s=4, color=GREY, alpha=0.4, lw=0, label="inside its band")
    axes.scatter(
        level[missed], error[missed], s=12, color=VERMILION, marker="x", lw=0.7, label="outside its band"
    )
    for (low, high), style, label in (((1, 2), "-", "mean 5-95 % band"), ((0, 3), "--", "mean 1-99 % band")):
        axes.plot(centres, band[low], style, color=BLUE, label=label)
        axes.plot(centres, band[high], style, color=BLUE)
    axes.margins(y=0.2)


def _draw_tails(axes: Axes, scored: Calibration) -> None:
    promised = [100 * min(level, 1 - level) for level in LEVELS]
    observed, place = 100 * scored.tails, np.arange(len(LEVELS))
    axes.bar_label(axes.bar(place - 0.2, observed, 0.4, color=BLUE, label="observed"), fmt="%.1f")
    axes.bar(place + 0.2, promised, 0.4, color="white", edgecolor=GREY, hatch="///", label="promised")
    axes.set_xticks(place, [f"{'below' if level < 0.5 else 'above'}\n{100 * level:g} %" for level in LEVELS])
    axes.set(xlabel="quantile", ylabel="errors in the tail (%)", ylim=(0, 1.3 * max(*observed, *promised)))


def _draw_thirds(axes: Axes, scored: Calibration) -> None:
    below, above = 100 * scored.misses.T
    axes.bar(THIRDS, below, 0.6, color=BLUE, label="below")
    top = axes.bar(THIRDS, above, 0.6, bottom=below, color=SKY, label="above")
    axes.bar_label(
        top, [f"{total:.1f}" for total in below + above], padding=2, bbox={"color": "white", "pad": 0}
    )
    axes.axhline(10, color="black", linestyle=":", label="promised", zorder=0)
    axes.set(xlabel="third of the forecasts", ylabel="errors outside the 5-95 % band (%)")
    axes.set_ylim(0, 1.35 * max(10, *(below + above)))
