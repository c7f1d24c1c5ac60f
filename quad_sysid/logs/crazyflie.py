"""Crazyflie uSD deck logs, versions 1 and 2."""

from __future__ import annotations

import struct
import zlib
from array import array
from pathlib import Path
from typing import NamedTuple

import numpy as np

from quad_sysid.errors import LogError
from quad_sysid.flight import Flight, Stream
from quad_sysid.logs import limits
from quad_sysid.logs.observer import Observer
from quad_sysid.px4.clock import check_clock_jumps, repair_clocks
from quad_sysid.px4.sensor_lag import butterworth_lag_s
from quad_sysid.vehicle import GRAVITY_M_S2

_FLU_TO_FRD = np.array([1.0, -1.0, -1.0])
_CLOCKS = {1: ("<u4", 1e3), 2: ("<u8", 1e6)}  # stamp type and ticks per second, by version
_CRC_BYTES = 4
_MAX_HEADER_BYTES = 1 << 20
_NOTABLE_LOSS = 0.1


class _Signal(NamedTuple):
    variables: list[list[str]]  # the alternatives, best first
    scale: np.ndarray | float
    lag_s: float


_SIGNALS = {
    "acc.x/y/z": _Signal(
        [[f"acc.{axis}" for axis in "xyz"]], GRAVITY_M_S2 * _FLU_TO_FRD, butterworth_lag_s(30)
    ),
    "gyro.x/y/z": _Signal(
        [[f"gyro.{axis}" for axis in "xyz"]], np.radians(_FLU_TO_FRD), butterworth_lag_s(80)
    ),
    "motor.m1 to m4": _Signal(
        [[name.format(n) for n in range(1, 5)] for name in ("motor.m{}", "pwm.m{}_pwm")],
        1 / 65536,
        0.0,
    ),
}


def read_crazyflie(path: Path, observer: Observer | None = None) -> Flight:
    """Motors keep the log's order, M1 to M4."""
    observer = observer or Observer()
    limits.check_kept(path, path.stat().st_size)
    content = path.read_bytes()
    try:
        names, layouts, ticks_per_s, start = _header(content[:_MAX_HEADER_BYTES])
    except (struct.error, ValueError, KeyError) as error:
        raise LogError(
            f"{path}: the Crazyflie log's header is damaged, or not of version 1 or 2. Copy the "
            "file again, or log with firmware 2021.03 or later."
        ) from error
    view = memoryview(content)
    intact = zlib.crc32(view[:-_CRC_BYTES]) == int.from_bytes(view[-_CRC_BYTES:], "little")
    body = view[start : -_CRC_BYTES if intact else None]
    events = _uniform_records(body, layouts) or _interleaved_records(body, layouts)
    observer.advance(path.name, 1, 1)
    if observer.topic_times_s is not None:
        observer.topic_times_s.update(
            {names[key]: records["(stamp)"] / ticks_per_s for key, records in events.items()}
        )
    found = {name: _stream(events, signal, ticks_per_s) for name, signal in _SIGNALS.items()}
    streams = {name: stream for name, stream in found.items() if stream}
    if missing := [name for name in _SIGNALS if name not in streams]:
        remedy = "Add them to config.txt on the SD card." if events else "It was cut short."
        raise LogError(
            f"{path}: the log has no records of {' or '.join(missing)}. {remedy} Then fly again, "
            "and stop logging before you switch off."
        )
    force, rate, commands = _in_order(path.name, streams)
    notes = _loss_notes(force.time_s)
    if not intact:
        share = sum(records.nbytes for records in events.values()) / len(body)
        notes.append(
            f"the CRC is missing or wrong, so the log is cut short or damaged; {share:.0%} of it "
            "could be read and was used."
        )
    return Flight(
        path.name, force, rate, commands, warnings=tuple(f"{path.name}: {n}" for n in notes)
    )


