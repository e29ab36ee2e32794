"""The picture of a profile as it was understood."""

from textwrap import shorten

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from scenarios.base import SLOT, Times
from scenarios.profiles import Profile, Track
from scenarios.tables import DRIVES
from studies.output import BLUE, ORANGE, VERMILION, new_figure

_MOST_PANELS = 8


def draw_profile(profile: Profile) -> Figure:
    tracks = profile.tracks[:_MOST_PANELS]
    figure, panels = new_figure(len(tracks), 1, (10, 1 + 1.8 * len(tracks)), sharex=True, squeeze=False)
    title = profile.name
    if len(tracks) < len(profile.tracks):
        title += f", the first {len(tracks)} of {len(profile.tracks)} columns in use"
    figure.suptitle(title, parse_math=False)
    for track, axes in zip(tracks, panels[:, 0], strict=True):
        _draw_track(axes, np.append(profile.time, profile.time[-1] + SLOT), track)
    locator = AutoDateLocator()
    panels[-1, 0].xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    panels[-1, 0].set_xlabel("time (UTC)")
    return figure


def _draw_track(axes: Axes, edges: Times, track: Track) -> None:
    time = np.repeat(edges, 2)[1:-1]  # each slot is a level from its start to its end
    for source, label, colour, order in zip(
        track.sources, ("actual", "forecast"), (BLUE, ORANGE), (3, 2), strict=False
    ):
        percent = np.where(source.series.measured, 100 * source.series.value, np.nan)
        axes.plot(time, np.repeat(percent, 2), color=colour, lw=1, label=label, zorder=order)
    if not track.measured.all():
        gaps, frame = np.repeat(~track.measured, 2), axes.get_xaxis_transform()
        axes.fill_between(time, 0, 1, where=gaps, transform=frame, color=VERMILION, alpha=0.2, label="gap")
    base = "its peak" if track.sources[0].unit == "peak" else "nominal" if track.feed.is_load else "rating"
    role, header = track.feed.role, shorten(track.header, 70, placeholder=" ...")
    title = f"{DRIVES[role.kind]} power from {header}" if track.feed.is_weather else f"{role}: {header}"
    axes.set_title(title, loc="left", fontsize="medium", parse_math=False)
    axes.set_ylabel(f"% of {base}")
    axes.set_ylim(bottom=min(0, axes.get_ylim()[0]))
    axes.legend(
        frameon=False, fontsize="small", ncols=3, loc="lower right", bbox_to_anchor=(1, 1), borderpad=0
    )
