"""Streams resampled onto one uniform time grid, split at gaps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy.ndimage import uniform_filter1d

from quad_sysid.errors import NoFlightError, VehicleError
from quad_sysid.estimation.prepare.side_signals import SideSignals, side_signals
from quad_sysid.flight import CommandTiming, Flight, Stream
from quad_sysid.px4.clock import loop_period_s
from quad_sysid.quantiles import median_step
from quad_sysid.vehicle import signal_from_command

MIN_SEGMENT_S = 0.85  # shorter stretches between gaps hold too little beyond their settling
LEAD_IN_S = 0.5  # held samples before each segment, in which filters forget the previous one
SETTLE_S = 0.2  # the motors' state is unknown for this long after a gap
SLOW_COMMAND_RATE_HZ = 40.0  # below it, a time constant and a dead time look alike
_MIN_GAP_S = 0.06  # shorter holes are bridged by a straight line
_GAP_IN_STEPS = 2.6  # so is one lost sample of a slow stream, but not two
_MAX_STEP_S = 0.3  # a stream this slow shows no dynamics at all
_FILTER_REACH_S = 0.1  # differences and smoothing carry a broken sample this far back
_CLIPPING_WINDOW_S, _MAX_BRIDGED_SHARE = 0.5, 0.08  # of the samples in such a window
_PIECE_CELLS = 20_000  # resampled at once, which bounds the memory that a long log needs
_MAX_MAGNITUDE = 1e4  # in SI units; the squares of corrupt samples would overflow
_DRIVEN_COMMAND = 0.2  # above any idle, so a motor that stays at 0 beside it is absent


@dataclass(frozen=True)
class Grid:
    """All flights end to end. Every value is finite; `valid` tells which ones are data."""

    step_s: float
    command_rate_hz: float  # of the slowest log
    log_names: tuple[str, ...]
    log_index: np.ndarray  # (n,)
    time_s: np.ndarray  # (n,) on the log's clock
    valid: np.ndarray  # (n,) False in lead-ins and around clipping and stopped motors
    recorded: np.ndarray  # (n,) False only in lead-ins, and while the motors settle after them
    specific_force: np.ndarray  # (n, 3) m/s^2, FRD
    body_rate: np.ndarray  # (n, 3) rad/s, FRD
    signals: np.ndarray  # (n, rotors) commands with THR_MDL_FAC undone, before any lag
    command_timing: CommandTiming = CommandTiming()  # of the log that is least sure
    side: SideSignals = SideSignals()


_SAMPLE_FIELDS = [entry.name for entry in fields(Grid)][3:-2]


def align(
    flights: Sequence[Flight],
    rotor_count: int,
    thrust_model_factor: float,
    rate_hz: float = 100.0,
    remove_sensor_lags: bool = True,
) -> Grid:
    """Resample the flights wherever all three streams have data.

    Raises:
        VehicleError: a log drives another number of motors than `rotor_count`.
        NoFlightError: the streams never overlap for a second.
    """
    step_s = 1.0 / rate_hz
    segments: list[tuple[np.ndarray, ...]] = []
    command_rates_hz = []
    for index, flight in enumerate(flights):
        streams = _shifted_streams(flight, rotor_count, thrust_model_factor, remove_sensor_lags)
        spans = _common_spans_s(streams)
        segments += [_segment(streams, index, start, end, step_s) for start, end in spans]
        if spans:
            command_rates_hz.append(1.0 / flight.command_step_s)
    names = tuple(flight.name for flight in flights)
    if not segments:
        raise NoFlightError(
            f"{', '.join(names) or 'the data'}: no flight: the IMU and the motor commands never "
            "run together for a second."
        )
    columns = (np.asfortranarray(np.concatenate(parts)) for parts in zip(*segments, strict=True))
    arrays = dict(zip(_SAMPLE_FIELDS, columns, strict=True))
    timing = CommandTiming.worst_of(flight.command_timing for flight in flights)
    side = side_signals(flights, arrays["log_index"], arrays["time_s"], arrays["valid"], step_s)
    return Grid(step_s, min(command_rates_hz), names, **arrays, command_timing=timing, side=side)


def driven_motor_count(flight: Flight) -> int:
    """The number of command columns up to the last one that is ever driven."""
    driven = np.flatnonzero((flight.commands.values > 0).any(axis=0))
    return int(driven[-1]) + 1 if len(driven) else 0


def gap_limit_s(usual_step_s: float) -> float:
    """The longest step that is no gap."""
    return max(_GAP_IN_STEPS * usual_step_s, _MIN_GAP_S)


def runs(mask: np.ndarray) -> np.ndarray:
    """Start and end (exclusive) of each run of True, (runs, 2)."""
    return np.flatnonzero(np.diff(np.concatenate([[False], mask, [False]]))).reshape(-1, 2)


def _shifted_streams(
    flight: Flight, rotor_count: int, thrust_model_factor: float, remove_sensor_lags: bool
) -> list[Stream]:
    driven = driven_motor_count(flight)
    if driven == 0 or len(flight.commands.time_s) < 2:
        return []
    if (
        driven > rotor_count
        or flight.commands.values.shape[1] < rotor_count
        or (driven < rotor_count and np.nanmax(flight.commands.values) > _DRIVEN_COMMAND)
    ):
        raise VehicleError(
            f"{flight.name} drives {driven} motors but the vehicle has {rotor_count} rotors. "
            "Give this vehicle's own file or model, with one rotor for each motor, in the order "
            "of the motor commands."
        )
    sensors = [
        _without_stray_clipping(
            Stream(stream.time_s - stream.lag_s * remove_sensor_lags, stream.values)
        )
        for stream in (flight.specific_force, flight.body_rate)
    ]
    commands = np.minimum(flight.commands.values[:, :rotor_count], 1.0)
    # A held command equals an interpolated one that comes half a control period later.
    time_s = flight.commands.time_s + loop_period_s(flight.commands.time_s) / 2
    return [*sensors, Stream(time_s, signal_from_command(commands, thrust_model_factor))]


def _without_stray_clipping(stream: Stream) -> Stream:
    """A few lost samples are bridged. Many are a bias, and stay marked."""
    broken = np.isnan(stream.values).any(axis=1)
    if not np.any(broken) or len(stream.time_s) < 2:
        return stream
    width = max(round(_CLIPPING_WINDOW_S / median_step(stream.time_s)), 1)
    kept = ~broken | (uniform_filter1d(broken * 1.0, width) > _MAX_BRIDGED_SHARE)
    return Stream(stream.time_s[kept], stream.values[kept])


def _common_spans_s(streams: list[Stream]) -> list[tuple[float, float]]:
    if not streams or any(len(stream.time_s) < 2 for stream in streams):
        return []
    edges = []
    for stream in streams:
        limit_s = min(gap_limit_s(median_step(stream.time_s)), _MAX_STEP_S)
        edges.append(stream.time_s[runs(np.diff(stream.time_s) <= limit_s)])
    times_s = np.concatenate(edges).ravel()
    order = np.argsort(times_s, kind="stable")
    open_streams = np.cumsum(np.tile([1, -1], len(times_s) // 2)[order])
    starts = np.flatnonzero(open_streams == len(streams))
    spans = zip(times_s[order][starts], times_s[order][starts + 1], strict=True)
    return [(start, end) for start, end in spans if end - start >= MIN_SEGMENT_S]


def _segment(
    streams: list[Stream], log_index: int, start_s: float, end_s: float, step_s: float
) -> tuple[np.ndarray, ...]:
    lead_in = round(LEAD_IN_S / step_s)
    offsets_s = np.arange(-lead_in, int((end_s - start_s) / step_s)) * step_s
    recorded = (offsets_s >= SETTLE_S) & (offsets_s < offsets_s[-1] - 3 * step_s)
    valid, columns = recorded.copy(), []
    for stream in streams:
        pieces = []
        for first in range(lead_in, len(valid), _PIECE_CELLS):
            centers_s = offsets_s[first : first + _PIECE_CELLS]
            span_s = start_s + centers_s[[0, -1]] + [-_MAX_STEP_S, _MAX_STEP_S]
            low, high = np.searchsorted(stream.time_s, span_s.clip(start_s, end_s))
            part = slice(max(low - 1, 0), high + 1)
            time_s, values = stream.time_s[part] - start_s, stream.values[part].astype(float)
            sound = np.abs(values) < _MAX_MAGNITUDE
            if not sound.all():
                values = np.where(sound, values, 0.0)
                broken_s = time_s[~sound.all(axis=1)]
                valid &= np.searchsorted(broken_s, offsets_s - SETTLE_S) == np.searchsorted(
                    broken_s, offsets_s + _FILTER_REACH_S
                )
            pieces.append(_cell_means(time_s, values, centers_s, step_s))
        resampled = np.concatenate(pieces)
        resampled[0] = resampled[1]  # the first cell is only half covered
        columns.append(np.concatenate([np.repeat(resampled[:1], lead_in, axis=0), resampled]))
    return (np.full(len(valid), log_index), start_s + offsets_s, valid, recorded, *columns)


def _cell_means(
    time_s: np.ndarray, values: np.ndarray, centers_s: np.ndarray, step_s: float
) -> np.ndarray:
    """Mean of the interpolated stream over each grid cell, which keeps vibration from aliasing."""
    steps_s = np.diff(time_s)
    if median_step(time_s) > 1.0 / SLOW_COMMAND_RATE_HZ:
        from scipy.interpolate import CubicSpline  # slow to import, and seldom needed

        # Straight lines between slow samples would shrink every manoeuvre.
        return CubicSpline(time_s, values)(centers_s)
    channels = np.ascontiguousarray(values.T)  # NumPy is slow along a short last axis
    areas = np.zeros_like(channels)
    np.cumsum((channels[:, 1:] + channels[:, :-1]) * (steps_s / 2), axis=1, out=areas[:, 1:])
    edges_s = np.append(centers_s, centers_s[-1] + step_s) - step_s / 2
    left = np.clip(np.searchsorted(time_s, edges_s) - 1, 0, len(steps_s) - 1)
    into_s = edges_s - time_s[left]
    before, after = channels.take(left, axis=1), channels.take(left + 1, axis=1)
    mean_so_far = before + (after - before) * (into_s / steps_s[left] / 2)
    return np.diff(areas.take(left, axis=1) + into_s * mean_so_far).T / step_s
