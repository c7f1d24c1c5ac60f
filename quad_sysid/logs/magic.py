"""How each format's files begin."""

from __future__ import annotations

from pathlib import Path

ULOG_MAGIC = b"ULog\x01\x12\x35"
CRAZYFLIE_MAGIC = b"\xbc"
MCAP_MAGIC = b"\x89MCAP0\r\n"
SQLITE_MAGIC = b"SQLite format 3\0"
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
BAG_MAGICS = (MCAP_MAGIC, SQLITE_MAGIC, ZSTD_MAGIC)
TLOG_TIME_BYTES = 8


def leading_bytes(path: Path) -> bytes:
    """Enough of a file's start to tell its format."""
    with path.open("rb") as file:
        return file.read(len(SQLITE_MAGIC))


def is_tlog(start: bytes) -> bool:
    """A telemetry log has no magic, but starts with a time in microseconds and a MAVLink frame."""
    return start[:1] == b"\0" and start[TLOG_TIME_BYTES:][:1] in (b"\xfd", b"\xfe")
