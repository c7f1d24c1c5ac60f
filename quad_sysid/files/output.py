"""Writing files without ever losing one."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from quad_sysid.errors import OutputError

Inputs = Iterable[str | Path | None]
_RENAME = "Choose another name for the output."
_MOVE = "Choose a folder you can write to."


def check_output(path: str | Path, inputs: Inputs = ()) -> Path:
    """Where `path` leads, if it can be written and is neither one of `inputs` nor a file in one.

    Raises:
        OutputError: otherwise.
    """
    target = Path(os.path.realpath(path))
    try:
        if target.exists():
            if any(_is_or_holds(Path(entry), target) for entry in inputs if entry):
                raise OutputError(f"{path}: this is an input. {_RENAME}")
            if not target.is_file():
                raise OutputError(f"{path}: not a regular file. {_RENAME}")
            if not os.access(target, os.W_OK):
                raise OutputError(f"{path}: the file is read-only. {_RENAME}")
        if not target.parent.is_dir():
            raise OutputError(f"{path}: its folder does not exist. Create it first.")
    except OSError as error:
        raise OutputError(f"{path}: {error.strerror}. {_RENAME}") from error
    if not os.access(target.parent, os.W_OK | os.X_OK):
        raise OutputError(f"{path}: its folder is read-only. {_MOVE}")
    return target


def _is_or_holds(entry: Path, target: Path) -> bool:
    """Compares the files themselves, which sees through links of both kinds."""
    candidates = [entry, *(entry.iterdir() if entry.is_dir() else ())]
    return any(candidate.exists() and candidate.samefile(target) for candidate in candidates)


def write_atomically(path: str | Path, content: str | bytes, inputs: Inputs = ()) -> None:
    """Replace `path` whole or not at all, and never if it is, or lies in, one of `inputs`."""
    target = check_output(path, inputs)
    temporary = target.with_name(f".quad_sysid_{secrets.token_hex(8)}.tmp")
    # File names that aren't valid Unicode find their way into reports.
    octets = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    try:
        with temporary.open("xb") as file:
            if target.exists():
                with suppress(OSError):  # SD cards have no permissions
                    shutil.copymode(target, temporary)
            file.write(octets)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    except OSError as error:
        raise OutputError(f"{path}: {error.strerror}. {_MOVE}") from error
    finally:
        with suppress(OSError):
            temporary.unlink()
