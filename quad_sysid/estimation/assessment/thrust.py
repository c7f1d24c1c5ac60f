"""The thrust curve and the hover command."""

from __future__ import annotations

import numpy as np

from quad_sysid.estimation.assessment.fit_quality import FitQuality
from quad_sysid.estimation.assessment.status import (
    MAX_RELATIVE_STD,
    judged,
)
from quad_sysid.estimation.fitting.terms import THRUST, curve_of
from quad_sysid.estimation.prepare.excitation import MANOEUVRES
from quad_sysid.model import Parameter
from quad_sysid.physics.thrust_curve import TYPICAL_THRUST_EXPONENT, ThrustCurve
from quad_sysid.vehicle import GRAVITY_M_S2, command_from_signal

_FLOWN_PERCENTILES = (1, 99)  # of the lagged signals; the rest are spikes
_MAX_END_STD = 0.8 * MAX_RELATIVE_STD  # the range is cut a little inside what would fail the curve
# The slope's error also passes into the inertias, which are judged on their own.
_MAX_SLOPE_STD = 1.5 * MAX_RELATIVE_STD
_MIN_THRUST_SPAN = 0.25  # share of the mean thrust; a narrower range is a point, not a curve
_ACCELEROMETER_BIAS = 0.005  # share of the hover command: the bias looks like thrust
_MAX_HOVER_STD = 0.03  # relative; it is about 5% of the weight
_HOVER_RANGE_MARGIN = 0.03  # relative; by which hover may lie outside the signals flown
_CURRENT_S = 10.0  # the flight that shows the present hover signal
_HOVER_PIECES = 5  # whose scatter gives the deviation of a hover without a curve
_EXPONENT_ERROR = 0.25  # relative error of the hover signal, per g that the typical curve bridges
_HOVER_LOADS_G = (0.7, 1.3)  # impacts beyond these must not inflate that error
_MIN_LOAD_G = 0.1  # keeps the division finite


def seen_signals(quality: FitQuality) -> np.ndarray:
    """The lowest and highest signal flown, less any ends at which thrust is vague."""
    lagged = quality.dynamics.motor_signals(quality.coefficients)[quality.used[:, THRUST]]
    flown = np.clip(np.percentile(lagged, _FLOWN_PERCENTILES), 0, 1)
    signals = np.linspace(flown[0], flown[1], 41)
    thrust, std = quality.uncertainty.of(lambda c: _curve(quality, c).thrust_n(signals))
    known = signals[std <= _MAX_END_STD * thrust]
    return known[[0, -1]] if len(known) > len(signals) / 2 else flown


def thrust_curve(quality: FitQuality, signal_range: np.ndarray) -> Parameter:
    """The polynomial, judged over `signal_range`."""
    if THRUST not in quality.unexplained:
        return quality.missing("thrust_curve", THRUST)
    center, bias = quality.dynamics.curve_center, quality.bias(THRUST)
    value, std = quality.uncertainty.of(lambda c: _curve(quality, c).about(0.0).coefficients)
    slope, slope_std = quality.uncertainty.of(lambda c: _curve(quality, c).k1)
    # A bias in slope or curvature about the centre moves all three coefficients.
    std = np.hypot(std, 2 * bias * abs(slope) * np.array([center, 2, 1 / center]))
    signals = np.linspace(signal_range[0], signal_range[1], 9)
    thrust, thrust_std = quality.uncertainty.of(lambda c: _curve(quality, c).thrust_n(signals))
    doubt = quality.doubt(THRUST)
    if thrust.min() <= 0 or slope <= 0 or np.diff(thrust)[1:].min() <= 0:
        doubt = "The fitted thrust does not rise with the command. Check the motor mapping."
    precise = (thrust_std <= MAX_RELATIVE_STD * thrust).all()
    precise &= np.hypot(slope_std, bias * slope) <= _MAX_SLOPE_STD * slope
    precise &= np.ptp(thrust) > _MIN_THRUST_SPAN * thrust.mean()
    return judged("thrust_curve", value, std, precise, doubt, MANOEUVRES["thrust"])


def hover_command(
    quality: FitQuality, signal_range: np.ndarray, curve_is_known: bool, current: bool
) -> Parameter:
    """The hover command over the whole flight, or, if `current`, at its end."""
    vehicle, drift = quality.vehicle, quality.drift
    if curve_is_known:
        signal, signal_std = quality.uncertainty.of(
            lambda c: _curve(quality, c).hover_signal(vehicle)
        )
        thrust_std = drift.latest_std if current else drift.efficiency.std()
        signal_std = np.hypot(signal_std, signal * thrust_std / TYPICAL_THRUST_EXPONENT)
    else:
        signal, signal_std = _mean_hover_signal(quality, current)
    factor = vehicle.thrust_model_factor or 0.0
    value = np.asarray(command_from_signal(signal, factor))
    std = command_from_signal(signal + signal_std, factor) - value
    std = np.hypot(std, _ACCELEROMETER_BIAS * value)
    low, high = signal_range * [1 - _HOVER_RANGE_MARGIN, 1 + _HOVER_RANGE_MARGIN]
    remedy = "Hover for a few seconds, clear of the ground."
    seen = low <= signal <= min(high, 1.0)
    doubt = "" if seen else f"It lies outside the commands that were flown. {remedy}"
    return judged("hover_command", value, std, std <= _MAX_HOVER_STD * value, doubt, remedy)


def _mean_hover_signal(quality: FitQuality, current: bool) -> tuple[float, float]:
    """The mean signal, scaled to 1 g by a typical curve; and its standard deviation."""
    used = np.flatnonzero(quality.used[:, 0])
    if current:
        used = used[-round(_CURRENT_S / quality.dynamics.grid.step_s) :]
    signals = quality.dynamics.grid.signals[used].mean(axis=1)
    loads_g = quality.dynamics.measured[used, 0] / (quality.vehicle.mass * GRAVITY_M_S2)
    columns = np.column_stack([np.maximum(signals, 0) ** TYPICAL_THRUST_EXPONENT, loads_g])
    pieces = np.array_split(columns, _HOVER_PIECES)
    power, load_g = np.array([piece.mean(axis=0) for piece in pieces]).T
    hovers = (power / np.maximum(load_g, _MIN_LOAD_G)) ** (1 / TYPICAL_THRUST_EXPONENT)
    bridged_g = abs(load_g.mean() - 1) + np.var(loads_g.clip(*_HOVER_LOADS_G))
    scatter = hovers.std(ddof=1) / np.sqrt(_HOVER_PIECES - 1)
    return hovers.mean(), np.hypot(scatter, _EXPONENT_ERROR * hovers.mean() * bridged_g)


def _curve(quality: FitQuality, coefficients: dict[str, float]) -> ThrustCurve:
    return curve_of(coefficients, quality.dynamics.curve_center)
