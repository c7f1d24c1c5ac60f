"""Windows files: times chosen by a person."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from quad_sysid.errors import WindowsError
from quad_sysid.files.typed_text import Source
from quad_sysid.flight import Window, Windows


def load_windows(path: str | Path) -> Windows:
    """Read a windows file."""
    file = Source(str(path), WindowsError)
    parts = file.mapping(file.yaml(), "the file", (), ("thrust", "roll_pitch", "yaw"))
    return Windows(**{name: _part(file, name, entries or []) for name, entries in parts.items()})


def _part(file: Source, name: str, entries: Any) -> tuple[Window, ...]:
    if not isinstance(entries, list):
        file.fail(f"{name} must be a list of windows, like - {{start: 10, end: 20}}.")
    windows = []
    for entry in entries:
        keys = file.mapping(entry, f"a {name} window", ("start", "end"), ["log"])
        start_s, end_s = (file.number(keys[key], key) for key in ("start", "end"))
        if end_s <= start_s:
            file.fail(f"a {name} window ends at {end_s:g} s, not after its start. Correct it.")
        log = keys.get("log")
        if isinstance(log, list | dict):
            file.fail(f"a {name} window's log must be one file's name.")
        windows.append(Window(start_s, end_s, None if log is None else Path(str(log)).name))
    return tuple(windows)
