"""Crazyflie uSD deck logs, versions 1 and 2."""

from __future__ import annotations

import struct
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np

from quad_sysid.errors import LogError
from quad_sysid.flight import Flight, Stream, Supposition
from quad_sysid.logs import limits
from quad_sysid.logs.crazyflie.file import parse_header, records_by_event
from quad_sysid.logs.observer import Observer
from quad_sysid.px4.clock import check_clock_jumps, repair_clocks
from quad_sysid.px4.sensor_lag import butterworth_lag_s
from quad_sysid.px4.side_signals import RAD_S_PER_RPM, positive
from quad_sysid.quantiles import median_step
from quad_sysid.vehicle import GRAVITY_M_S2

_FLU_TO_FRD = np.array([1.0, -1.0, -1.0])
_CRC_BYTES = 4
_MAX_HEADER_BYTES = 1 << 20
_NOTABLE_LOSS = 0.1


class _Signal(NamedTuple):
    variables: list[list[str]]  # the alternatives, best first
    scale: np.ndarray | float
    lag_s: float = 0.0


def _by_motor(*patterns: str) -> list[list[str]]:
    return [[pattern.format(number) for number in range(1, 5)] for pattern in patterns]


_SIGNALS = {
    "acc.x/y/z": _Signal(
        [[f"acc.{axis}" for axis in "xyz"]], GRAVITY_M_S2 * _FLU_TO_FRD, butterworth_lag_s(30)
    ),
    "gyro.x/y/z": _Signal(
        [[f"gyro.{axis}" for axis in "xyz"]], np.radians(_FLU_TO_FRD), butterworth_lag_s(80)
    ),
    "motor.m1 to m4": _Signal(_by_motor("motor.m{}", "pwm.m{}_pwm", "motor.m{}req"), 1 / 65536),
}
_SIDE_SIGNALS = {
    "volts": _Signal([["pm.vbat"]], 1.0),
    "millivolts": _Signal([["pm.vbatMV"]], 1e-3),
    "rotor speeds": _Signal(_by_motor("rpm.m{}", "motor.m{}_rpm"), RAD_S_PER_RPM),
    "odometry": _Signal(
        [[f"stateEstimate.{name}" for name in ("qw", "qx", "qy", "qz", "vx", "vy", "vz")]],
        np.concatenate([[1.0], _FLU_TO_FRD, _FLU_TO_FRD]),
    ),
}
_INVALID_SPEED_RAD_S = 65535 * RAD_S_PER_RPM
_STOCK_FILTERS = Supposition(
    "sensor_filter",
    "The firmware is taken to have its stock low-pass filters: 80 Hz on the gyro, and 30 Hz on the "
    "accelerometer.",
    "If you changed them, convert the log to CSV and state them in a columns file.",
)


def read_crazyflie(path: Path, observer: Observer | None = None) -> Flight:
    """Motors keep the log's order, M1 to M4."""
    observer = observer or Observer()
    limits.check_kept(path, path.stat().st_size)
    content = path.read_bytes()
    try:
        names, layouts, ticks_per_s, start = parse_header(content[:_MAX_HEADER_BYTES])
    except (struct.error, ValueError, KeyError) as error:
        raise LogError(
            f"{path}: the Crazyflie log's header is damaged, or not of version 1 or 2. Copy the "
            "file again, or log with firmware 2021.03 or later."
        ) from error
    view = memoryview(content)
    intact = zlib.crc32(view[:-_CRC_BYTES]) == int.from_bytes(view[-_CRC_BYTES:], "little")
    body = view[start : -_CRC_BYTES if intact else None]
    events = records_by_event(body, layouts)
    observer.advance(path.name, 1, 1)
    if observer.topic_times_s is not None:
        observer.topic_times_s.update(
            {names[key]: records["(stamp)"] / ticks_per_s for key, records in events.items()}
        )
    found = {
        name: _stream(events, signal, ticks_per_s)
        for name, signal in (_SIGNALS | _SIDE_SIGNALS).items()
    }
    streams = {name: stream for name, stream in found.items() if stream}
    if missing := [name for name in _SIGNALS if name not in streams]:
        remedy = "Add them to config.txt on the SD card." if events else "It was cut short."
        raise LogError(
            f"{path}: the log has no records of {' or '.join(missing)}. {remedy} Then fly again, "
            "and stop logging before you switch off."
        )
    streams = _in_order(path.name, streams)
    force, rate, commands = (streams[name] for name in _SIGNALS)
    notes = _loss_notes(force.time_s)
    if not intact:
        share = sum(records.nbytes for records in events.values()) / len(body)
        notes.append(
            f"the CRC is missing or wrong, so the log is cut short or damaged; {share:.0%} of it "
            "could be read and was used."
        )
    voltage, speeds = streams.get("volts") or streams.get("millivolts"), streams.get("rotor speeds")
    if speeds:
        speeds.values[speeds.values >= _INVALID_SPEED_RAD_S] = np.nan
    return Flight(
        path.name,
        force,
        rate,
        Stream(commands.time_s, commands.values.clip(0, 1)),  # the requests are not capped
        voltage=positive(voltage.time_s, voltage.values) if voltage else None,
        rotor_speeds=positive(speeds.time_s, speeds.values) if speeds else None,
        odometry=streams.get("odometry"),
    ).noting(notes, [_STOCK_FILTERS])


def _stream(events: dict[int, np.ndarray], signal: _Signal, ticks_per_s: float) -> Stream | None:
    """A signal from the event that holds it most often, with its stamps as they are."""
    for names in signal.variables:
        holding = [found for found in events.values() if set(names) <= set(found.dtype.names or ())]
        if holding:
            records = max(holding, key=len)
            values = np.empty((len(records), len(names)), order="F")  # as the fit reads them
            with np.errstate(invalid="ignore"):  # damaged samples may be any bits
                for column, name in enumerate(names):
                    values[:, column] = records[name]
                values *= signal.scale
            return Stream(records["(stamp)"] / ticks_per_s, values, signal.lag_s)
    return None


def _in_order(name: str, streams: dict[str, Stream]) -> dict[str, Stream]:
    """Version 1's milliseconds repeat, and damage leaves stray stamps."""
    stamps_s = {key: stream.time_s for key, stream in streams.items()}
    if all((np.diff(stamps) > 0).all() for stamps in stamps_s.values()):
        return streams
    check_clock_jumps(name, stamps_s.values())
    return {
        key: Stream(time_s, streams[key].values[kept], streams[key].lag_s)
        for key, (kept, time_s) in repair_clocks(stamps_s).items()
    }


def _loss_notes(time_s: np.ndarray) -> list[str]:
    """The deck drops records silently when its buffer is full."""
    steps_s = np.diff(time_s)
    if not len(steps_s):
        return []
    share = steps_s[steps_s > 2.5 * median_step(time_s)].sum() / steps_s.sum()
    note = f"records are missing for {share:.0%} of the time. Raise the buffer size in config.txt."
    return [note] if share > _NOTABLE_LOSS else []
