"""The whole flight, with the data that each channel's fit used."""

from __future__ import annotations

import numpy as np

from quad_sysid.estimation.fit import Traces
from quad_sysid.model import Model
from quad_sysid.report import panels as look


def timeline_plot(model: Model, traces: Traces) -> look.Plot:
    """A row for each channel and a column for each log, on that log's own clock."""
    logs, counts = np.unique(traces.log_index, return_counts=True)
    widths = np.maximum(counts / counts.max(), 0.3)
    figure, panels = look.new_figure(
        4,
        len(logs),
        5.4,
        (0.14, 0.2),
        sharex="col",
        sharey="row",
        gridspec_kw={"width_ratios": widths},
    )
    for log, column in zip(logs, panels.T, strict=True):
        rows = traces.log_index == log
        origin_s = look.clock_origin_s(traces.time_s[rows])
        time_s = traces.time_s[rows] - origin_s
        gaps = look.gaps(time_s)
        time_s = np.insert(time_s, gaps, time_s[gaps])
        measured = np.insert(traces.measured[rows], gaps, np.nan, axis=0)
        used = np.insert(traces.used[rows], gaps, False, axis=0)
        for channel, panel in enumerate(column):
            panel.plot(time_s, measured[:, channel], color=look.MEASURED, linewidth=0.6)
            edges = np.flatnonzero(np.diff(used[:, channel], prepend=False, append=False))
            spans_s = [(time_s[a], time_s[b - 1] - time_s[a]) for a, b in edges.reshape(-1, 2)]
            panel.broken_barh(
                spans_s, (0, 1), facecolor=look.USED, transform=panel.get_xaxis_transform()
            )
            panel.margins(x=0)
        column[-1].set_xlabel(look.clock_label(origin_s))
        if len(logs) > 1:
            column[0].set_title(f"Log {log + 1}")
    for channel, panel in enumerate(panels[:, 0]):
        # A crash must not set the scale.
        low, high = np.nanpercentile(traces.measured[:, channel], [0.3, 99.7])
        margin = 0.25 * (high - low) + 1e-6
        panel.set(ylabel=look.CHANNEL_LABELS[channel], ylim=(low - margin, high + margin))
    figure.align_ylabels()
    captions = ["Measured thrust and angular acceleration. Green marks the data that was fitted."]
    # Names stay out of the figure, whose font lacks most scripts and reads $ as mathematics.
    names = model.details.get("data", {}).get("logs", [])
    if len(names) > 1:
        captions.append("; ".join(f"Log {n} is {name}" for n, name in enumerate(names, 1)) + ".")
    return look.Plot(figure, captions)
