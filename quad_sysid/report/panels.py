"""What the figures share: their look, and the kinds of panel."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from quad_sysid.model import CHANNELS, Parameter

MEASURED, MODELLED, USED, MUTED, DOUBTFUL = "#1f63b5", "#d9650f", "#cdebd8", "#566372", "#a4281c"
CHANNEL_LABELS = ("thrust (N)", *(f"{axis} (rad/s²)" for axis in CHANNELS[1:]))
LOOK: dict[str, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.edgecolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.edgecolor": "none",
    "legend.loc": "upper left",
    "agg.path.chunksize": 2000,  # long noisy lines are slow to draw in one piece
}
_MAX_POINTS = 6000
_WIDTH_IN, _PHONE_WIDTH_IN, _PHONE_GAP_IN = 11.0, 4.2, 0.75


@dataclass(frozen=True)
class Plot:
    """A figure and its captions; without a figure, they say why there is none."""

    figure: Figure | None
    captions: list[str]


def new_figure(
    rows: int, columns: int, height_in: float, gaps_in: tuple[float, float], **layout: Any
) -> tuple[Figure, Any]:
    """A figure as wide as the page, and its panels; `gaps_in` parts the rows, then the columns.

    The margins are fixed because automatic layout doubles the time that a report takes.
    """
    figure = Figure((_WIDTH_IN, height_in))
    inner_in = np.array([height_in - 0.8, _WIDTH_IN - 1.05])
    counts = np.array([rows, columns])
    hspace, wspace = counts * gaps_in / np.maximum(inner_in - (counts - 1) * gaps_in, 1.0)
    left, bottom = 0.85 / _WIDTH_IN, 0.5 / height_in
    top, right = [bottom, left] + inner_in / [height_in, _WIDTH_IN]
    figure.subplots_adjust(left, bottom, right, top, wspace, hspace)
    return figure, figure.subplots(rows, columns, squeeze=False, **layout)


def stack_for_a_phone(figure: Figure) -> None:
    """Put the panels one under another, in a figure so narrow that its text stays legible."""
    places = [panel.get_position().bounds for panel in figure.axes]
    heights_in = {place: place[3] * figure.get_figheight() for place in places}  # twins share one
    total_in = sum(heights_in.values()) + _PHONE_GAP_IN * len(heights_in)
    tops_in = 0.3 + np.cumsum([0, *(height + _PHONE_GAP_IN for height in heights_in.values())])
    top_of = dict(zip(heights_in, tops_in, strict=False))
    figure.set_size_inches(_PHONE_WIDTH_IN, total_in)
    for panel, place in zip(figure.axes, places, strict=True):
        height = heights_in[place] / total_in
        panel.set_position((0.19, 1 - top_of[place] / total_in - height, 0.78, height))
        panel.tick_params(labelbottom=True, labelleft=True)
        if legend := panel.get_legend():
            legend.set_bbox_to_anchor(None)
        # In a grid, a panel may have borrowed its labels from the ends of its row and column.
        column = [p for p, at in zip(figure.axes, places, strict=True) if at[0] == place[0]]
        row = [p for p, at in zip(figure.axes, places, strict=True) if at[1] == place[1]]
        panel.set_title(panel.get_title("left") or column[0].get_title("left"))
        panel.set_xlabel(panel.get_xlabel() or column[-1].get_xlabel())
        panel.set_ylabel(panel.get_ylabel() or row[0].get_ylabel())


def scatter(panel: Axes, x: np.ndarray, y: np.ndarray) -> bool:
    """Draw a sample of the finite points, and tell whether there were any."""
    chosen = np.flatnonzero(np.isfinite(x + y))
    if not len(chosen):
        leave_empty(panel, "no data was fitted")
        return False
    # At random, since every n-th sample could beat with a periodic manoeuvre.
    chosen = np.random.default_rng(0).permutation(chosen)[:_MAX_POINTS]
    alpha = float(np.clip(1000 / len(chosen), 0.2, 0.7))
    panel.plot(x[chosen], y[chosen], ".", color=MEASURED, markersize=3, alpha=alpha, mew=0)
    panel.locator_params(nbins=5)
    return True


def agreement(panel: Axes, predicted: np.ndarray, measured: np.ndarray) -> None:
    """Measurement against prediction, with the line on which they are equal."""
    if scatter(panel, predicted, measured):
        middle = float(np.nanmedian(predicted))
        panel.axline((middle, middle), slope=1, color=MODELLED, linewidth=1)


def leave_empty(panel: Axes, why: str) -> None:
    """Words in place of a plot."""
    panel.text(0.5, 0.5, why, ha="center", color=MUTED, transform=panel.transAxes)
    panel.set(xticks=[], yticks=[])


def line_style(parameter: Parameter, text: str) -> dict[str, Any]:
    """How to draw a parameter, so that one that is not usable never looks like one that is."""
    color, dashes = (MODELLED, "-") if parameter.usable else (DOUBTFUL, ":")
    return {"color": color, "linestyle": dashes, "label": f"{text} ({parameter.status})"}


def clock_origin_s(time_s: np.ndarray) -> float:
    """What to take off a log's times for display: a bag's count from 1970."""
    return float(np.floor(time_s[0])) if time_s[0] > 1e5 else 0.0


def clock_label(origin_s: float) -> str:
    """The label of a time axis."""
    return f"s after {origin_s:.0f}" if origin_s else "log time (s)"


def gaps(time_s: np.ndarray) -> np.ndarray:
    """The indices of the samples that do not follow on from the one before."""
    steps_s = np.diff(time_s)
    return np.flatnonzero(np.abs(steps_s / np.median(steps_s) - 1) > 0.5) + 1
