"""The report's figures."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from quad_sysid.estimation.fit import Traces
from quad_sysid.model import CHANNELS, Model
from quad_sysid.vehicle import GRAVITY_M_S2

_LABELS = ("thrust (N)", *(f"{axis} (rad/s²)" for axis in CHANNELS[1:]))


def figures(model: Model, traces: Traces) -> Iterator[tuple[str, Figure]]:
    """Each figure with its heading."""
    yield "Timeline: the data used is shaded", _timeline(traces)
    yield "Motor lag and thrust", _thrust(model, traces)
    yield "Torque against angular acceleration", _torque(traces)
    if np.isfinite(traces.held_out).any():
        yield "Held-out prediction", _held_out(traces)


def _panels(rows: int, columns: int, height_in: float) -> tuple[Figure, np.ndarray]:
    figure = Figure((11, height_in), constrained_layout=True)
    return figure, np.ravel(figure.subplots(rows, columns))


def _scatter(panel: Axes, x: np.ndarray, y: np.ndarray, x_label: str, y_label: str) -> None:
    panel.plot(x, y, ".", markersize=2, alpha=0.3)
    panel.set(xlabel=x_label, ylabel=y_label)
    if not np.isfinite(x + y).any():
        panel.text(0.5, 0.5, "not fitted", ha="center", transform=panel.transAxes)


def _timeline(traces: Traces) -> Figure:
    figure, panels = _panels(4, 1, 6)
    time_s, label = traces.time_s, "time on the log's clock (s)"
    if traces.log_index.any():
        time_s = np.arange(len(time_s)) * np.median(np.diff(time_s))
        label = "time, with the logs end to end (s)"
    for panel, measured, used, name in zip(
        panels, traces.measured.T, traces.used.T, _LABELS, strict=True
    ):
        panel.plot(time_s, measured, linewidth=0.6)
        low, high = np.percentile(measured, [0.2, 99.8])  # a crash must not set the scale
        low, high = low - 0.2 * (high - low), high + 0.2 * (high - low) + 1e-9
        panel.fill_between(time_s, low, high, where=used, color="tab:green", alpha=0.15)
        panel.set(ylabel=name, ylim=(low, high))
    panels[-1].set_xlabel(label)
    return figure


def _thrust(model: Model, traces: Traces) -> Figure:
    figure, (sweep, unlagged, lagged, match, curve, hover) = _panels(2, 3, 6.5)
    used = traces.used[:, 0]
    thrust_n, signals = traces.measured[used, 0], traces.signals[used]
    sweep.semilogx(traces.sweep_time_constants_s, traces.sweep_error)
    sweep.set(xlabel="motor time constant (s)", ylabel="error, relative to the smallest")
    raw = traces.unlagged_signals[used]
    _scatter(unlagged, (raw**2).mean(axis=1), thrust_n, "signal², lag ignored", _LABELS[0])
    _scatter(lagged, (signals**2).mean(axis=1), thrust_n, "signal², lag modelled", _LABELS[0])
    _scatter(match, traces.predicted[used, 0], thrust_n, "predicted thrust (N)", "measured (N)")
    if coefficients := model.parameters["thrust_curve"].value:
        full = np.linspace(0, 1)
        curve.plot(full, np.polyval(coefficients[::-1], full))
        curve.axvspan(*model.details["thrust_range"]["signal"], color="tab:green", alpha=0.15)
    curve.set(xlabel="signal (seen range shaded)", ylabel="thrust per rotor (N)")
    imbalance_n = np.abs(thrust_n - model.vehicle.mass * GRAVITY_M_S2)
    hover.hist(signals[imbalance_n <= np.percentile(imbalance_n, 5)].mean(axis=1), bins=30)
    hover.locator_params(axis="x", nbins=4)
    hover.set(xlabel="signal in the 5% nearest to hover", ylabel="samples")
    return figure


def _torque(traces: Traces) -> Figure:
    figure, panels = _panels(1, 3, 3.3)
    names = ("roll torque (N m)", "pitch torque (N m)", "signed thrust sum (N)")
    for axis, (panel, name) in enumerate(zip(panels, names, strict=True)):
        used = traces.used[:, axis + 1]
        _scatter(
            panel,
            traces.measured[used, axis + 1],
            traces.torque[used, axis],
            _LABELS[axis + 1],
            name,
        )
    return figure


def _held_out(traces: Traces) -> Figure:
    figure, panels = _panels(1, 4, 2.9)
    for panel, predicted, measured, name in zip(
        panels, traces.held_out.T, traces.measured.T, _LABELS, strict=True
    ):
        _scatter(panel, predicted, measured, f"predicted {name}", "measured")
    return figure
