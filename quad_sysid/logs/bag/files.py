"""The files of a bag, each scanned according to its content."""

from __future__ import annotations

import re
import shutil
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import BinaryIO

from quad_sysid.errors import LogError
from quad_sysid.logs import limits
from quad_sysid.logs.bag.channels import Channels
from quad_sysid.logs.bag.compression import ZstdStream, garbled_error, has_checksum
from quad_sysid.logs.bag.mcap import scan_mcap
from quad_sysid.logs.bag.sqlite import scan_sqlite
from quad_sysid.logs.magic import MCAP_MAGIC, SQLITE_MAGIC, ZSTD_MAGIC, leading_bytes
from quad_sysid.logs.observer import Observer

_STORAGE_NAME = re.compile(r"([^.].*\.(?:mcap|db3))(?:\.zstd?)?", re.IGNORECASE)
_LISTED_PATH = re.compile(r"""^ *- +(?:path: +)?["']?([^\n"']{1,500})""", re.MULTILINE)
_COPY_BYTES = 1 << 20
_TO_THE_END = 1 << 62


def bag_files(folder: Path) -> tuple[list[Path], list[str]]:
    """A folder's storage files in the order of recording, and notes on any that are amiss."""
    found: dict[str, Path] = {}
    # Playing a compressed bag leaves an unpacked twin beside each file, which sorts first.
    for path in sorted(folder.iterdir(), reverse=True):
        if (match := _STORAGE_NAME.fullmatch(path.name)) and path.is_file():
            found[match[1]] = path
    if not found:
        raise LogError(
            f"{folder}: the folder holds no .mcap or .db3 file. Give a bag's own folder, or a log."
        )
    listed, notes = _listed_names(folder / "metadata.yaml"), []
    if listed & found.keys():
        if missing := sorted(listed - found.keys()):
            notes.append(f"{', '.join(missing)} of the bag is missing; the rest was used.")
        if strangers := sorted(found.keys() - listed):
            notes.append(f"{', '.join(strangers)} is not in metadata.yaml, and was left out.")
        found = {name: found[name] for name in listed & found.keys()}
    return [found[name] for name in sorted(found, key=_natural_order)], notes


def _natural_order(name: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)


def _listed_names(metadata: Path) -> set[str]:
    """The files that the metadata names. All else in it, the files tell more reliably."""
    if not metadata.is_file():
        return set()
    with metadata.open(errors="replace", encoding="utf-8") as file:
        entries = _LISTED_PATH.findall(file.read(limits.MAX_DEFINITION_BYTES))
    matches = (_STORAGE_NAME.fullmatch(entry.strip().rpartition("/")[2]) for entry in entries)
    return {match[1] for match in matches if match}


def scan_file(path: Path, channels: Channels, observer: Observer) -> bool:
    """Gather one storage file's messages; whether it was intact."""
    magic, journal = leading_bytes(path), path.with_name(f"{path.name}-wal")
    if magic == SQLITE_MAGIC and not (journal.is_file() and journal.stat().st_size):
        return scan_sqlite(path, channels, partial(observer.advance, path.name), scratch_copy=False)
    with path.open("rb") as file:
        if not magic.startswith(ZSTD_MAGIC):
            return _scan_stream(path, file, None, channels, observer)
        unpacked = ZstdStream(path, file)
        intact = _scan_stream(path, file, unpacked, channels, observer)
        unpacked.skip(_TO_THE_END)  # where the checksum is
    if not (unpacked.cut_short or has_checksum(magic)):
        channels.unverified = True
        if not intact:
            raise garbled_error(path)
    return intact and not unpacked.cut_short


def _scan_stream(
    path: Path, file: BinaryIO, unpacked: ZstdStream | None, channels: Channels, observer: Observer
) -> bool:
    source, advance = unpacked or file, partial(observer.advance, path.name)
    start = source.read(len(MCAP_MAGIC))
    if start == MCAP_MAGIC:
        return scan_mcap(path, file, unpacked, channels, observer)
    if start != SQLITE_MAGIC[: len(MCAP_MAGIC)]:
        if unpacked and start:
            raise LogError(f"{path}: this zstd archive holds no bag file. Unpack it first.")
        return False
    # SQLite needs a plain file, and after a crash it must write to merge the journal.
    with tempfile.TemporaryDirectory(prefix="quad_sysid_") as scratch:
        copy = Path(scratch, "bag.db3")
        try:
            _copy(start, source, copy, lambda: advance(file.tell(), path.stat().st_size))
            if not unpacked:
                shutil.copyfile(f"{path}-wal", f"{copy}-wal")
        except OSError as error:
            raise LogError(
                f"{path}: can't make a working copy in {tempfile.gettempdir()} "
                f"({error.strerror}). Set TMPDIR to a folder with more room."
            ) from error
        return scan_sqlite(copy, channels, advance, scratch_copy=not unpacked)


def _copy(start: bytes, rest: BinaryIO | ZstdStream, target: Path, advance: Callable) -> None:
    with target.open("wb") as file:
        file.write(start)
        while block := rest.read(_COPY_BYTES):
            file.write(block)
            advance()
