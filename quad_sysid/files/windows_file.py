"""Windows files: times chosen by a person."""

from __future__ import annotations

import re
from pathlib import Path, PureWindowsPath
from typing import Any

from quad_sysid.errors import WindowsError
from quad_sysid.files.typed_text import Source
from quad_sysid.flight import Window, Windows

_MINUTES_AND_SECONDS = re.compile(r"(\d{1,6}):([0-5]\d(?:\.\d*)?)")


def load_windows(path: str | Path) -> Windows:
    """Read a windows file."""
    return parse_windows(Source(str(path), WindowsError).yaml(), str(path))


def parse_windows(mapping: Any, source: str) -> Windows:
    """Check a windows file's content; `source` names it in errors."""
    file = Source(source, WindowsError)
    parts = file.mapping(mapping, "the file", (), ("thrust", "roll_pitch", "yaw"))
    return Windows(**{name: _part(file, name, entries or []) for name, entries in parts.items()})


def _part(file: Source, name: str, entries: Any) -> tuple[Window, ...]:
    if not isinstance(entries, list):
        file.fail(f"{name} must be a list of windows, like - {{start: 10, end: 20}}.")
    windows = []
    for entry in entries:
        keys = file.mapping(entry, f"a {name} window", ("start", "end"), ["log"])
        start_s, end_s = (
            _time_s(file, keys[k], f"a {name} window's {k}") for k in ("start", "end")
        )
        if end_s <= start_s:
            file.fail(f"a {name} window ends at {end_s:g} s, not after its start. Correct it.")
        log = keys.get("log")
        if isinstance(log, list | dict):
            file.fail(f"a {name} window's log must be one file's name.")
        # A Windows path takes both kinds of slash.
        log_name = None if log is None else PureWindowsPath(str(log).strip()).name
        windows.append(Window(start_s, end_s, log_name))
    return tuple(windows)


def _time_s(file: Source, value: Any, what: str) -> float:
    """Seconds, or minutes and seconds as log viewers show them."""
    if isinstance(value, str) and (match := _MINUTES_AND_SECONDS.fullmatch(value.strip())):
        return 60 * int(match[1]) + float(match[2])
    return file.number(value, what)
