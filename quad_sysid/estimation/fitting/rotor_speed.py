"""The motors' lag and speed, straight from measured rotor speeds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quad_sysid.estimation.fitting.motor_response import MotorResponse
from quad_sysid.estimation.prepare import PreparedData
from quad_sysid.estimation.prepare.blocks import as_waves
from quad_sysid.physics.motor import TYPICAL_LAG_S, Motor

_MIN_ROTORS = 3
_MIN_BLOCKS = 3
_MIN_MATCH = 0.5  # correlation between a sensor and its rotor's command
_MAX_STEP_S = 0.021  # slower speeds give their scale, but no lag
_TIME_CONSTANTS_S = np.geomspace(0.004, 0.3, 60)
_DEAD_TIMES_S = np.arange(-0.01, 0.04, 0.001)  # its stamps may be early
_MIN_TIME_CONSTANT_S = 0.006  # a faster "measurement" only echoes the command
_MAX_COHERENCE = 0.999  # no frequency may claim to be exact
_MIN_EXPLAINED = 0.9  # of the speeds in blocks that are held out; skipped commands explain less
_REFINEMENTS = 2
_GROUPS = 6  # of blocks, each left out in turn


@dataclass(frozen=True)
class SpeedLag:
    """From command to measured speed. The dead time includes the sensor's own."""

    motor: Motor
    stds_s: tuple[float, float, float]  # of its two parts and their sum
    slope_rad_s: float  # of one rotor's speed, per signal


@dataclass(frozen=True)
class RotorSpeed:
    """What the speeds show."""

    signal: float  # the mean one
    speed_rad_s: float  # at that signal
    lag: SpeedLag | None
    sensors: np.ndarray | None  # each rotor's column of the speeds, if every rotor has one


def fit_rotor_speed(data: PreparedData) -> RotorSpeed | None:
    """None unless the speeds follow the commands. The sensors may be in any order."""
    grid, speeds = data.grid, data.grid.side.rotor_speeds
    if speeds is None:
        return None
    measured = np.isfinite(speeds[data.flying]).mean(axis=0)
    working = np.flatnonzero(measured > measured.max() / 2)
    speeds = speeds[:, working]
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
    signal, speed_rad_s = lagged[used][:, rotors].mean(), speeds[used][:, sensors].mean()
    every = working[sensors] if len(rotors) == grid.signals.shape[1] else None
    return RotorSpeed(float(signal), float(speed_rad_s), lag, every)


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
    return as_waves(data.blocks.project(columns - columns.mean(axis=1, keepdims=True), chosen))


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
        products = (columns.conj().swapaxes(2, 3) @ columns).real * weights[:, None, None]
        by_block = products.sum(axis=1)
        total = by_block.sum(axis=0)
        gain, *steps = np.linalg.lstsq(total[:3, :3], total[:3, 3], None)[0]
        time_constant_s = motor.time_constant_s + steps[0] / (gain + 1e-30)
        if not (gain > 0 and _MIN_TIME_CONSTANT_S < time_constant_s < _TIME_CONSTANTS_S[-1]):
            return None
        motor = Motor(float(time_constant_s), float(motor.dead_time_s + steps[1] / gain))

    groups = np.array_split(by_block, min(_GROUPS, len(chosen)))
    error, shifts_s = 0.0, []
    for unseen in (group.sum(axis=0) for group in groups):
        seen = total - unseen
        found = np.append(np.linalg.lstsq(seen[:3, :3], seen[:3, 3], None)[0], -1)
        error += found @ unseen @ found
        shifts_s.append(np.append(found[1:3], found[1:3].sum()) / found[0])
    plausible = _DEAD_TIMES_S[0] < motor.dead_time_s < _DEAD_TIMES_S[-1]
    if not plausible or error > (1 - _MIN_EXPLAINED) * total[3, 3]:
        return None
    # The scatter between stretches of time, or that between frequencies. A response of another
    # shape trades one part for the other, so for the parts the frequencies' pulls add up.
    gradients = products.sum(axis=0)[:, :3] @ np.array([-gain, *np.negative(steps), 1])
    pulls_s = np.linalg.lstsq(total[:3, :3], gradients.T, None)[0][1:] / gain
    by_misfit_s = [*np.abs(pulls_s).sum(axis=1), np.linalg.norm(pulls_s.sum(axis=0))]
    stds_s = np.maximum(np.std(shifts_s, axis=0) * np.sqrt(len(groups) - 1), by_misfit_s)
    return SpeedLag(motor, tuple(stds_s.tolist()), float(gain))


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
