"""Figures 3 to 8 and the time-domain picture, each drawn from the tables that are saved beside it."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from studies.output import BLACK, BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION, new_figure
from studies.paper._line_dynamics import DISPATCHES, PLANTS
from studies.paper._setting import LABELS, SHOWN_DEGREE, paper_grid

Tables = Mapping[str, pd.DataFrame]

_COLOUR = {0: BLACK, 1: GREY, 2: SKY, 3: VERMILION, 4: ORANGE, 5: GREEN, 6: PURPLE}
_ETA, _DENSITY = r"stability index $\eta$ (1/s)", "density (s)"


def _label(case: int) -> str:
    return f"Case {case}: {LABELS[case]}"


def _legend(axes: Axes, where: Any = "upper left") -> None:
    axes.legend(frameon=False, fontsize="small", loc=where)


def _bars(axes: Axes, value: pd.Series, density: pd.Series, **style: Any) -> None:
    axes.fill_between(value, density, step="mid", linewidth=0, alpha=0.45, **style)
    axes.set_ylim(bottom=0)
    axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.ticklabel_format(axis="x", useOffset=False)


def _convergence(tables: Tables) -> Figure:
    table, risk = tables["figure3"], paper_grid().case.risk
    figure, (rates, met) = new_figure(1, 2, (8, 3))
    rates.plot(table["iterate"], table["abscissa"], "s-", label="spectral abscissa")
    rates.plot(table["iterate"], table["eta_quantile"], "o-", label=r"95 % quantile of $\eta$, if stable")
    rates.axhline(risk.eta_max, color=BLACK, linestyle=":", label="bound")
    rates.set(ylabel="rate (1/s)")
    _legend(rates, "upper right")
    met.plot(table["iterate"], table["bound_met_percent"], "o-")
    met.axhline(100 * (1 - risk.beta_eta), color=BLACK, linestyle=":")
    met.set(ylabel="draws that meet the bound (%)")
    for axes in (rates, met):
        axes.set(xlabel="accepted iterate", xticks=table["iterate"])
    return figure


def _before_and_after(tables: Tables) -> Figure:
    figure, (before, after) = new_figure(1, 2, (8, 3))
    for axes, (_, rows) in zip((before, after), tables["figure4"].groupby("series"), strict=True):
        _bars(axes, rows["value"], rows["density"], color=BLUE)
    before.set(title=_label(0), xlabel="spectral abscissa (1/s)", ylabel=_DENSITY)
    after.axvline(paper_grid().case.risk.eta_max, color=BLACK, linestyle=":", label="bound")
    after.set(title=_label(3), xlabel=_ETA, ylabel=_DENSITY)
    _legend(after)
    return figure


def _times(tables: Tables) -> Figure:
    degrees = tables["figure5"].groupby("degree_percent")
    figure, panels = new_figure(1, len(degrees), (9, 3.2), sharey=True, squeeze=False)
    for axes, (degree, rows) in zip(panels[0], degrees, strict=True):
        infeasible = rows["status"] == "infeasible"
        for case in (1, 2, 3):
            own = rows[(rows["case"] == case) & ~infeasible]
            axes.plot(own["gain_multiplier"], own["cpu_s"], "o-", color=_COLOUR[case], label=_label(case))
        lost = rows[infeasible]
        axes.plot(lost["gain_multiplier"], lost["cpu_s"], "x", color=BLACK, label="found infeasible")
        axes.set(title=f"errors of {degree} %", xlabel="gain multiplier", yscale="log")
    panels[0, 0].set(ylabel="CPU time of a dispatch (s)")
    figure.legend(
        *panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    return figure


def _densities(tables: Tables, styles: dict[int, str]) -> Figure:
    rows = tables["figures6_7"].query(f"degree_percent == {SHOWN_DEGREE}")
    figure, axes = new_figure(size=(7, 3.2))
    for case, style in styles.items():
        axes.plot(rows["eta"], rows[f"case {case}"], style, color=_COLOUR[case], label=_label(case))
    _bars(axes, rows["eta"], rows["monte carlo"], color=GREY, label="nonlinear Monte Carlo")
    axes.set(xlabel=_ETA, ylabel=_DENSITY)
    _legend(axes)
    return figure


def _corrections(tables: Tables) -> Figure:
    figure, panels = new_figure(2, 3, (9, 4.6), sharex="row", sharey="row")
    histograms = tables["figure8"].groupby(["example", "series"])
    for axes, row in zip(panels.flat, tables["corrections"].itertuples(), strict=True):
        rows = histograms.get_group((row.example, row.correction))
        axes.step(rows["value"], rows["density"], where="mid")
        axes.axvline(0, color=BLACK, linestyle=":")
        unit = "kvar" if row.limit.startswith("q_") else "kVA"
        axes.set(xlabel=f"excess over {row.limit} ({unit})", ylabel=f"density (1/{unit})", yscale="log")
        axes.set_title(
            f"{row.example}, {row.correction}: {row.broken_percent:.2f} % beyond", fontsize="medium"
        )
        axes.xaxis.label.set_fontsize("small")
    return figure


def _peaks(rows: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """The frequencies' spread passes through zero in every swing, so only its peaks are drawn."""
    peaks = rows.groupby(rows["t_s"] // 0.25)["frequency_spread_hz"].idxmax()
    return rows.loc[peaks, "t_s"], rows.loc[peaks, "frequency_spread_hz"]


def _line_dynamics(tables: Tables) -> Figure:
    figure, panels = new_figure(1, 3, (10, 3.6), sharex=True, sharey=True)
    swings = tables["line_trajectories"].groupby(["dispatch", "line_dynamics"])
    for row in tables["line_dynamics"].itertuples():
        axes, held = panels[list(DISPATCHES).index(row.dispatch)], row.slot_outcome == "held"
        axes.plot(
            *_peaks(swings.get_group((row.dispatch, row.line_dynamics))),
            "-" if row.line_dynamics else "--",
            color=BLUE if held else VERMILION,
            linewidth=2,
            label=f"{PLANTS[row.line_dynamics]}: {'holds' if held else 'diverges'} ({row.abscissa:+.2f} 1/s)",
        )
        axes.set(title=DISPATCHES[row.dispatch], xlabel="time after a step of the wind (s)", yscale="log")
        axes.legend(frameon=False, fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.2))
    panels[0].set(ylabel="swing between the DGs (Hz)")
    return figure


def _time_domain(tables: Tables) -> Figure:
    figure, axes = new_figure(size=(8, 3.2))
    for case, rows in tables["trajectories"].groupby("case"):
        t, spread = _peaks(rows)
        # Cases 1 to 6 lie on one another; staggered markers show that each is there.
        axes.plot(
            t, spread, "o-", markevery=(3 * case, 18), linewidth=1, color=_COLOUR[case], label=_label(case)
        )
    axes.set(
        xlabel="time after the wind's step (s)", ylabel="DGs' frequency spread, peaks (Hz)", yscale="log"
    )
    figure.legend(loc="outside right center", frameon=False, fontsize="small")
    return figure


FIGURES: dict[str, Callable[[Tables], Figure]] = {
    "figure3": _convergence,
    "figure4": _before_and_after,
    "figure5": _times,
    "figure6": lambda tables: _densities(tables, {3: "-", 2: "--"}),
    "figure7": lambda tables: _densities(tables, {3: "-", 4: "--", 5: "-.", 6: ":"}),
    "figure8": _corrections,
    "time_domain": _time_domain,
    "line_dynamics": _line_dynamics,
}
