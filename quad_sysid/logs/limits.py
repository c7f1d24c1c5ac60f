"""Bounds far above real use, which keep a broken log from taking all time or memory."""

from __future__ import annotations

from pathlib import Path

from quad_sysid.errors import LogError

MAX_KEPT_BYTES = 1 << 30  # of the needed topics: hours at 1 kHz
MAX_DEFINITION_BYTES = 16 << 20  # formats, parameters, schemas and topic names
MAX_CHUNK_BYTES = 256 << 20
MAX_EXPANSION = 1000  # of compressed data, beyond one chunk's worth
MAX_ULOG_BYTES = 4 << 30  # also the most that PX4's file system takes
MAX_RETRY_BYTES = 32 << 20  # read again in search of a sound message, beyond the ULog's size
MAX_FORMAT_DEPTH = 16
MAX_FORMAT_FIELDS = 0xFFFF  # a ULog message has no room for more


def check_kept(path: Path, size_bytes: int) -> None:
    """Refuse a log whose needed data would not fit in memory."""
    if size_bytes > MAX_KEPT_BYTES:
        raise LogError(
            f"{path}: holds over {MAX_KEPT_BYTES >> 20} MiB of data to load. Cut it down to one "
            "flight."
        )


def check_ulog_size(path: Path) -> None:
    """Refuse a ULog whose needed data might not fit in memory."""
    if path.stat().st_size > MAX_ULOG_BYTES:
        raise LogError(
            f"{path}: larger than {MAX_ULOG_BYTES >> 30} GiB. Cut it down to one flight."
        )


def check_format(path: Path, name: str, depth: int, field_count: int) -> None:
    """Refuse a ULog format that no message could have."""
    if depth > MAX_FORMAT_DEPTH or field_count > MAX_FORMAT_FIELDS:
        raise LogError(
            f"{path}: the definition of {ascii(name[:80])} nests over {MAX_FORMAT_DEPTH} deep or "
            f"has over {MAX_FORMAT_FIELDS} fields, so the log is damaged. Copy it again."
        )


def check_definitions(path: Path, size_bytes: int) -> None:
    """Refuse a log that declares more than any recorder would."""
    if size_bytes > MAX_DEFINITION_BYTES:
        raise LogError(
            f"{path}: holds over {MAX_DEFINITION_BYTES >> 20} MiB of definitions and parameters, "
            "so it is damaged. Copy it again."
        )


def check_expansion(path: Path, packed_bytes: int, unpacked_bytes: int) -> None:
    """Refuse a decompression bomb."""
    if unpacked_bytes > MAX_CHUNK_BYTES + MAX_EXPANSION * packed_bytes:
        raise LogError(
            f"{path}: unpacks to over {MAX_EXPANSION} times its size, which no recording of "
            "sensors does. If you trust it, decompress it first."
        )