def _header(content: bytes) -> tuple[dict[int, str], dict[int, np.dtype], float, int]:
    """Event names and record layouts by id, clock ticks per second, and where records begin."""
    version, event_count = struct.unpack_from("<HH", content, 1)
    stamp_type, ticks_per_s = _CLOCKS[version]
    position, names, layouts = 5, {}, {}
    for _ in range(event_count):
        (event_id,) = struct.unpack_from("<H", content, position)
        end = content.index(0, position + 2)
        names[event_id] = content[position + 2 : end].decode(errors="replace")
        (variable_count,) = struct.unpack_from("<H", content, end + 1)
        position = end + 3
        # No variable's name has brackets, so ours can't clash with one.
        members = {"(id)": "<u2", "(stamp)": stamp_type}
        for index in range(variable_count):
            end = content.index(0, position)
            name, letter = content[position:end].decode().rstrip(")").split("(")
            if letter not in tuple("BbHhIife"):
                raise ValueError(letter)
            members[f"({index})" if name in members or not name else name] = f"<{letter}"
            position = end + 1
        layouts[event_id] = np.dtype(list(members.items()))
    return names, layouts, ticks_per_s, position


def _uniform_records(body: memoryview, layouts: dict[int, np.dtype]) -> dict[int, np.ndarray]:
    """The usual log has one event type, and is an array as it stands. Empty for any other."""
    event_id = int.from_bytes(body[:2], "little")
    if event_id not in layouts or len(body) < layouts[event_id].itemsize:
        return {}
    count, rest = divmod(len(body), layouts[event_id].itemsize)
    records = np.frombuffer(body, layouts[event_id], count)
    return {event_id: records} if not rest and (records["(id)"] == event_id).all() else {}


def _interleaved_records(body: memoryview, layouts: dict[int, np.dtype]) -> dict[int, np.ndarray]:
    """Each event's records, up to the first unknown id: there is no marker to resume at."""
    walks = {key: (layout.itemsize, array("q")) for key, layout in layouts.items()}
    position, length = 0, len(body)
    while position + 2 <= length:
        walk = walks.get(body[position] | body[position + 1] << 8)
        if walk is None or position + walk[0] > length:
            break
        walk[1].append(position)
        position += walk[0]
    octets = np.frombuffer(body, np.uint8)
    return {
        key: np.lib.stride_tricks.sliding_window_view(octets, size)[np.asarray(starts)]
        .ravel()
        .view(layouts[key])
        for key, (size, starts) in walks.items()
        if starts
    }


def _stream(events: dict[int, np.ndarray], signal: _Signal, ticks_per_s: float) -> Stream | None:
    """A signal from the event that holds it most often, with its stamps as they are."""
    for names in signal.variables:
        holding = [found for found in events.values() if set(names) <= set(found.dtype.names or ())]
        if holding:
            records = max(holding, key=len)
            values = np.empty((len(records), len(names)))
            with np.errstate(invalid="ignore"):  # damaged samples may be any bits
                for column, name in enumerate(names):
                    values[:, column] = records[name]
                values *= signal.scale
            return Stream(records["(stamp)"] / ticks_per_s, values, signal.lag_s)
    return None


def _in_order(name: str, streams: dict[str, Stream]) -> list[Stream]:
    """Version 1's milliseconds repeat, and damage leaves stray stamps."""
    stamps_s = {key: stream.time_s for key, stream in streams.items()}
    if all((np.diff(stamps) > 0).all() for stamps in stamps_s.values()):
        return list(streams.values())
    check_clock_jumps(name, stamps_s.values())
    return [
        Stream(time_s, streams[key].values[kept], streams[key].lag_s)
        for key, (kept, time_s) in repair_clocks(stamps_s).items()
    ]


def _loss_notes(time_s: np.ndarray) -> list[str]:
    """The deck drops records silently when its buffer is full."""
    steps_s = np.diff(time_s)
    if not len(steps_s):
        return []
    share = steps_s[steps_s > 2.5 * np.median(steps_s)].sum() / steps_s.sum()
    note = f"records are missing for {share:.0%} of the time. Raise the buffer size in config.txt."
    return [note] if share > _NOTABLE_LOSS else []
