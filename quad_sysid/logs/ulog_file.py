"""The ULog container: one pass, in bounded memory, that finds its way back after damage."""

from __future__ import annotations

import math
import re
import struct
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from quad_sysid.errors import LogError
from quad_sysid.logs import limits
from quad_sysid.logs.magic import ULOG_MAGIC
from quad_sysid.logs.observer import Observer

FIELD_TYPES = {
    **{f"{sign}int{n}_t": f"<{sign or 'i'}{n // 8}" for sign in ("", "u") for n in (8, 16, 32, 64)},
    **{"float": "<f4", "double": "<f8", "bool": "u1", "char": "i1"},
}
_FILE_HEADER_BYTES = 16
_BLOCK_BYTES = 1 << 20
_MAX_MESSAGE_BYTES = 3 + 0xFFFF
_MESSAGE_START = struct.Struct("<HBH")  # size, kind and, in a data message, the topic's id
_DATA = ord("D")
_FIELD = re.compile(r"(\w+)(?:\[(\d{1,4})\])? (\w+)", re.ASCII)
_PARAMETER = re.compile(rb"(float|int32_t) (\w+)")
# How messages look from their third byte on. Old logs have no sync messages to resume at.
_LANDMARKS = rb"S\x2f\x73\x13\x20|F\w{3,60}:[a-z]|P.(?:float|int32_t) |A[\0-\x0f]..[a-z_]{4}"
_MAX_LANDMARK_BYTES = 70
_SPARE_IDS = 64  # ids count up, so one just past the known may be a topic whose start was lost


class Change(NamedTuple):
    """A parameter that was set while logging."""

    time_us: int
    name: str
    value: float


@dataclass
class UlogFile:
    """What a ULog holds."""

    records: dict[tuple[str, int], np.ndarray] = field(default_factory=dict)  # by topic, instance
    parameters: dict[str, float] = field(default_factory=dict)  # at the start
    changes: list[Change] = field(default_factory=list)
    # Parameters whose value differs from the firmware's default, and from the airframe's.
    off_firmware_default: set[str] = field(default_factory=set)
    off_airframe_default: set[str] = field(default_factory=set)
    unreadable_topics: set[str] = field(default_factory=set)
    dropout_s: float = 0.0
    damaged: bool = False
    parameters_damaged: bool = False
    cut_short: bool = False

    @property
    def final_parameters(self) -> dict[str, float]:
        """The parameters when logging ended."""
        return self.parameters | {change.name: change.value for change in self.changes}


class _Sink(NamedTuple):
    """Where one topic's messages go."""

    buffer: bytearray
    layout: np.dtype
    kept_bytes: int
    max_bytes: int  # the logger may leave out trailing padding


def scan_ulog(path: Path, topics: Collection[str], observer: Observer) -> UlogFile:
    """Read the parameters and these topics; nothing else stays in memory."""
    scanner = _Scanner(path, topics, observer)
    with path.open("rb") as file:
        if not file.read(_FILE_HEADER_BYTES).startswith(ULOG_MAGIC):
            raise LogError(f"{path}: not a ULog. Give a .ulg file from PX4.")
        for start, end in _sections(path, file):
            file.seek(start)
            # Only the last counts: data is appended wherever the log broke off.
            scanner.log.cut_short = not scanner.scan(file, end)
    for (topic, instance), sink in scanner.sinks.items():
        records = np.frombuffer(sink.buffer, sink.layout)
        if len(records) and topic in topics:
            scanner.log.records[topic, instance] = records
        if len(records) and observer.topic_times_s is not None:
            label = f"{topic}[{instance}]" if instance else topic
            observer.topic_times_s[label] = records["timestamp"] / 1e6
    return scanner.log


def _sections(path: Path, file: BinaryIO) -> list[tuple[int, int]]:
    """Start and end of the log proper, and of each piece of appended data."""
    flags, size = file.read(43), path.stat().st_size
    offsets = []
    if len(flags) == 43 and flags[2:3] == b"B":
        incompatible, *appended = struct.unpack_from("<4Q", flags, 11)
        if incompatible > 1:
            raise LogError(
                f"{path}: the ULog is damaged, or uses a feature that we don't know. Copy it "
                "again, or upgrade quad_sysid."
            )
        offsets = sorted(o for o in appended if incompatible and _FILE_HEADER_BYTES < o < size)
    edges = [_FILE_HEADER_BYTES, *offsets, size]
    return list(zip(edges, edges[1:], strict=False))


