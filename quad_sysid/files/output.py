"""Writing files without ever losing one."""

from __future__ import annotations

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from quad_sysid.errors import OutputError


def write_atomically(
    path: str | Path, content: str | bytes, inputs: Iterable[str | Path | None] = ()
) -> None:
    """Replace `path` whole or not at all, and never if it is, or lies in, one of `inputs`."""
    target = Path(path).resolve()
    if target.exists():
        if any(target.is_relative_to(Path(entry).resolve()) for entry in inputs if entry):
            raise OutputError(f"{path}: this is an input. Choose another name for the output.")
        if not target.is_file():
            raise OutputError(f"{path}: not a regular file. Choose another name for the output.")
    temporary = target.with_name(f".{target.name}.{os.getpid()}.tmp")
    try:
        with temporary.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    except OSError as error:
        with suppress(OSError):
            temporary.unlink()
        raise OutputError(f"{path}: {error.strerror}. Choose a folder you can write to.") from error
