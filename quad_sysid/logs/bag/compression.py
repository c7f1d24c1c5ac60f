"""Decompression with a bound on the output, and of as much as a cut file still holds."""

from __future__ import annotations

import importlib
import sys
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import BinaryIO

from quad_sysid.errors import LogError
from quad_sysid.logs import limits

_BLOCK_BYTES = 1 << 20
_MODULES = {
    "zstd": "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd",
    "lz4": "lz4.frame",
}


class DamagedDataError(Exception):
    """Data can't be decoded. The readers turn this into a warning."""


@cache
def codec_module(name: str) -> ModuleType:
    """The library for "zstd" or "lz4", imported only once a bag needs it."""
    if name not in _MODULES:
        raise DamagedDataError(name)
    try:
        return importlib.import_module(_MODULES[name])
    except ImportError as error:
        package = _MODULES[name].removesuffix(".frame")
        raise LogError(f"the bag is compressed with {name}: pip install {package}.") from error


def unpack(codec_name: str, packed: bytes, max_bytes: int) -> bytes:
    """The first `max_bytes` that a zstd or lz4 frame holds."""
    codec = codec_module(codec_name)
    unpacker = codec.ZstdDecompressor if codec_name == "zstd" else codec.LZ4FrameDecompressor
    try:
        return unpacker().decompress(packed, max_bytes)
    except getattr(codec, "ZstdError", RuntimeError) as error:
        raise DamagedDataError(str(error)) from error


def has_checksum(packed: bytes) -> bool:
    """Whether a zstd or lz4 frame will be verified. Both keep that flag in the same bit."""
    return len(packed) > 4 and bool(packed[4] & 4)


def garbled_error(path: Path) -> LogError:
    """Unpacking copies earlier bytes again and again, so one fault changes many values."""
    return LogError(
        f"{path}: the compressed data is damaged, which can change values throughout, so none of "
        "it is used. Copy the bag again, or use the flight's ULog."
    )


class ZstdStream:
    """Reads a .zstd file front to back. A cut ends it early, and damage raises LogError."""

    def __init__(self, path: Path, file: BinaryIO) -> None:
        self.cut_short = False
        self._path, self._file, self._codec = path, file, codec_module("zstd")
        self._stream = self._codec.open(file, "rb")
        self._unpacked_bytes = 0

    def read(self, size: int) -> bytes:
        """`size` bytes, or fewer at the end."""
        parts = []
        while size > 0 and not self.cut_short:
            try:
                part = self._stream.read1(min(size, _BLOCK_BYTES))
            except EOFError:
                self.cut_short = True
                break
            except self._codec.ZstdError as error:
                raise garbled_error(self._path) from error
            if not part:
                break
            parts.append(part)
            size -= len(part)
            self._unpacked_bytes += len(part)
            if len(part) > 4096:  # the caller watches over floods of small reads
                limits.check_expansion(self._path, self._file.tell(), self._unpacked_bytes)
        return b"".join(parts)

    def skip(self, size: int) -> None:
        """Pass over `size` bytes without keeping them."""
        while size > 0 and (part := self.read(min(size, _BLOCK_BYTES))):
            size -= len(part)
