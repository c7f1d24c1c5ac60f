"""The battery's voltage at every sample, rebuilt from a slow and glitchy measurement.

It is a slow level, less a dip in proportion to the load. The load is known from the commands.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quad_sysid.estimation.prepare.grid import Grid, runs
from quad_sysid.physics.battery import LOAD_EXPONENT
from quad_sysid.physics.motor import Motor
from quad_sysid.quantiles import median

_MIN_SAMPLES = 3
_MAX_SAMPLES = 600  # more add nothing but time
_KNOT_S = 15.0  # the level is straight between knots this far apart
_NEW_LEVEL_S = 20.0  # after a longer gap the battery has recovered, or is another one
_SENSOR_LAGS_S = (-0.03, 0.0, 0.03, 0.07, 0.15)  # the current leads the speed; filters trail it
_GLITCH_SHARE = 0.25  # of the median voltage
_OUTLIER_DEVIATIONS = 4.0
_MIN_NOISE = 5e-4  # share of the voltage; about its resolution
_USUAL_NOISE, _LEVEL_STEP_STD = 0.004, 0.02  # likewise; they matter where samples are few
_DIP_PRIOR_STD = 0.1
_MAX_DIP = 0.25  # beyond it the signal is no battery's


@dataclass(frozen=True)
class Voltage:
    """Relative to `reference_v`, in logarithms. Both signals are 0 where a log has no voltage."""

    reference_v: float  # the mean in hover
    level: np.ndarray  # (n,) as it would be in hover
    by_load: np.ndarray  # (n,) the rest, as it reaches the rotors through their lag
    dip: float
    dip_std: float
    sensor_lag_s: float  # behind the load


def rebuild_voltage(
    grid: Grid,
    flying: np.ndarray,
    thrust_shares: np.ndarray,
    motor: Motor,
    last: Voltage | None = None,
) -> Voltage | None:
    """None if too little of it was measured in flight.

    Args:
        thrust_shares: (n, rotors) each rotor's thrust over that of hover.
        last: of much the same data; it saves the search for the sensor's lag.
    """
    measured = grid.side.voltage
    if measured is None:
        return None
    samples = np.flatnonzero(flying & np.isfinite(measured))
    if len(samples) >= _MIN_SAMPLES:
        samples = samples[np.abs(measured[samples] / median(measured[samples]) - 1) < _GLITCH_SHARE]
    # A voltage that only some logs have would pass for a difference between them.
    if len(samples) < _MIN_SAMPLES or set(grid.log_index[flying]) - set(grid.log_index[samples]):
        return None
    samples = samples[:: -(-len(samples) // (_MAX_SAMPLES * len(grid.log_names)))]
    relief = 1 - (np.maximum(thrust_shares, 0) ** LOAD_EXPONENT).mean(axis=1)
    knots = _knot_places(grid, flying)
    levels = np.maximum(1 - np.abs(knots[samples, None] - np.arange(round(knots[-1]) + 1)), 0)
    scale_v = median(measured[samples])
    lags_s = (last.sensor_lag_s,) if last else _SENSOR_LAGS_S
    fits = [
        _fit(
            levels,
            relief[(samples - round(lag_s / grid.step_s)).clip(0, len(relief) - 1)],
            measured[samples] / scale_v - 1,
        )
        for lag_s in lags_s
    ]
    best = int(np.argmin([fit[0] for fit in fits]))
    _, solution, dip_std = fits[best]
    level = 1 + np.interp(knots, np.arange(len(solution) - 1), solution[:-1])
    mean = float(level[flying].mean())
    if abs(dip := float(solution[-1]) / mean) > _MAX_DIP:
        return None
    dip = max(dip, 0.0)  # no battery gains under load
    by_load = np.log(np.maximum(1 + dip * relief, 0.5))
    lagged = motor.follow(by_load[:, None], grid.step_s)[:, 0]
    return Voltage(
        scale_v * mean, np.log(level.clip(0.5) / mean), lagged, dip, dip_std, lags_s[best]
    )


def _knot_places(grid: Grid, flying: np.ndarray) -> np.ndarray:
    """For each sample, its place among the knots, as a fractional index."""
    samples = np.flatnonzero(flying)
    time_s = grid.time_s[samples]
    joined = (np.diff(time_s) < _NEW_LEVEL_S) & (np.diff(grid.log_index[samples]) == 0)
    places, first = np.zeros(len(samples)), 0
    for start, end in runs(joined):
        elapsed_s = time_s[start : end + 1] - time_s[start]
        count = max(round(elapsed_s[-1] / _KNOT_S), 1)
        places[start:] = first + count
        places[start : end + 1] = first + count * elapsed_s / elapsed_s[-1]
        first += count + 1
    return np.interp(np.arange(len(flying)), samples, places)


def _fit(
    levels: np.ndarray, relief: np.ndarray, shares: np.ndarray
) -> tuple[float, np.ndarray, float]:
    """The error, the knots' levels followed by the dip, and the dip's deviation."""
    design, count = np.column_stack([levels, relief]), levels.shape[1]
    # Keeps a knot without samples at its neighbours' level.
    steps = np.diff(np.eye(count + 1)[:count], axis=0)
    stiffness = (_USUAL_NOISE / _LEVEL_STEP_STD) ** 2 * steps.T @ steps + 1e-12 * np.eye(count + 1)
    sound, noise = np.ones(len(shares), dtype=bool), 0.01
    for _ in range(3):
        information = design[sound].T @ design[sound] + stiffness
        information[-1, -1] += (noise / _DIP_PRIOR_STD) ** 2
        covariance = np.linalg.inv(information)
        solution = covariance @ (design[sound].T @ shares[sound])
        errors = np.abs(shares - design @ solution)
        noise = max(1.48 * median(errors), _MIN_NOISE, _USUAL_NOISE * len(solution) / len(shares))
        sound = errors < _OUTLIER_DEVIATIONS * noise
    error = float(np.minimum(errors, _OUTLIER_DEVIATIONS * noise).mean())
    return error, solution, noise * float(np.sqrt(covariance[-1, -1]))
