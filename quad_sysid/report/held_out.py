"""How well the model predicts data that it was not fitted to."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from quad_sysid.estimation.fit import Traces
from quad_sysid.model import CHANNELS, Model
from quad_sysid.quantiles import median_step
from quad_sysid.report import panels as look

_EXCERPT_S = 6.0


def held_out_plot(model: Model, traces: Traces) -> look.Plot:
    """For each scored channel, an excerpt over time and all samples against the measurement."""
    if model.method == "paper":
        return look.Plot(None, ["The paper's method holds no data out. The default method does."])
    scores = model.details.get("validation", {})
    channels = [
        index
        for index, name in enumerate(CHANNELS)
        if name in scores and np.isfinite(traces.held_out[:, index]).any()
    ]
    if not channels:
        return look.Plot(None, ["The flight has no manoeuvre to test a prediction on."])
    figure, panels = look.new_figure(
        len(channels), 2, 2.1 * len(channels), (0.75, 0.8), gridspec_kw={"width_ratios": [3.5, 1]}
    )
    captions = [
        "Each stretch is predicted by a fit that did not see it. The lines show the "
        f"{_EXCERPT_S:.0f} s with the most motion, and the dots the whole flight.",
        "R² (1 is perfect) and RMSE cover all held-out data within the fitted frequency band.",
    ]
    results = []
    for channel, (series, match) in zip(channels, panels, strict=True):
        name = CHANNELS[channel]
        unit = scores[name]["unit"].replace("^2", "²")
        results.append(
            f"{name.capitalize()}: R² {scores[name]['r2']:.4f}, "
            f"RMSE {scores[name]['rmse']:.3g} {unit}"
        )
        series.set_title(results[-1])
        _excerpt(series, traces, channel)
        look.agreement(match, traces.held_out[:, channel], traces.measured[:, channel])
        match.set(xlabel="predicted", ylabel="measured")
    panels[0, 0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncol=2, borderaxespad=0)
    figure.align_ylabels()
    return look.Plot(figure, [*captions, ". ".join(results) + "."])


def _excerpt(panel: Axes, traces: Traces, channel: int) -> None:
    """Chosen by the measurement alone, so that it does not flatter the model."""
    measured, predicted = traces.measured[:, channel], traces.held_out[:, channel]
    tested = np.isfinite(predicted)
    motion = np.where(tested, np.abs(measured - np.median(measured[tested])), 0.0)
    length = round(_EXCERPT_S / median_step(traces.time_s))
    candidates = []
    for stretch in np.split(np.arange(len(motion)), look.gaps(traces.time_s)):
        sums = np.convolve(motion[stretch], np.ones(min(length, len(stretch))), "valid")
        candidates.append((sums.max(), stretch[sums.argmax() :][:length]))
    _, rows = max(candidates, key=lambda candidate: candidate[0])
    log = traces.log_index[rows[0]]
    origin_s = look.clock_origin_s(traces.time_s[traces.log_index == log])
    time_s = traces.time_s[rows] - origin_s
    panel.plot(time_s, measured[rows], color=look.MEASURED, linewidth=1.8, label="measured")
    panel.plot(time_s, predicted[rows], color=look.MODELLED, linewidth=1, label="predicted")
    which = f", log {log + 1}" if traces.log_index.any() else ""
    panel.set(xlabel=look.clock_label(origin_s) + which, ylabel=look.CHANNEL_LABELS[channel])
    panel.margins(x=0)
