"""How each format's files begin."""

from __future__ import annotations

import re
from pathlib import Path

from quad_sysid.mavlink.frames import MAGICS, frame_bytes

ULOG_MAGIC = b"ULog\x01\x12\x35"
CRAZYFLIE_MAGIC = b"\xbc"
CRAZYFLIE_STARTS = (b"\xbc\1\0", b"\xbc\2\0")  # with the versions that we know
MCAP_MAGIC = b"\x89MCAP0\r\n"
SQLITE_MAGIC = b"SQLite format 3\0"
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
BAG_MAGICS = (MCAP_MAGIC, SQLITE_MAGIC, ZSTD_MAGIC)
_TLOG_TIME_BYTES, _TLOG_HEAD_BYTES = 8, 1 << 16
_FRAME_START = re.compile(b"[%s]" % bytes(MAGICS))
_CHAIN_FRAMES = 8


def leading_bytes(path: Path) -> bytes:
    """Enough of a file's start to tell its format."""
    with path.open("rb") as file:
        return file.read(len(SQLITE_MAGIC))


def tlog_time_bytes(path: Path) -> int | None:
    """The bytes of time before each MAVLink frame: 8, or 0 in a raw log. None for other files.

    A telemetry log has no magic, and may start anywhere, so it is known by a chain of frames.
    """
    with path.open("rb") as file:
        head = file.read(_TLOG_HEAD_BYTES)
    for start in _FRAME_START.finditer(head):
        for time_bytes in (_TLOG_TIME_BYTES, 0):
            if _is_chain(head, start.start(), time_bytes):
                return time_bytes
    if head[:1] == b"\0" and _FRAME_START.match(head, _TLOG_TIME_BYTES):  # too short for a chain
        return _TLOG_TIME_BYTES
    return None


def _is_chain(head: bytes, at: int, time_bytes: int) -> bool:
    starts: list[bytes] = []
    while len(starts) < _CHAIN_FRAMES and at + 2 < len(head) and head[at] in MAGICS:
        starts.append(head[at : at + 5])
        at += frame_bytes(head, at) + time_bytes
    return len(set(starts)) == _CHAIN_FRAMES  # their sequence numbers differ, unlike a filler's
