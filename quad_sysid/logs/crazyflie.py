"""Crazyflie uSD deck logs, versions 1 and 2."""

from __future__ import annotations

import struct
import zlib
from pathlib import Path

import numpy as np

from quad_sysid.errors import LogError
from quad_sysid.flight import Flight, Stream
from quad_sysid.logs.px4 import butterworth_lag_s
from quad_sysid.vehicle import GRAVITY_M_S2

_FLU_TO_FRD = np.array([1.0, -1.0, -1.0])
_CLOCKS = {1: ("<u4", 1e3), 2: ("<u8", 1e6)}  # stamp type and ticks per second, by version
_COMMAND_NAMES = ("motor.m{}", "pwm.m{}_pwm")


def read_crazyflie(path: Path) -> Flight:
    """Motors keep the log's order, M1 to M4."""
    content = path.read_bytes()
    try:
        layouts, ticks_per_s, start = _header(content)
    except (struct.error, ValueError, KeyError, TypeError) as error:
        raise LogError(
            f"{path}: the Crazyflie log's header is damaged, or not of version 1 or 2. Copy the "
            "file again, or log with firmware 2021.03 or later."
        ) from error
    intact = zlib.crc32(content[:-4]) == int.from_bytes(content[-4:], "little")
    events = _records(content[start : -4 if intact else None], layouts)

    def stream(names: list[str], scale: np.ndarray | float, lag_s: float = 0.0) -> Stream | None:
        holding = [records for records in events if set(names) <= set(records.dtype.names or ())]
        if not holding:
            return None
        records = max(holding, key=len)
        time_s, first = np.unique(records["stamp"] / ticks_per_s, return_index=True)
        with np.errstate(invalid="ignore"):
            values = np.column_stack([records[name][first].astype(float) for name in names])
        return Stream(time_s, values * scale, lag_s)

    force = stream([f"acc.{a}" for a in "xyz"], GRAVITY_M_S2 * _FLU_TO_FRD, butterworth_lag_s(30))
    rate = stream([f"gyro.{a}" for a in "xyz"], np.radians(_FLU_TO_FRD), butterworth_lag_s(80))
    options = (stream([name.format(n) for n in range(1, 5)], 1 / 65536) for name in _COMMAND_NAMES)
    commands = next(filter(None, options), None)
    if not (force and rate and commands):
        raise LogError(
            f"{path}: the log lacks records of acc.x/y/z, gyro.x/y/z or motor.m1 to m4. Add them "
            "all to config.txt on the SD card."
        )
    warning = f"{path.name}: the CRC is missing or wrong, so the log is cut short or damaged."
    return Flight(path.name, force, rate, commands, warnings=() if intact else (warning,))


def _header(content: bytes) -> tuple[dict[int, np.dtype], float, int]:
    """Record layouts by event id, clock ticks per second, and where the records begin."""
    version, event_count = struct.unpack_from("<HH", content, 1)
    stamp_type, ticks_per_s = _CLOCKS[version]
    position, layouts = 5, {}
    for _ in range(event_count):
        (event_id,) = struct.unpack_from("<H", content, position)
        position = content.index(0, position + 2) + 1
        (variable_count,) = struct.unpack_from("<H", content, position)
        position += 2
        members = [("id", "<u2"), ("stamp", stamp_type)]
        for _ in range(variable_count):
            end = content.index(0, position)
            name, letter = content[position:end].decode().rstrip(")").split("(")
            if letter not in tuple("BbHhIife"):
                raise ValueError(letter)
            members.append((name, f"<{letter}"))
            position = end + 1
        layouts[event_id] = np.dtype(members)
    return layouts, ticks_per_s, position


def _records(body: bytes, layouts: dict[int, np.dtype]) -> list[np.ndarray]:
    """Each event's records, up to the first unknown id: there is no marker to resume at."""
    sizes = {event_id: layout.itemsize for event_id, layout in layouts.items()}
    chunks: dict[int, list[bytes]] = {event_id: [] for event_id in layouts}
    position = 0
    while position + 2 <= len(body):
        event_id = body[position] | body[position + 1] << 8
        end = position + sizes.get(event_id, len(body) + 1)
        if end > len(body):
            break
        chunks[event_id].append(body[position:end])
        position = end
    return [np.frombuffer(b"".join(parts), layouts[key]) for key, parts in chunks.items() if parts]
