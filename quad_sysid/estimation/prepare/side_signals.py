"""Voltage, rotor speeds and odometry on the grid. NaN marks where a signal is missing."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from quad_sysid.flight import Flight, Stream
from quad_sysid.px4.fields import nearest
from quad_sysid.quantiles import median_step

_MAX_HOLE_S = 0.15  # further from a sound sample, a signal counts as missing
_GLITCH_SHARE = 0.08  # a speed this far from its neighbours' median is a misreading
_GLITCH_SAMPLES = 7
_FAST_STEP_S = 0.012  # slower speeds may truly change that much between neighbours
_MAX_SPEED_M_S = 100.0


@dataclass(frozen=True)
class SideSignals:
    """Each is None if no log has it."""

    voltage: np.ndarray | None = None  # (n,) V, only in the cells where it was sampled
    rotor_speeds: np.ndarray | None = None  # (n, sensors) rad/s
    speed_step_s: float = 0.0  # between their samples
    to_world: np.ndarray | None = None  # (n, 3, 3) FRD to NED
    velocity: np.ndarray | None = None  # (n, 3) m/s over the ground, FRD


def side_signals(
    flights: Sequence[Flight],
    log_index: np.ndarray,
    time_s: np.ndarray,
    valid: np.ndarray,
    step_s: float,
) -> SideSignals:
    """The flights' side signals at a grid's samples."""

    def on_grid(
        streams: list[Stream | None], resample: Callable[[Stream, np.ndarray, float], np.ndarray]
    ) -> np.ndarray | None:
        present = [stream for stream in streams if stream and len(stream.time_s) > 1]
        if not present:
            return None
        values = np.full((len(time_s), max(s.values.shape[1] for s in present)), np.nan)
        for index, stream in enumerate(streams):
            rows = np.flatnonzero(valid & (log_index == index))
            if stream and len(stream.time_s) > 1 and len(rows):
                values[rows, : stream.values.shape[1]] = resample(stream, time_s[rows], step_s)
        return values if np.isfinite(values).any() else None

    voltage = on_grid([flight.voltage for flight in flights], _where_sampled)
    speeds = [flight.rotor_speeds for flight in flights]
    odometry = on_grid([flight.odometry for flight in flights], _odometry)
    return SideSignals(
        None if voltage is None else voltage[:, 0],
        on_grid(speeds, _speeds),
        max(
            (median_step(stream.time_s) for stream in speeds if stream and len(stream.time_s) > 1),
            default=0.0,
        ),
        *((None, None) if odometry is None else _in_body(odometry)),
    )


def _where_sampled(stream: Stream, time_s: np.ndarray, step_s: float) -> np.ndarray:
    """Interpolating a slow voltage would invent a smooth one."""
    closest = nearest(stream.time_s, time_s)
    sampled = np.abs(stream.time_s[closest] - time_s) <= step_s / 2
    return np.where(sampled[:, None], stream.values[closest], np.nan)


def _interpolated(sample_s: np.ndarray, values: np.ndarray, time_s: np.ndarray) -> np.ndarray:
    """Between the rows that are wholly finite."""
    sound = np.isfinite(values).all(axis=1)
    if not sound.any():
        return np.full((len(time_s), values.shape[1]), np.nan)
    sample_s = sample_s[sound]
    found = np.transpose([np.interp(time_s, sample_s, column) for column in values[sound].T])
    found[np.abs(sample_s[nearest(sample_s, time_s)] - time_s) > _MAX_HOLE_S] = np.nan
    return found


def _speeds(stream: Stream, time_s: np.ndarray, step_s: float) -> np.ndarray:
    columns, sample_step_s = [], median_step(stream.time_s)
    for values in stream.values.T:
        sound = np.isfinite(values)
        if sample_step_s < _FAST_STEP_S and sound.any():
            usual = median_filter(values[sound], _GLITCH_SAMPLES, mode="nearest")
            sound[sound] = np.abs(values[sound] - usual) <= _GLITCH_SHARE * usual
        sample_s, values = stream.time_s[sound], values[sound]
        if (width := 2 * int(step_s / sample_step_s / 2) + 1) > 1 and len(values):
            sample_s, values = (
                uniform_filter1d(x, width, mode="nearest") for x in (sample_s, values)
            )
        columns.append(_interpolated(sample_s, values[:, None], time_s))
    return np.hstack(columns)


def _odometry(stream: Stream, time_s: np.ndarray, _: float) -> np.ndarray:
    with np.errstate(all="ignore"):  # damaged samples may be any bits
        values = stream.values.astype(float)
        sound = np.abs((values[:, :4] ** 2).sum(axis=1) - 1) < 0.1
        sound &= (np.abs(values[:, 4:]) < _MAX_SPEED_M_S).all(axis=1)
    values = values[sound]
    # q and -q are the same attitude, but nothing between them is.
    flips = (values[1:, :4] * values[:-1, :4]).sum(axis=1) < 0
    values[1:, :4] *= np.where(np.cumsum(flips) % 2, -1, 1)[:, None]
    return _interpolated(stream.time_s[sound], values, time_s)


def _in_body(odometry: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    w, x, y, z = (odometry[:, :4] / np.linalg.norm(odometry[:, :4], axis=1, keepdims=True)).T
    to_world = 2 * np.array(
        [
            [0.5 - y * y - z * z, x * y - w * z, x * z + w * y],
            [x * y + w * z, 0.5 - x * x - z * z, y * z - w * x],
            [x * z - w * y, y * z + w * x, 0.5 - x * x - y * y],
        ]
    )
    return to_world.transpose(2, 0, 1), (to_world * odometry[:, 4:].T[:, None]).sum(axis=0).T
