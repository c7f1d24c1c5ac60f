"""A line on the terminal while a long log is read."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from quad_sysid.logs.observer import Progress

QUIET_S = 0.5  # reads that end sooner show nothing
_REFRESH_S = 0.1
_CLEAR_LINE = "\r\033[K"


@contextmanager
def reading_progress() -> Iterator[Progress | None]:
    """A callback that draws on stderr, or None if that is no terminal. Leaves the line empty."""
    if not sys.stderr.isatty():
        yield None
        return
    due_s, drawn = time.monotonic() + QUIET_S, False

    def draw(name: str, share: float) -> None:
        nonlocal due_s, drawn
        if time.monotonic() >= due_s or (drawn and share == 1):
            due_s, drawn = time.monotonic() + _REFRESH_S, True
            print(f"{_CLEAR_LINE}Reading {name[-50:]!r}: {share:.0%}", end="", file=sys.stderr)
            sys.stderr.flush()

    try:
        yield draw
    finally:
        if drawn:
            print(_CLEAR_LINE, end="", file=sys.stderr, flush=True)
