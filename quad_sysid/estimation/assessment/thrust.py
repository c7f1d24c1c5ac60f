"""The thrust curve and the hover command."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import uniform_filter1d

from quad_sysid.estimation.assessment.fit_quality import FitQuality
from quad_sysid.estimation.assessment.status import (
    MAX_RELATIVE_STD,
    judged,
    unidentified,
)
from quad_sysid.estimation.fitting.drift import Drift
from quad_sysid.estimation.fitting.terms import THRUST, curve_of
from quad_sysid.estimation.prepare.excitation import MANOEUVRES
from quad_sysid.estimation.prepare.free_flight import NOT_FREE
from quad_sysid.estimation.prepare.grid import Grid
from quad_sysid.model import Parameter
from quad_sysid.physics.thrust_curve import TYPICAL_THRUST_EXPONENT, ThrustCurve
from quad_sysid.quantiles import percentile
from quad_sysid.vehicle import GRAVITY_M_S2, command_from_signal

_FLOWN_PERCENTILES = (1, 99)  # of the lagged signals; the rest are spikes
_FLOWN_STRIDE = 3  # they are smooth, so that many samples tell no more than one
# The range ends where thrust gets vaguer than the first of these that leaves half of it.
_MAX_END_STDS = (0.02, 0.8 * MAX_RELATIVE_STD)
# The slope's error also passes into the inertias, which are judged on their own.
_MAX_SLOPE_STD = 2 * MAX_RELATIVE_STD
_USELESS_SLOPE_STD = 0.3  # relative; such a curve is the prior, not the flight
_MIN_THRUST_SPAN = 0.25  # share of the mean thrust; a narrower range is a point, not a curve
_ACCELEROMETER_BIAS = 0.005  # share of the hover command: the bias looks like thrust
_MAX_HOVER_STD = 0.03  # relative; it is about 5% of the weight
_HOVER_RANGE_MARGIN = 0.03  # relative; by which hover may lie outside the signals flown
_MAX_LEAN_RAD = 0.25  # an IMU that is tilted further would put hover 2% too high
_SAME_LIFT_SHARE = 0.06  # of the thrust per command; within it, one hover command fits every log
_CURRENT_S = 10.0  # the flight that shows the present hover signal
USUAL_S = 40.0  # the flight over which climbs and descents even out
_UNSEEN_CLIMB_M_S = 1.0
_UNSEEN_RISE = 0.08  # of the thrust: no battery makes it rise, and every landing seems to
_HOVER_PIECES = 5  # whose scatter gives the deviation of a hover without a curve
_EXPONENT_ERROR = 0.25  # relative error of the hover signal, per g that the typical curve bridges
_HOVER_LOADS_G = (0.7, 1.3)  # impacts beyond these must not inflate that error
# Without a curve, hover is read from the flight with the least air through the rotors.
_AIRFLOW_WINDOW_S, _CALM_G, _CALM_PERCENTILE = 2.0, 0.02, 25
_USUAL_HEAVE_DAMPING_1_S = 0.7
_AIRFLOW_ERROR = 0.4  # relative error of the hover signal, per g of such drag
_MIN_LOAD_G = 0.1  # keeps the division finite


def stated_samples(grid: Grid, drift: Drift) -> np.ndarray:
    """Those for which the curve and hover are stated: all, or the last log's if the logs differ."""
    lifts = drift.by_log(grid)
    differ = np.ptp(list(lifts.values())) > _SAME_LIFT_SHARE
    return grid.log_index == max(lifts) if differ else np.ones(len(grid.log_index), dtype=bool)


def seen_signals(quality: FitQuality) -> np.ndarray:
    """The lowest and highest signal flown, less any ends at which thrust is vague."""
    lagged = quality.dynamics.motor_signals(quality.coefficients).T
    lagged = lagged.take(np.flatnonzero(quality.used[:, THRUST])[::_FLOWN_STRIDE], axis=1)
    flown = np.clip([percentile(lagged, percent) for percent in _FLOWN_PERCENTILES], 0, 1)
    signals = np.linspace(flown[0], flown[1], 41)
    thrust, std = quality.uncertainty.of(lambda c: _curve(quality, c).thrust_n(signals))
    for limit in _MAX_END_STDS:
        known = std <= limit * thrust
        if known.mean() > 0.5 and _spans_a_curve(thrust[known]):
            return signals[known][[0, -1]]
    return flown


