"""Each channel's measured frequency response, beside the model's."""

from __future__ import annotations

import numpy as np

from quad_sysid.estimation.fit import FrequencyResponse, Traces
from quad_sysid.model import CHANNELS, Model
from quad_sysid.report import panels as look

_MIN_COHERENCE = 0.5  # with less, a point shows only noise
_DEVIATIONS = 2


def response_plot(model: Model, traces: Traces) -> look.Plot:
    """A column for each channel with manoeuvres: gain, phase and coherence."""
    if model.method == "paper":
        return look.Plot(None, ["The paper's method measures none. The default method does."])
    if not traces.responses:
        return look.Plot(None, ["The flight has no manoeuvre to measure one on."])
    figure, panels = look.new_figure(
        3, len(traces.responses), 5.2, (0.2, 0.3), sharex=True, sharey="row"
    )
    for (channel, response), column in zip(traces.responses.items(), panels.T, strict=True):
        _draw(column, response)
        column[0].set_title(CHANNELS[channel].capitalize())
        column[2].set_xlabel("frequency (Hz)")
    limits = {"gain": (0, 1.5), "phase (degrees)": (-135, 45), "coherence": (0, 1.05)}
    for panel, (label, ends) in zip(panels[:, 0], limits.items(), strict=True):
        panel.set(ylabel=label, ylim=ends)
    panels[0, 0].legend(ncol=2)
    figure.align_ylabels()
    captions = [
        "How the motion follows the commands at each frequency, with the further terms taken out. "
        f"The bars span {_DEVIATIONS} standard deviations each way.",
        "Coherence is the share of the motion that the commands explain; points under "
        f"{_MIN_COHERENCE} are left out. A gain that rises away from the model is the controller's "
        "answer to gusts or noise. Any departure widens the std, and a clear one gets a warning.",
    ]
    return look.Plot(figure, captions)


def _draw(column: np.ndarray, response: FrequencyResponse) -> None:
    gain, phase, coherence = column
    shown = response.coherence >= _MIN_COHERENCE
    measured, bars = response.measured[shown], _DEVIATIONS * response.noise[shown]
    turns_deg = np.degrees(np.minimum(bars / np.abs(measured), np.pi))
    for panel, part, spans in (
        (gain, np.abs, bars),
        (phase, lambda values: np.angle(values, deg=True), turns_deg),
    ):
        panel.plot(
            response.frequency_hz, part(response.modelled), color=look.MODELLED, label="model"
        )
        points = (response.frequency_hz[shown], part(measured), spans)
        panel.errorbar(*points, fmt=".", color=look.MEASURED, elinewidth=0.8, label="measured")
    coherence.plot(response.frequency_hz, response.coherence, ".-", color=look.MEASURED)
