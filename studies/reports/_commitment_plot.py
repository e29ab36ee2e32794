"""Who ran when, and why."""

from itertools import cycle

import numpy as np
from matplotlib.figure import Figure

from scenarios.plant import Switchables
from scenarios.schema import unit_name
from studies.output import BLACK, BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION, YELLOW, plot_names
from studies.reports._drawing import band, legend_beside, time_panels
from studies.reports._view import RunView

_USUAL = {"energy": BLUE, "power": ORANGE, "minimum time": GREY, "cost": SKY}
_ASKED, _UNSTATED, _PALE = "the controller asked for it", "not stated", "#c8c8c8"  # no causes of ours
_FURTHER = (VERMILION, PURPLE, YELLOW, BLACK)
_BAR = 0.7  # of a row


def commitment_figure(view: RunView) -> Figure:
    """A row for each switchable DG. Where a step covers several slots, each cause fills its share of it."""
    dgs = np.flatnonzero(Switchables.of(view.case).present).tolist()
    figure, (axes,) = time_panels(view, (max(1.1 + 0.36 * (len(dgs) + 1), 2.2),))
    running = view["slots/running"][:, dgs] > 0
    why = view["slots/why_running"][:, dgs]
    why = np.where(running & (why == ""), _ASKED if view.experiment.control else _UNSTATED, why)
    colours = _USUAL | {_ASKED: _PALE, _UNSTATED: _PALE}
    colours |= zip(sorted(set(why[running]) - set(colours)), cycle(_FURTHER))

    named: set[str] = set()
    for row in range(len(dgs)):
        edge = np.full(len(view.step_edges) - 1, row + _BAR / 2)
        for cause, colour in colours.items():
            height = _BAR * view.mean((why[:, row] == cause).astype(float))
            if height.any():
                label = None if cause in named else plot_names([cause])[0]
                band(axes, view, edge - height, edge, facecolor=colour, label=label)
                named.add(cause)
            edge = edge - height
    slots, rows = np.nonzero(view["plant/started"][:, dgs])
    if slots.size and view.slots_a_step == 1:
        axes.plot(view.step_edges[slots], rows - _BAR / 2, "v", color=BLACK, markersize=5, label="start")
    base = np.full(len(view.step_edges) - 1, len(dgs) + _BAR / 2)
    band(axes, view, base - _BAR * view.mean((~running.any(axis=1)).astype(float)), base, facecolor=GREEN)

    names = plot_names(view.case.names("dg"))
    axes.set_yticks(range(len(dgs) + 1), [*(unit_name(names, i) for i in dgs), "all of them off"])
    axes.set_ylim(len(dgs) + 0.6, -0.6)
    axes.grid(False, axis="y")
    if named:
        legend_beside(axes)
    return figure