def _spans_a_curve(thrust_n: np.ndarray) -> bool:
    return bool(np.ptp(thrust_n) > _MIN_THRUST_SPAN * thrust_n.mean())


def slope_std(quality: FitQuality) -> float:
    """The relative deviation of the curve's slope at the usual signal, without the battery's."""
    slope, std = quality.uncertainty.of(lambda c: _curve(quality, c).k1)
    return float(np.hypot(std / (abs(slope) + 1e-30), quality.slope_doubt))


def thrust_curve(quality: FitQuality, signal_range: np.ndarray) -> Parameter:
    """The polynomial, judged over `signal_range`."""
    if quality.held:
        return unidentified("thrust_curve", NOT_FREE)
    if THRUST not in quality.unexplained:
        return quality.missing("thrust_curve", THRUST)
    center, bias = quality.dynamics.curve_center, quality.slope_doubt
    value, std = quality.uncertainty.of(lambda c: _curve(quality, c).about(0.0).coefficients)
    slope, vagueness = _curve(quality, quality.coefficients).k1, slope_std(quality)
    if vagueness > _USELESS_SLOPE_STD:
        reason = quality.doubt(THRUST) or f"The throttle moved too little. {MANOEUVRES['thrust']}"
        return unidentified("thrust_curve", reason)
    # A bias in slope or curvature about the centre moves all three coefficients.
    std = np.hypot(std, 2 * bias * abs(slope) * np.array([center, 2, 1 / center]))
    signals = np.linspace(signal_range[0], signal_range[1], 9)
    thrust, thrust_std = quality.uncertainty.of(lambda c: _curve(quality, c).thrust_n(signals))
    doubt = quality.doubt(THRUST)
    if thrust.min() <= 0 or slope <= 0 or np.diff(thrust)[1:].min() <= 0:
        doubt = "The fitted thrust does not rise with the command. Check the motor mapping."
    precise = (thrust_std <= MAX_RELATIVE_STD * thrust).all()
    precise &= vagueness <= _MAX_SLOPE_STD
    precise &= _spans_a_curve(thrust)
    return judged("thrust_curve", value, std, precise, doubt, MANOEUVRES["thrust"])


def hover_command(
    quality: FitQuality, signal_range: np.ndarray, curve_is_known: bool, current: bool
) -> Parameter:
    """The hover command over the logs that it is stated for, or, if `current`, at their end."""
    if quality.held:
        return unidentified("hover_command", NOT_FREE)
    vehicle, drift = quality.vehicle, quality.drift
    stated = stated_samples(quality.dynamics.grid, drift)
    if curve_is_known:
        signal, signal_std = quality.uncertainty.of(
            lambda c: _curve(quality, c).hover_signal(vehicle)
        )
        thrust_std = drift.latest_std if current else drift.efficiency[stated[drift.samples]].std()
        signal_std = np.hypot(signal_std, signal * thrust_std / TYPICAL_THRUST_EXPONENT)
    elif current:
        signal, signal_std = _latest_hover_signal(quality)
    else:
        signal, signal_std = _mean_hover_signal(quality)
    factor = vehicle.thrust_model_factor or 0.0
    value = np.asarray(command_from_signal(signal, factor))
    std = command_from_signal(signal + signal_std, factor) - value
    std = np.hypot(std, _ACCELEROMETER_BIAS * value)
    low, high = signal_range * [1 - _HOVER_RANGE_MARGIN, 1 + _HOVER_RANGE_MARGIN]
    remedy = "Hover for a few seconds, clear of the ground."
    seen = low <= signal <= min(high, 1.0)
    force = quality.used[:, THRUST] @ quality.dynamics.grid.specific_force
    lean_rad = np.arctan2(np.linalg.norm(force[:2]), -force[2])
    if lean_rad > _MAX_LEAN_RAD and not curve_is_known:
        doubt = (
            f"The accelerometer leans by {np.degrees(lean_rad):.0f} degrees throughout: the IMU is "
            f"tilted, or the air was fast. Check the orientation, and hover in calm air."
        )
        return judged("hover_command", value, std, False, doubt, remedy)
    doubt = "" if seen else f"It lies outside the commands that were flown. {remedy}"
    return judged("hover_command", value, std, std <= _MAX_HOVER_STD * value, doubt, remedy)


