"""The motors' lag and speed, straight from measured rotor speeds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quad_sysid.estimation.fitting.motor_response import MotorResponse
from quad_sysid.estimation.prepare import PreparedData
from quad_sysid.physics.motor import TYPICAL_LAG_S, Motor

_MIN_ROTORS = 3
_MIN_BLOCKS = 3
_MIN_MATCH = 0.5  # correlation between a sensor and its rotor's command
_MAX_STEP_S = 0.021  # slower speeds give their scale, but no lag
_TIME_CONSTANTS_S = np.geomspace(0.004, 0.3, 60)
_DEAD_TIMES_S = np.arange(-0.01, 0.04, 0.001)  # its stamps may be early
_MIN_TIME_CONSTANT_S = 0.006  # a faster "measurement" only echoes the command
_MAX_COHERENCE = 0.999  # no frequency may claim to be exact
_MIN_EXPLAINED = 0.7  # of the speeds in blocks that are held out
_REFINEMENTS = 2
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
        lag = _lag(data, rotors, _spectra(data, speeds[:, sensors], chosen), chosen)
    return RotorSpeed(
        float(lagged[used][:, rotors].mean()), float(speeds[used][:, sensors].mean()), lag
    )


def _match(signals: np.ndarray, speeds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of a rotor and its sensor, from projected blocks (blocks, rows, columns)."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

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


def _lag(
    data: PreparedData, rotors: np.ndarray, speeds: np.ndarray, chosen: np.ndarray
) -> SpeedLag | None:
    """From the speeds' spectra (blocks, frequencies, rotors); None if the fit predicts badly."""
    commands = _spectra(data, data.grid.signals[:, rotors], chosen)
    command_power, speed_power = (
        (abs(x) ** 2).sum(axis=(0, 2)) + 1e-30 for x in (commands, speeds)
    )
    cross = (commands.conj() * speeds).sum(axis=(0, 2))
    coherence = np.minimum(abs(cross) ** 2 / command_power / speed_power, _MAX_COHERENCE)
    # Air disturbs the rotors too, and the controller answers that; so low coherence means bias.
    weights = coherence**4 / (speed_power * (1 - coherence))
    motor = _nearest_response(command_power, cross, weights, data.blocks.frequency_hz[1::2])

    # A slow wave leaks into the frequencies above it, where its phase reads as too short a lag.
    # So the commands are lagged first, and then pass through the same blocks as the speeds.
    response = MotorResponse(data.grid)
    for _ in range(_REFINEMENTS):
        signals, slopes = response.with_slopes(motor, ())
        parts = (signals, slopes["time_constant"], slopes["dead_time"])
        columns = np.stack([*(_spectra(data, x[:, rotors], chosen) for x in parts), speeds], axis=3)
        by_block = np.einsum("f,bfri,bfrj->bij", weights, columns.conj(), columns).real
        total = by_block.sum(axis=0)
        gain, *steps = np.linalg.lstsq(total[:3, :3], total[:3, 3], None)[0]
        time_constant_s = motor.time_constant_s + steps[0] / (gain + 1e-30)
        if not (gain > 0 and _MIN_TIME_CONSTANT_S < time_constant_s < _TIME_CONSTANTS_S[-1]):
            return None
        motor = Motor(time_constant_s, motor.dead_time_s + steps[1] / gain)

    groups = np.array_split(by_block, min(_GROUPS, len(chosen)))
    error, shifts_s = 0.0, []
    for unseen in (group.sum(axis=0) for group in groups):
        seen = total - unseen
        found = np.append(np.linalg.lstsq(seen[:3, :3], seen[:3, 3], None)[0], -1)
        error += found @ unseen @ found
        shifts_s.append(found[1] / found[0])
    plausible = _DEAD_TIMES_S[0] < motor.dead_time_s < _DEAD_TIMES_S[-1]
    if not plausible or error > (1 - _MIN_EXPLAINED) * total[3, 3]:
        return None
    std_s = float(np.std(shifts_s) * np.sqrt(len(groups) - 1))
    return SpeedLag(float(motor.time_constant_s), std_s, float(motor.dead_time_s))


def _nearest_response(
    command_power: np.ndarray, cross: np.ndarray, weights: np.ndarray, frequency_hz: np.ndarray
) -> Motor:
    """The motor whose frequency response fits best, by a search that needs no start."""
    laplace = 2j * np.pi * frequency_hz
    lags = Motor(_TIME_CONSTANTS_S[:, None]).response(laplace)
    agreement = ((lags * weights * cross.conj()) @ np.exp(-np.outer(laplace, _DEAD_TIMES_S))).real
    power = abs(lags) ** 2 @ (weights * command_power) + 1e-300
    row, column = np.unravel_index(np.argmax(agreement / np.sqrt(power)[:, None]), agreement.shape)
    return Motor(_TIME_CONSTANTS_S[row], _DEAD_TIMES_S[column])