class _Scanner:
    def __init__(self, path: Path, topics: Collection[str], observer: Observer) -> None:
        self.log = UlogFile()
        self.sinks: dict[tuple[str, int], _Sink] = {}
        self._path, self._topics, self._observer = path, topics, observer
        self._formats: dict[str, str] = {}
        self._sinks_by_id: dict[int, _Sink] = {}
        self._landmarks = re.compile(_LANDMARKS, re.DOTALL)
        self._landmark_ids: set[int] = set()
        self._in_header = True
        self._definition_bytes = self._id_limit = 0

    def scan(self, file: BinaryIO, end: int) -> bool:
        """Read up to the offset `end`; whether a whole message ends there."""
        data, position, previous, lost = b"", 0, -1, False
        filled: _Sink | None = None  # by the previous message
        sinks, message_start = self._sinks_by_id, _MESSAGE_START.unpack_from
        while True:
            block = file.read(max(min(_BLOCK_BYTES, end - file.tell()), 0))
            dropped = previous if previous >= 0 else position
            data, position, previous = data[dropped:] + block, position - dropped, min(previous, 0)
            length = len(data)
            limit = length - _MAX_MESSAGE_BYTES if block else length
            if not block:
                data += bytes(_MESSAGE_START.size)
            while position < limit:
                if lost:
                    landmark = self._landmarks.search(data, position + 2, length)
                    if not landmark:
                        position = max(position, length - _MAX_LANDMARK_BYTES)
                        break
                    position, lost = landmark.start() - 2, False
                    if position + 3 + message_start(data, position)[0] <= length:  # else, a cut
                        self.log.damaged = True
                        self.log.parameters_damaged |= self._in_header
                    continue
                size, kind, topic_id = message_start(data, position)
                following, sink = position + 3 + size, None
                if following > length:
                    valid = False
                elif kind == _DATA:
                    sink = sinks.get(topic_id)
                    if sink is None:
                        valid = topic_id < self._id_limit
                    elif valid := sink.kept_bytes <= size - 2 <= sink.max_bytes:
                        sink.buffer.extend(data[position + 5 : position + 5 + sink.kept_bytes])
                else:
                    valid = self._take(chr(kind), data[position + 3 : following])
                if valid:
                    previous, position, filled = position, following, sink
                    continue
                # Damage seldom starts at a message's edge, so the one before is suspect too.
                if filled:
                    del filled.buffer[-filled.kept_bytes :]
                position = (previous if previous >= 0 else position) + 1
                previous, filled, lost = -1, None, True
            limits.check_kept(self._path, sum(len(sink.buffer) for sink in self.sinks.values()))
            self._observer.advance(self._path.name, file.tell(), end)
            if not block:
                return not lost

    def _take(self, kind: str, body: bytes) -> bool:
        """Note a message other than data; whether it is well formed."""
        if kind in "FPQA":
            self._definition_bytes += len(body)
            limits.check_definitions(self._path, self._definition_bytes)
        if kind == "F":
            name, colon, fields = body.decode("latin-1").partition(":")
            self._formats.setdefault(name, fields)
            return bool(colon)
        if kind == "A":
            return self._subscribe(body)
        if kind == "P":
            return self._set_parameter(body)
        if kind == "Q" and (default := _parameter(body[1:])):
            if body[0] & 1:
                self.log.off_firmware_default.add(default[0])
            if body[0] & 2:
                self.log.off_airframe_default.add(default[0])
        if kind == "O" and len(body) == 2:
            self.log.dropout_s += int.from_bytes(body, "little") / 1e3
        # The format asks readers to skip the kinds that they don't know.
        return "A" <= kind <= "Z" and bool(body)

    def _set_parameter(self, body: bytes) -> bool:
        parameter = _parameter(body)
        if parameter and math.isfinite(parameter[1]):
            name, value = parameter
            # PX4 logs a parameter only once it is in use, so some come late.
            if self._in_header or name not in self.log.parameters:
                self.log.parameters[name] = value
            else:
                self.log.changes.append(Change(self._latest_time_us(), name, value))
        return parameter is not None

    def _latest_time_us(self) -> int:
        """Parameter messages have no stamp, so the IMU's last one stands in."""
        sink = self.sinks.get(("sensor_combined", 0))
        if not sink or not sink.buffer:
            return 0
        return int(np.frombuffer(sink.buffer[-sink.kept_bytes :], sink.layout)["timestamp"][0])

    def _subscribe(self, body: bytes) -> bool:
        if not re.fullmatch(rb"\w+", body[3:]):
            return False
        self._in_header = False
        instance, topic_id = struct.unpack_from("<BH", body)
        topic = body[3:].decode()
        self._id_limit = max(self._id_limit, topic_id + _SPARE_IDS)
        sink = self.sinks.get((topic, instance)) or self._new_sink(topic)
        if sink is None:
            self._sinks_by_id.pop(topic_id, None)
            return True
        self.sinks[topic, instance] = self._sinks_by_id[topic_id] = sink
        if topic in self._topics and len(self._landmark_ids) < 32:
            self._landmark_ids.add(topic_id)
            starts = [b"D" + re.escape(struct.pack("<H", entry)) for entry in self._landmark_ids]
            self._landmarks = re.compile(b"|".join([_LANDMARKS, *starts]), re.DOTALL)
        return True

    def _new_sink(self, topic: str) -> _Sink | None:
        declared = self._formats.get(topic, "")
        if topic in self._topics and topic not in self.log.unreadable_topics:
            if sink := _whole_message_sink(declared):
                return sink
            self.log.unreadable_topics.add(topic)
        elif self._observer.topic_times_s is not None and declared.startswith(
            "uint64_t timestamp;"
        ):
            stamp_only = np.dtype([("timestamp", "<u8")])
            return _Sink(bytearray(), stamp_only, stamp_only.itemsize, _MAX_MESSAGE_BYTES)
        return None


def _whole_message_sink(declared: str) -> _Sink | None:
    """None unless the format is flat and stamped, as those of all needed topics are."""
    members = []
    for entry in filter(None, declared.split(";")):
        match = _FIELD.fullmatch(entry)
        if not match or match[1] not in FIELD_TYPES:
            return None
        members.append((match[3], FIELD_TYPES[match[1]], (int(match[2]),) if match[2] else ()))
    if ("timestamp", "<u8", ()) not in members or len({m[0] for m in members}) < len(members):
        return None
    max_bytes = np.dtype(members).itemsize
    while members[-1][0].startswith("_padding"):
        members.pop()
    layout = np.dtype(members)
    return _Sink(bytearray(), layout, layout.itemsize, max_bytes)


def _parameter(body: bytes) -> tuple[str, float] | None:
    key = _PARAMETER.fullmatch(body[1:-4])
    if not key or body[0] != len(body) - 5:
        return None
    return key[2].decode(), struct.unpack("<f" if key[1] == b"float" else "<i", body[-4:])[0]