def unseen_climb(rise: float, coefficients: dict[str, float]) -> float:
    """How much of a rise in thrust per command is put down to vertical speed, without odometry."""
    reach = coefficients.get("heave_damping", 0.0) * _UNSEEN_CLIMB_M_S / GRAVITY_M_S2
    return float(np.clip(rise, -reach, max(reach, _UNSEEN_RISE)))


def _latest_hover_signal(quality: FitQuality) -> tuple[float, float]:
    signal, std = _mean_hover_signal(quality, _CURRENT_S)
    if quality.dynamics.grid.side.velocity is not None:
        return signal, std
    rise = (_mean_hover_signal(quality, USUAL_S)[0] / signal) ** TYPICAL_THRUST_EXPONENT - 1
    shift = signal * unseen_climb(rise, quality.coefficients) / TYPICAL_THRUST_EXPONENT
    return signal + shift, np.hypot(std, shift / 2)


def _mean_hover_signal(quality: FitQuality, last_s: float | None = None) -> tuple[float, float]:
    """The mean signal, scaled to 1 g by a typical curve; and its standard deviation."""
    used = np.flatnonzero(
        quality.used[:, THRUST] & stated_samples(quality.dynamics.grid, quality.drift)
    )
    if last_s:
        used = used[-round(last_s / quality.dynamics.grid.step_s) :]
    airflow_g = _axial_drag_g(quality.dynamics.grid)[used]
    calm = airflow_g <= max(_CALM_G, percentile(airflow_g, _CALM_PERCENTILE))
    used, by_airflow = used[calm], _AIRFLOW_ERROR * airflow_g[calm].mean()
    signals = quality.dynamics.grid.signals[used].mean(axis=1)
    loads_g = quality.dynamics.measured[used, 0] / (quality.vehicle.mass * GRAVITY_M_S2)
    columns = np.column_stack([np.maximum(signals, 0) ** TYPICAL_THRUST_EXPONENT, loads_g])
    pieces = np.array_split(columns, _HOVER_PIECES)
    power, load_g = np.array([piece.mean(axis=0) for piece in pieces]).T
    hovers = (power / np.maximum(load_g, _MIN_LOAD_G)) ** (1 / TYPICAL_THRUST_EXPONENT)
    bridged_g = abs(load_g.mean() - 1) + np.var(loads_g.clip(*_HOVER_LOADS_G))
    scatter = hovers.std(ddof=1) / np.sqrt(_HOVER_PIECES - 1)
    relative_std = np.hypot(_EXPONENT_ERROR * bridged_g, by_airflow)
    return hovers.mean(), np.hypot(scatter, relative_std * hovers.mean())


def _axial_drag_g(grid: Grid) -> np.ndarray:
    """How much thrust the air may take, (n,): to lean into the air is to climb through it."""
    window = round(_AIRFLOW_WINDOW_S / grid.step_s)
    lateral_g = uniform_filter1d(grid.specific_force[:, :2], window, axis=0) / GRAVITY_M_S2
    drag_g = (lateral_g**2).sum(axis=1)
    if grid.side.velocity is None:
        return drag_g
    climb_m_s = uniform_filter1d(np.nan_to_num(grid.side.velocity[:, 2]), window)
    return np.maximum(drag_g, _USUAL_HEAVE_DAMPING_1_S * np.abs(climb_m_s) / GRAVITY_M_S2)


def _curve(quality: FitQuality, coefficients: dict[str, float]) -> ThrustCurve:
    return curve_of(coefficients, quality.dynamics.curve_center)
