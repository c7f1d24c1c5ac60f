"""The signals inside PX4's rate loop, on the estimator's grid."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from quad_sysid.estimation.prepare import PreparedData
from quad_sysid.estimation.prepare.grid import Grid
from quad_sysid.estimation.prepare.log_checks import vibration_warnings
from quad_sysid.flight import Flight, Stream
from quad_sysid.model import Model
from quad_sysid.physics.thrust_curve import ThrustCurve
from quad_sysid.px4.allocation import PITCH, ROLL, THRUST_Z, YAW
from quad_sysid.px4.rate_controller import LOOP_PARAMETERS
from quad_sysid.quantiles import median_step
from quad_sysid.vehicle import command_from_signal

_CHANGE_MARGIN_S = 1.0
_MAX_SETPOINT_STEP_S = 0.07
_SATURATED = 0.005  # a signal this near to 0 or 1
_NOISE_EDGES_HZ = np.array([12, 16, 20, 25, 32, 40, 50, 64, 80, 100, 128, 1e4])
_NOISE_SAMPLES, _NOISE_PIECES = 128, 60
_MIN_GYRO_RATE_HZ, _MAX_GYRO_LAG_S = 90.0, 0.004  # a slower or a filtered gyro hides vibration


@dataclass(frozen=True)
class LoopData:
    """Arrays have a row for each sample of the grid, and a column for each axis."""

    grid: Grid
    usable: np.ndarray  # in flight, under the gains that are being modelled
    torque: np.ndarray  # PX4's normalised setpoint, as the motors received it
    setpoint_rad_s: np.ndarray  # NaN where none was recorded
    saturated: np.ndarray  # (n,)
    gyro_noise: np.ndarray  # (bands, 4): a frequency in Hz, then each axis's RMS in rad/s
    # What the logs leave open about the commands: their times, and their scale as a share.
    timing_std_s: float
    scale_std: float


def parameters_at(flight: Flight, end_s: float) -> tuple[dict[str, float], float]:
    """Those that shape the loop as they stood at `end_s`, and since when they had."""
    parameters = {name: value for name, value in flight.parameters.items() if _shapes_loop(name)}
    since_s = -np.inf
    for change in reversed(flight.parameter_changes):
        if _shapes_loop(change.name) and change.time_s > end_s:
            parameters[change.name] = change.before
        elif _shapes_loop(change.name):
            since_s = max(since_s, change.time_s + _CHANGE_MARGIN_S)
    return parameters, since_s


def loop_data(
    flights: Sequence[Flight],
    data: PreparedData,
    model: Model,
    mix: np.ndarray,
    since_s: Mapping[int, float],
) -> LoopData:
    """From the flights whose index is in `since_s`, each from that time on."""
    grid = data.grid
    flown, setpoints = np.zeros(len(grid.time_s), bool), np.full(grid.body_rate.shape, np.nan)
    noises = []
    for index, start_s in since_s.items():
        rows = (grid.log_index == index) & (grid.time_s > start_s) & data.flying
        flown |= rows
        setpoints[rows] = _sampled(flights[index].rate_setpoints, grid.time_s[rows])
        noises.append(_gyro_noise(flights[index].body_rate, grid.time_s[rows]))
    demands = _linearised_commands(grid.signals, data.flying, model)
    torque = demands @ np.linalg.pinv(mix[:, [ROLL, PITCH, YAW, THRUST_Z]])[:3].T
    noise = max(noises, key=lambda bands: np.linalg.norm(bands[:, 1:]))
    supposed = {x.text: x for index in since_s for x in flights[index].suppositions}.values()
    return LoopData(
        grid,
        data.selected[:, 1:] & flown[:, None],
        torque / (model.details.get("battery_scale") or 1.0),
        setpoints,
        np.abs(grid.signals - 0.5).max(axis=1) > 0.5 - _SATURATED,
        noise[:0] if vibration_warnings(flights, data) else noise,
        math.hypot(grid.command_timing.std_s, *(entry.lag_std_s for entry in supposed)),
        math.hypot(*(entry.relative_stds.get("hover_command", 0.0) for entry in supposed)),
    )


def _shapes_loop(name: str) -> bool:
    return name in LOOP_PARAMETERS or name.startswith(("CA_ROTOR", "SYS_CTRL_ALLOC"))


def _linearised_commands(signals: np.ndarray, flying: np.ndarray, model: Model) -> np.ndarray:
    """Each rotor's thrust in units of the command in hover; without a curve, the command."""
    factor, entry = model.vehicle.thrust_model_factor or 0.0, model.parameters["thrust_curve"]
    curve = ThrustCurve(*entry.value) if entry.usable else None
    hover = float(np.median(signals[flying].mean(axis=1)))
    if curve is None or curve.slope_n(hover) <= 0:
        return command_from_signal(signals, factor)
    return curve.thrust_n(signals) * (2 * factor * hover + 1 - factor) / curve.slope_n(hover)


def _sampled(stream: Stream | None, time_s: np.ndarray) -> np.ndarray:
    """NaN in the stream's gaps."""
    if stream is None or len(stream.time_s) < 2:
        return np.full((len(time_s), 3), np.nan)
    values = np.column_stack([np.interp(time_s, stream.time_s, axis) for axis in stream.values.T])
    steps_s = np.diff(stream.time_s, prepend=-np.inf, append=np.inf)
    values[steps_s[np.searchsorted(stream.time_s, time_s)] > _MAX_SETPOINT_STEP_S] = np.nan
    return values


def _gyro_noise(gyro: Stream, time_s: np.ndarray) -> np.ndarray:
    """The spectrum above the manoeuvres, at these times. It has no rows if the log can't tell."""
    step_s = median_step(gyro.time_s)
    starts = np.searchsorted(gyro.time_s, time_s[:: len(time_s) // _NOISE_PIECES + 1])
    samples = starts[starts < len(gyro.time_s) - _NOISE_SAMPLES, None] + np.arange(_NOISE_SAMPLES)
    pieces = gyro.values[samples[np.isfinite(gyro.values[samples]).all(axis=(1, 2))]]
    if step_s > 1 / _MIN_GYRO_RATE_HZ or gyro.lag_s > _MAX_GYRO_LAG_S or not len(pieces):
        return np.zeros((0, 4))
    window = np.hanning(_NOISE_SAMPLES)
    spectra = np.fft.rfft((pieces - pieces.mean(axis=1, keepdims=True)) * window[:, None], axis=1)
    power = 2 * np.mean(np.abs(spectra) ** 2, axis=0) / (_NOISE_SAMPLES * window @ window)
    frequencies_hz = np.fft.rfftfreq(_NOISE_SAMPLES, step_s)
    bands = np.searchsorted(_NOISE_EDGES_HZ, frequencies_hz)
    return np.array(
        [
            [frequencies_hz[bands == band].mean(), *np.sqrt(power[bands == band].sum(axis=0))]
            for band in np.unique(bands[bands > 0])
        ]
    )
