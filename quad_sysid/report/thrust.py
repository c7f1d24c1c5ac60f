"""The paper's figures on motor lag, thrust and hover."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from quad_sysid.estimation.fit import Traces
from quad_sysid.estimation.paper import HOVER_PERCENTILE, near_hover
from quad_sysid.model import Model
from quad_sysid.physics.thrust_curve import ThrustCurve
from quad_sysid.report import panels as look
from quad_sysid.vehicle import command_from_signal

_TITLES_AND_CAPTIONS = {
    "Error against time constant": "A deep, narrow valley means that the flight fixes the motors' "
    "time constant; a flat line, that it does not.",
    "Lag ignored": "Thrust against the raw commands: the motors' lag opens the curve into loops.",
    "Lag modelled": "The same against the lagged commands: with the right lag, the loops close.",
    "Predicted and measured thrust": "The nearer the points lie to the line, the better the fit.",
    "Thrust curve": "One rotor's thrust. Outside the green range it is extrapolated.",
    "Hover": f"Commands in the {HOVER_PERCENTILE}% of samples whose thrust is nearest the weight.",
}


def thrust_plot(model: Model, traces: Traces) -> look.Plot:
    """Six lettered panels."""
    figure, panels = look.new_figure(2, 3, 6.3, (0.8, 0.8))
    sweep, unlagged, lagged, match, curve, hover = panels.ravel()
    used = traces.used[:, 0]
    thrust_n = traces.measured[used, 0]
    _sweep(sweep, model, traces)
    lagged.sharex(unlagged)
    for panel, signals in ((unlagged, traces.unlagged_signals), (lagged, traces.signals)):
        look.scatter(panel, (signals[used] ** 2).mean(axis=1), thrust_n)
        panel.set(xlabel="mean squared motor signal", ylabel="measured thrust (N)")
    look.agreement(match, traces.predicted[used, 0], thrust_n)
    match.set(xlabel="predicted thrust (N)", ylabel="measured thrust (N)")
    _curve(curve, model)
    _hover(hover, model, thrust_n, traces.signals[used])
    captions = []
    for letter, panel, title in zip("abcdef", panels.ravel(), _TITLES_AND_CAPTIONS, strict=True):
        panel.set_title(f"({letter}) {title}")
        captions.append(f"({letter}) {_TITLES_AND_CAPTIONS[title]}")
    return look.Plot(figure, captions)


def _sweep(panel: Axes, model: Model, traces: Traces) -> None:
    panel.semilogx(1e3 * traces.sweep_time_constants_s, traces.sweep_error, color=look.MEASURED)
    panel.xaxis.set_major_formatter("{x:g}")
    # From zero, so that a ripple does not look like a valley.
    panel.set_ylim(0, 1.25 * max(1.6, *traces.sweep_error[np.isfinite(traces.sweep_error)]))
    panel.set(xlabel="motor time constant (ms)", ylabel="error over the smallest error")
    fitted = model.parameters["motor_time_constant"]
    if fitted.value is None:
        panel.legend([], [], title="not identified")
    else:
        value_ms = 1e3 * fitted.value
        panel.axvline(value_ms, ymax=0.85, **look.line_style(fitted, f"{value_ms:.1f} ms"))
        panel.legend()


def _curve(panel: Axes, model: Model) -> None:
    panel.set(xlabel="motor signal", ylabel="thrust per rotor (N)")
    fitted = model.parameters["thrust_curve"]
    if fitted.value is None:
        look.leave_empty(panel, "not identified")
        return
    low, high = model.details["thrust_range"]["signal"]
    curve = ThrustCurve(*fitted.value)
    whole, seen = np.linspace(0, 1), np.linspace(low, high)
    panel.axvspan(low, high, color=look.USED, label=f"seen: {low:.2f} to {high:.2f}")
    panel.plot(whole, curve.thrust_n(whole), "--", color=look.MUTED, linewidth=0.8)
    panel.plot(seen, curve.thrust_n(seen), linewidth=2, **look.line_style(fitted, "curve"))
    panel.set_xlim(0, 1)
    panel.legend()


def _hover(panel: Axes, model: Model, thrust_n: np.ndarray, signals: np.ndarray) -> None:
    panel.set(xlabel="mean motor command", ylabel="samples")
    if not len(thrust_n):
        look.leave_empty(panel, "no data was fitted")
        return
    hovering = signals[near_hover(thrust_n, model.vehicle.mass)]
    commands = command_from_signal(hovering, model.vehicle.thrust_model_factor or 0.0)
    panel.hist(commands.mean(axis=1), bins=30, color=look.MEASURED, alpha=0.7)
    panel.locator_params(axis="x", nbins=4)
    panel.margins(y=0.2)
    fitted = model.parameters["hover_command"]
    if fitted.value is not None:
        panel.axvline(fitted.value, ymax=0.85, **look.line_style(fitted, f"{fitted.value:.3f}"))
        panel.legend()
