"""The motors' lag and speed, straight from measured rotor speeds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from quad_sysid.estimation.prepare import PreparedData
from quad_sysid.physics.motor import TYPICAL_LAG_S, Motor

_MIN_ROTORS = 3
_MIN_BLOCKS = 3
_MIN_MATCH = 0.5  # correlation between a sensor and its rotor's command
_MAX_STEP_S = 0.021  # slower speeds give their scale, but no lag
_TIME_CONSTANTS_S = np.geomspace(0.004, 0.3, 400)
_DEAD_TIMES_S = np.arange(-0.01, 0.04, 0.00025)  # its stamps may be early
_MIN_TIME_CONSTANT_S = 0.006  # a faster "measurement" only echoes the command
_MAX_COHERENCE = 0.999  # no frequency may claim to be exact
_MIN_EXPLAINED = 0.7  # of the speeds in blocks that are held out
_GROUPS = 6  # of blocks, each left out in turn


@dataclass(frozen=True)
class SpeedLag:
    """From command to measured speed. The dead time includes the sensor's own."""

    time_constant_s: float
    time_constant_std_s: float  # between stretches of time
    dead_time_s: float


@dataclass(frozen=True)
class RotorSpeed:
    """What the speeds show."""

    signal: float  # the mean one
    speed_rad_s: float  # at that signal
    lag: SpeedLag | None


def fit_rotor_speed(data: PreparedData) -> RotorSpeed | None:
    """None unless the speeds follow the commands. The sensors may be in any order."""
    grid, speeds = data.grid, data.grid.side.rotor_speeds
    if speeds is None:
        return None
    measured = np.isfinite(speeds[data.flying])
    speeds = speeds[:, measured.mean(axis=0) > measured.mean(axis=0).max() / 2]
    known = np.isfinite(speeds).all(axis=1)
    chosen = np.flatnonzero(known[data.blocks.samples].all(axis=1) & data.blocks.selected[:, 0])
    if speeds.shape[1] < _MIN_ROTORS or len(chosen) < _MIN_BLOCKS:
        return None
    lagged = Motor(TYPICAL_LAG_S).follow(grid.signals, grid.step_s)
    speeds = np.nan_to_num(speeds)
    rotors, sensors = _match(*(data.blocks.project(x, chosen) for x in (lagged, speeds)))
    if len(rotors) < _MIN_ROTORS:
        return None
    used = data.blocks.covered(chosen, len(speeds))
    lag = None
    if grid.side.speed_step_s < _MAX_STEP_S:
        commands = _spectra(data, grid.signals[:, rotors], chosen)
        lag = _lag(
            commands, _spectra(data, speeds[:, sensors], chosen), data.blocks.frequency_hz[1::2]
        )
    return RotorSpeed(
        float(lagged[used][:, rotors].mean()), float(speeds[used][:, sensors].mean()), lag
    )


def _match(signals: np.ndarray, speeds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of a rotor and its sensor, from projected blocks (blocks, rows, columns)."""
    waves = [x[:, 1:].reshape(-1, x.shape[2]) for x in (signals, speeds)]
    first, second = (x / (np.linalg.norm(x, axis=0) + 1e-30) for x in waves)
    correlation = first.T @ second
    rotors, sensors = linear_sum_assignment(correlation, maximize=True)
    matched = correlation[rotors, sensors] > _MIN_MATCH
    return rotors[matched], sensors[matched]


def _spectra(data: PreparedData, columns: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Of each rotor's difference from the mean, which the battery does not touch."""
    rows = data.blocks.project(columns - columns.mean(axis=1, keepdims=True), chosen)
    return rows[:, 1::2] - 1j * rows[:, 2::2]


def _lag(commands: np.ndarray, speeds: np.ndarray, frequency_hz: np.ndarray) -> SpeedLag | None:
    """From spectra (blocks, frequencies, rotors); None if the fit predicts badly."""
    products = (abs(commands) ** 2, commands.conj() * speeds, abs(speeds) ** 2)
    groups = np.array_split(np.stack(products, axis=1).sum(axis=3), min(_GROUPS, len(commands)))
    sums = np.array([group.sum(axis=0) for group in groups])
    total, laplace = sums.sum(axis=0), 2j * np.pi * frequency_hz
    command_power, cross, speed_power = total[0].real + 1e-30, total[1], total[2].real + 1e-30
    coherence = np.minimum(abs(cross) ** 2 / command_power / speed_power, _MAX_COHERENCE)
    # Air disturbs the rotors too, and the controller answers that; so low coherence means bias.
    weights = coherence**4 / (speed_power * (1 - coherence))
    lags = Motor(_TIME_CONSTANTS_S[:, None]).response(laplace)
    delays = np.exp(-np.outer(laplace, _DEAD_TIMES_S))

    def fitted(seen: np.ndarray) -> tuple[Motor, float]:
        agreement = ((lags * weights * seen[1].conj()) @ delays).real
        power = abs(lags) ** 2 @ (weights * seen[0].real) + 1e-300
        row, column = np.unravel_index(
            np.argmax(agreement / np.sqrt(power)[:, None]), agreement.shape
        )
        return Motor(_TIME_CONSTANTS_S[row], _DEAD_TIMES_S[column]), agreement[row, column] / power[
            row
        ]

    error, time_constants_s = 0.0, []
    for unseen in sums:
        motor, gain = fitted(total - unseen)
        response = gain * motor.response(laplace)
        misfit = unseen[2] - 2 * response.conj() * unseen[1] + abs(response) ** 2 * unseen[0]
        error += weights @ misfit.real
        time_constants_s.append(motor.time_constant_s)
    motor, _ = fitted(total)
    in_range = _MIN_TIME_CONSTANT_S < motor.time_constant_s < _TIME_CONSTANTS_S[-1]
    if not in_range or error > (1 - _MIN_EXPLAINED) * (weights @ speed_power):
        return None
    std_s = float(np.std(time_constants_s) * np.sqrt(len(sums) - 1))
    return SpeedLag(float(motor.time_constant_s), std_s, float(motor.dead_time_s))
