"""The records of a Crazyflie uSD deck log, versions 1 and 2."""

from __future__ import annotations

import struct
from array import array

import numpy as np

_CLOCKS = {1: ("<u4", 1e3), 2: ("<u8", 1e6)}  # stamp type and ticks per second, by version


def parse_header(content: bytes) -> tuple[dict[int, str], dict[int, np.dtype], float, int]:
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


def records_by_event(body: memoryview, layouts: dict[int, np.dtype]) -> dict[int, np.ndarray]:
    """All records that can be read."""
    return _uniform_records(body, layouts) or _interleaved_records(body, layouts)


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
