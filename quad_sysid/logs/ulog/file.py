"""A ULog's content through pyulog, with the bounds and the damage reports that it lacks."""

from __future__ import annotations

import contextlib
import io
import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from quad_sysid.errors import LogError
from quad_sysid.flight import ParameterChange
from quad_sysid.logs import limits
from quad_sysid.logs.magic import ULOG_MAGIC, leading_bytes
from quad_sysid.logs.observer import Observer

if TYPE_CHECKING:
    from pyulog import ULog

_READS_PER_REPORT = 1 << 14
_MIN_RETRY_COST_BYTES = 256  # stepping back costs time, however short the step


@dataclass
class UlogFile:
    """What a ULog holds."""

    # By topic and instance, then by field; array fields are 2-D.
    records: dict[tuple[str, int], dict[str, np.ndarray]] = field(default_factory=dict)
    parameters: dict[str, float] = field(default_factory=dict)  # at the start
    changes: list[ParameterChange] = field(default_factory=list)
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
        return self.parameters | {change.name: change.after for change in self.changes}


def scan_ulog(path: Path, topics: Collection[str], observer: Observer) -> UlogFile:
    """Read the parameters and these topics, or every topic if the observer lists them."""
    if not leading_bytes(path).startswith(ULOG_MAGIC):
        raise LogError(f"{path}: not a ULog. Give a .ulg file from PX4.")
    limits.check_ulog_size(path)
    header, source = _parse(path, Observer(), header_only=True)
    limits.check_definitions(path, source.end)
    _check_formats(path, header.message_formats)
    listing = observer.topic_times_s
    parsed, source = _parse(path, observer, None if listing is not None else list(topics))

    log = UlogFile(
        parameters={n: v for n, v in parsed.initial_parameters.items() if _is_number(v)},
        off_firmware_default=set(parsed.get_default_parameters(0)),
        off_airframe_default=set(parsed.get_default_parameters(1)),
        dropout_s=sum(dropout.duration for dropout in parsed.dropouts) / 1e3,
        damaged=parsed.file_corruption or source.end < source.size,
        parameters_damaged=header.file_corruption and bool(parsed.data_list),
        cut_short=source.ended_early,
    )
    latest: dict[str, float] = {}
    for time_us, name, value in parsed.changed_parameters:
        if _is_number(value):
            # PX4 logs a parameter only once it is in use, so some come late.
            before = latest.get(name, log.parameters.setdefault(name, value))
            latest[name] = value
            if value != before:
                log.changes.append(ParameterChange(time_us / 1e6, name, before, value))
    for entry in parsed.data_list:
        stamps_us = entry.data.get("timestamp")
        if stamps_us is None or stamps_us.dtype != np.uint64:
            continue
        if entry.name in topics:
            log.records[entry.name, entry.multi_id] = joined_arrays(entry.data)
        if listing is not None:
            name = f"{entry.name}[{entry.multi_id}]" if entry.multi_id else entry.name
            listing[name] = stamps_us / 1e6
    if log.damaged:
        declared = parsed.message_formats.keys() & set(topics)
        log.unreadable_topics = declared - {topic for topic, _ in log.records}
    return log


class _Source:
    """The file as pyulog reads it. In damage it steps back and retries, in some for ever."""

    def __init__(self, path: Path, file: BinaryIO, observer: Observer, header_only: bool) -> None:
        self._header_only = header_only  # pyulog's own option is newer than Humble's NumPy allows
        self.size, self.end, self.ended_early = path.stat().st_size, 0, False
        self._name, self._file, self._observer = path.name, file, observer
        self._reads, self._retries_left_bytes = 0, limits.MAX_RETRY_BYTES + self.size
        self.tell = file.tell

    def read(self, size: int) -> bytes:
        self._reads += 1
        if not self._reads % _READS_PER_REPORT:
            self._observer.advance(self._name, self._file.tell(), self.size)
        if self._retries_left_bytes < 0:
            return b""
        data = self._file.read(size)
        if self._header_only and size == 3 and data.endswith(b"A"):  # the first subscription
            self._retries_left_bytes = -1
            return b""
        if len(data) < size:
            # A whole log ends where the three bytes of a message's header are due.
            self.ended_early = bool(data) or size != 3
        return data

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        before = self._file.tell()
        after = max(before + offset if whence == io.SEEK_CUR else offset, 0)
        self._retries_left_bytes -= max(before - after, _MIN_RETRY_COST_BYTES)
        return self._file.seek(min(after, self.size))

    def close(self) -> None:
        self.end = self._file.tell()
        self._observer.advance(self._name, self.end, self.size)


def _parse(
    path: Path, observer: Observer, topics: list[str] | None = None, header_only: bool = False
) -> tuple[ULog, _Source]:
    try:
        from pyulog import ULog
    except ImportError as error:  # colcon doesn't install it
        raise LogError(f"{path}: reading a ULog needs pyulog: pip install pyulog.") from error
    # pyulog prints its complaints, and stdout may be carrying the result.
    with path.open("rb") as file, contextlib.redirect_stdout(io.StringIO()):
        source = _Source(path, file, observer, header_only)
        try:
            return ULog(source, topics), source
        except OSError:
            raise
        except Exception as error:  # which kind depends on the damage and on pyulog's version
            raise LogError(
                f"{path}: the ULog is damaged, or uses a feature that we don't know ({error}). "
                "Copy it again, or upgrade pyulog."
            ) from error


def _check_formats(path: Path, formats: Mapping[str, ULog.MessageFormat]) -> None:
    """pyulog flattens nested formats, which a few bytes can make endless."""
    sizes: dict[str, tuple[int, int]] = {}

    def levels_and_fields(name: str, depth: int) -> tuple[int, int]:
        if name in formats and name not in sizes:
            limits.check_format(path, name, depth, 0)
            members = [
                (levels_and_fields(kind, depth + 1), length)
                for kind, length, _ in formats[name].fields
            ]
            levels = 1 + max((inner for (inner, _), _ in members), default=0)
            sizes[name] = (
                levels,
                sum(max(length, 1) * max(count, 1) for (_, count), length in members),
            )
            limits.check_format(path, name, levels - 1, sizes[name][1])
        return sizes.get(name, (0, 1))

    for name in formats:
        levels_and_fields(name, 0)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and math.isfinite(value)


def joined_arrays(data: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """pyulog's `name[i]` columns as 2-D arrays, and its `name[i].member` ones as `member`."""
    fields, columns = {}, defaultdict(list)
    for name, values in data.items():
        if "[" in name:
            columns[name.rpartition("].")[2].partition("[")[0]].append(values)
        else:
            fields[name] = values
    return {name: np.column_stack(parts) for name, parts in columns.items()} | fields
