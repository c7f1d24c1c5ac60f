"""PX4 parameters in QGroundControl's file format, and notes as a file's header."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Mapping

_MAV_PARAM_TYPE_INT32, _MAV_PARAM_TYPE_REAL32 = 6, 9


def header(notes: Iterable[str], prefix: str = "# ") -> str:
    """The notes as comment lines."""
    paragraphs = ["Written by quad-sysid.", *notes]
    return "".join(f"{prefix}{line}\n" for text in paragraphs for line in textwrap.wrap(text, 96))


def parameter_file(notes: Iterable[str], parameters: Mapping[str, float]) -> str:
    """The file's text. An int is written as one of PX4's integers."""
    rows = [
        f"1\t1\t{name}\t{value + 0:.9g}\t"
        f"{_MAV_PARAM_TYPE_INT32 if isinstance(value, int) else _MAV_PARAM_TYPE_REAL32}\n"
        for name, value in sorted(parameters.items())
    ]
    return f"{header(notes)}#\n# Vehicle-Id Component-Id Name Value Type\n{''.join(rows)}"
