"""MCAP files, read front to back, so that one without its closing index serves as well."""

from __future__ import annotations

import io
import struct
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO, NamedTuple

from quad_sysid.errors import LogError
from quad_sysid.logs import limits
from quad_sysid.logs.bag.channels import MAX_MESSAGE_BYTES, Channel, Channels
from quad_sysid.logs.bag.compression import (
    DamagedDataError,
    ZstdStream,
    garbled_error,
    has_checksum,
    unpack,
)
from quad_sysid.logs.observer import Observer

_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = 2, 3, 4, 5, 6
_FIRST_PRIVATE_OPCODE = 0x80  # beside ours, a chunk may hold only such records
_RECORD_START = struct.Struct("<BQ")  # opcode, length
_MESSAGE_START = struct.Struct("<H4xQ8x")  # channel, time of recording
_CHUNK_START = struct.Struct("<16xQII")  # unpacked size, CRC, length of the codec's name
_RECORDS_PER_CHECK = 4096
_MIN_RECORD_COST_BYTES = 512  # a flood of tiny records costs time, however few bytes it has
_UNBOUNDED = 1 << 62


class _Input(NamedTuple):
    read: Callable[[int], bytes]
    skip: Callable[[int], object]


def scan_mcap(
    path: Path, file: BinaryIO, unpacked: ZstdStream | None, channels: Channels, observer: Observer
) -> bool:
    """Gather the messages after the magic, from `unpacked` if given; whether all was intact."""
    scanner = _Scanner(path, file, channels, observer)
    source = _Input(unpacked.read, unpacked.skip) if unpacked else _seeking(file, scanner.size)
    try:
        scanner.walk(source, _UNBOUNDED, in_chunk=False)
    except (DamagedDataError, struct.error):
        return False
    return scanner.intact


def _seeking(file: BinaryIO, size: int) -> _Input:
    # A damaged length may be too large to seek by.
    return _Input(file.read, lambda count: file.seek(min(count, size), io.SEEK_CUR))


class _Scanner:
    def __init__(self, path: Path, file: BinaryIO, channels: Channels, observer: Observer) -> None:
        self.intact, self.size = True, path.stat().st_size
        self._path, self._file, self._channels, self._observer = path, file, channels, observer
        self._definitions: dict[int, str] = {}
        self._by_id: dict[int, Channel] = {}
        self._record_count = self._unpacked_bytes = self._definition_bytes = 0

    def walk(self, source: _Input, left: int, in_chunk: bool) -> None:
        """Take records until the footer, or until `left` bytes are used up."""
        read, skip = source
        while left:
            opcode, length = _RECORD_START.unpack(read(_RECORD_START.size))
            left -= _RECORD_START.size + length
            if left < 0 or opcode == 0:
                raise DamagedDataError("record")
            if opcode == _MESSAGE and length >= _MESSAGE_START.size:
                channel_id, time_ns = _MESSAGE_START.unpack(read(_MESSAGE_START.size))
                length -= _MESSAGE_START.size
                channel, payload = self._by_id.get(channel_id), None
                if channel and channel.wanted and length <= MAX_MESSAGE_BYTES:
                    payload = read(length)
                    if len(payload) < length:
                        raise DamagedDataError("message")
                else:
                    skip(length)
                if channel:
                    channel.add(time_ns, payload)
                else:
                    self.intact = False
            elif opcode in (_SCHEMA, _CHANNEL):
                self._declare(opcode, length, read)
            elif opcode == _CHUNK and not in_chunk:
                self._chunk(source, length)
                self._check()
            elif opcode == _FOOTER and not in_chunk:
                return
            else:
                self.intact &= not in_chunk or opcode >= _FIRST_PRIVATE_OPCODE
                skip(length)
            self._record_count += 1
            if not self._record_count % _RECORDS_PER_CHECK:
                self._check()

    def _check(self) -> None:
        cost_bytes = max(self._unpacked_bytes, self._record_count * _MIN_RECORD_COST_BYTES)
        limits.check_expansion(self._path, self._file.tell(), cost_bytes)
        self._channels.check_size()
        self._observer.advance(self._path.name, self._file.tell(), self.size)

    def _declare(self, opcode: int, length: int, read: Callable[[int], bytes]) -> None:
        if length > limits.MAX_DEFINITION_BYTES:
            raise DamagedDataError("definition")
        body = read(length)
        (own_id,) = struct.unpack_from("<H", body)
        if own_id in (self._definitions if opcode == _SCHEMA else self._by_id):
            return  # the summary repeats them all
        self._definition_bytes += length + _MIN_RECORD_COST_BYTES
        limits.check_definitions(self._path, self._definition_bytes)
        if opcode == _SCHEMA:
            self._definitions[own_id] = _strings(body, 2, 3)[2]
        else:
            definition = self._definitions.get(struct.unpack_from("<H", body, 2)[0], "")
            self._by_id[own_id] = self._channels.declare(_strings(body, 4, 1)[0], definition)

    def _chunk(self, source: _Input, length: int) -> None:
        size, crc, name_length = _CHUNK_START.unpack(source.read(_CHUNK_START.size))
        length -= _CHUNK_START.size + name_length + 8
        if length < 0 or name_length > 16:
            raise DamagedDataError("chunk")
        codec = source.read(name_length).decode("latin-1")
        (records_length,) = struct.unpack("<Q", source.read(8))
        # Later versions of the format may add fields after the records.
        further = length - records_length if 0 < records_length < length else 0
        self._records(source, length - further, size, crc, codec)
        source.skip(further)

    def _records(self, source: _Input, length: int, size: int, crc: int, codec: str) -> None:
        if not codec and not crc and size == length:
            self._plain_chunk(source, length)
            return
        if max(size, length) > limits.MAX_CHUNK_BYTES:
            if self._channels.by_topic and length > self.size:
                raise DamagedDataError("chunk")
            raise LogError(
                f"{self._path}: a chunk claims over {limits.MAX_CHUNK_BYTES >> 20} MiB. Run `mcap "
                "recover` on a copy, or record with smaller chunks."
            )
        content = source.read(length)
        whole = len(content) == length  # no checksum can vouch for a chunk that is cut
        unverified = bool(codec) and whole and not crc and not has_checksum(content)
        try:
            content = unpack(codec, content, size + 1) if codec else content
        except DamagedDataError:
            content = b""
        self._unpacked_bytes += len(content)
        if whole and (len(content) != size or (crc and crc != zlib.crc32(content))):
            self.intact = False
            return
        self._channels.unverified |= unverified
        try:
            self.walk(_seeking(io.BytesIO(content), size), size, in_chunk=True)
        except (DamagedDataError, struct.error) as error:
            if unverified:
                raise garbled_error(self._path) from error
            self.intact = False

    def _plain_chunk(self, source: _Input, length: int) -> None:
        """Walk in place, so that large messages are passed over unread."""
        seekable = source.read == self._file.read
        end = self._file.tell() + length
        try:
            self.walk(source, length, in_chunk=True)
        except (DamagedDataError, struct.error):
            if not seekable or end > self.size:
                raise
            self.intact = False
            self._file.seek(end)


def _strings(body: bytes, position: int, count: int) -> list[str]:
    strings = []
    for _ in range(count):
        (length,) = struct.unpack_from("<I", body, position)
        position += 4 + length
        if position > len(body):
            raise DamagedDataError("string")
        strings.append(body[position - length : position].decode(errors="replace"))
    return strings
