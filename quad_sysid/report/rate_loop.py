"""PX4's rate loop: as flown, as predicted, and under the gains that we propose."""

from __future__ import annotations

import math
from html import escape

import numpy as np
from matplotlib.axes import Axes

from quad_sysid.rate_loop.loop import FREQUENCIES_HZ, STEP_LINE, STEP_TIMES_S, Loop, step_of
from quad_sysid.rate_loop.record import FlownAxis
from quad_sysid.report import panels as look
from quad_sysid.tuning import CAUTION, Tuning
from quad_sysid.tuning.design import AxisTuning
from quad_sysid.tuning.figures import with_gains
from quad_sysid.tuning.text import LEGEND, comparison, verdict

_PROPOSED = "#1b7a4b"
_BAND_HZ = (0.2, 20.0)
_RISE_TIMES_SHOWN = 5


def tuning_tables(tuning: Tuning) -> str:
    """Each axis's verdict, with the present loop beside the proposed one."""
    notes = [LEGEND, tuning.thrust_advice, CAUTION] if tuning.accepted else []
    columns = "".join(_column(name, axis) for name, axis in tuning.axes.items())
    return f'<div class="tuning">{columns}</div>' + "".join(
        f'<p class="muted">{escape(note)}</p>' for note in notes
    )


def _column(name: str, axis: AxisTuning) -> str:
    table = ""
    if rows := comparison(name, axis):
        heading = "".join(f"<th>{cell}</th>" for cell in rows[0])
        body = "".join(
            f'<tr><th scope="row">{escape(label)}</th><td>{old}</td><td>{new}</td></tr>'
            for label, old, new in rows[1:]
        )
        table = f"<table><thead><tr>{heading}</tr></thead><tbody>{body}</tbody></table>"
    return f"<div>{table}<p>{escape(verdict(name, axis))}</p></div>"


def rate_loop_plot(tuning: Tuning) -> look.Plot:
    """For each axis that has a model, its step response and its frequency response."""
    known = {name: axis for name, axis in tuning.axes.items() if axis.flown}
    if not known:
        return look.Plot(None, [])
    figure, rows = look.new_figure(len(known), 3, 0.5 + 2.1 * len(known), (0.75, 0.75))
    for (name, axis), (step, gain, phase) in zip(known.items(), rows, strict=True):
        assert axis.flown and axis.present
        _draw_flown(axis.flown, step, gain, phase)
        _draw(axis.flown.loop, step, gain, phase, color=look.MODELLED, label="present, predicted")
        if axis.proposed and axis.proposed is not axis.present:
            loop = with_gains(axis.flown.loop, axis.proposed.gains)
            _draw(loop, step, gain, phase, color=_PROPOSED, label="proposed, predicted")
        shown_s = min(_RISE_TIMES_SHOWN * axis.present.rise_time_s, STEP_TIMES_S[-1])
        step.axhline(1, color=look.MUTED, linewidth=0.5)
        step.set(title=name.capitalize(), xlabel="s after a step", ylabel="rate / setpoint")
        step.set_xlim(0, shown_s)
        step.legend(loc="lower right")
        gain.set(xlabel="Hz", ylabel="gain", xscale="log", xlim=_BAND_HZ)
        phase.set(xlabel="Hz", ylabel="phase (deg)", xscale="log", xlim=_BAND_HZ, ylim=(-270, 20))
        for panel in (gain, phase):
            panel.xaxis.set_major_formatter("{x:g}")
    errors = [
        f"{name} to {axis.flown.setpoint_error:.0%}"
        for name, axis in known.items()
        if axis.flown and axis.flown.setpoint_error is not None
    ]
    captions = [
        "From the rate setpoint to the body rate. The dots are the vehicle's measured response, "
        "under PX4's gains, at the frequencies that the flight excited. The flown step follows "
        "from them, and from the model beyond them.",
        f"From the recorded setpoints, the model predicts {', '.join(errors)} of the flown rate."
        if errors
        else "No recorded rate setpoints could be held against the model.",
    ]
    return look.Plot(figure, captions)


def _draw(loop: Loop, step: Axes, gain: Axes, phase: Axes, color: str, label: str) -> None:
    step.plot(STEP_TIMES_S, loop.step(), color=color, linewidth=1.3, label=label)
    gain.plot(FREQUENCIES_HZ, np.abs(loop.closed()), color=color, linewidth=1.3)
    phase.plot(FREQUENCIES_HZ, np.degrees(np.unwrap(np.angle(loop.closed()))), color=color, lw=1.3)


def _draw_flown(axis: FlownAxis, step: Axes, gain: Axes, phase: Axes) -> None:
    frequencies_hz, loop = axis.frequencies_hz, axis.loop
    ratios = axis.response / loop.closed(1j * math.tau * frequencies_hz)
    knots_hz = np.concatenate([[0.0], frequencies_hz, [1.5 * frequencies_hz[-1]]])
    correction = np.interp(STEP_LINE.imag / math.tau, knots_hz, np.concatenate([[1], ratios, [1]]))
    flown = step_of(loop.closed(STEP_LINE) * correction)
    step.plot(STEP_TIMES_S, flown, color=look.MEASURED, linewidth=3, alpha=0.5, label="as flown")
    angles_deg = (np.angle(axis.response, deg=True) - 45) % -360 + 45
    for panel, values in ((gain, np.abs(axis.response)), (phase, angles_deg)):
        panel.plot(frequencies_hz, values, "o", color=look.MEASURED, markersize=4, zorder=3)
