"""YAML as people type it: any Unicode encoding, any letter case, numbers in quotes."""

from __future__ import annotations

import difflib
import math
import os
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

from quad_sysid.encoding import unicode_encoding
from quad_sysid.errors import QuadSysidError
from quad_sysid.files.bounded_yaml import load_yaml

MAX_BYTES = 1 << 20
_MAX_MAGNITUDE = 1e15
# What editors and word processors put in place of the characters that were meant.
_TYPOGRAPHY = str.maketrans(
    {"\t": "  ", "\xa0": " ", "\u202f": " ", "\u2212": "-", "\u2013": "-"}
    | {"\u201c": '"', "\u201d": '"', "\u2018": "'", "\u2019": "'"}
    | dict.fromkeys("\ufeff\u200b\x1a", "")
)
_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@dataclass(frozen=True)
class Source:
    """A place in a user's file, and the kind of error to raise about it."""

    name: str
    error: type[QuadSysidError]

    def fail(self, problem: str) -> NoReturn:
        """Raise an error that names the file."""
        raise self.error(f"{self.name}: {problem}")

    def text(self) -> str:
        """The file's text, in whichever Unicode encoding it is."""
        try:
            with Path(os.path.expanduser(self.name)).open("rb") as file:
                content = file.read(MAX_BYTES + 1)
        except OSError as error:
            self.fail(f"{error.strerror}. Check the path.")
        if len(content) > MAX_BYTES:
            self.fail("larger than 1 MiB, so not the kind of file expected here. Check the path.")
        # A legacy code page can only show in comments, so its characters may be replaced.
        return content.decode(unicode_encoding(content), errors="replace")

    def yaml(self) -> Any:
        """The file's content, with every scalar as text or None."""
        try:
            return load_yaml(self.text().translate(_TYPOGRAPHY))
        except ValueError as error:
            self.fail(f"not valid YAML here: {error}. Correct that.")

    def mapping(
        self, value: Any, what: str, required: Collection[str], optional: Collection[str] = ()
    ) -> dict[str, Any]:
        """A mapping with known keys, in lower case."""
        known = [*required, *optional]
        if not isinstance(value, dict):
            self.fail(f"{what} must be a mapping with the keys {', '.join(known)}.")
        entries = {}
        for typed, entry in value.items():
            key = re.sub("[ -]", "_", str(typed).strip().lower()[:60])
            if key not in known:
                nearest = difflib.get_close_matches(key, known, 1, 0)[0]
                hint = " A colon needs a space after it." if ":" in key else ""
                if key.isdigit():
                    hint = " Numbers take a decimal point, not a comma."
                self.fail(f"unknown key {key!r} in {what}. Did you mean {nearest!r}?{hint}")
            if key in entries:
                self.fail(f"{key!r} is given twice in {what}. Keep one.")
            entries[key] = entry
        for key in required:
            if entries.get(key) is None:
                self.fail(f"{what} has no {key!r}. Add it.")
        return entries

    def number(self, value: Any, what: str) -> float:
        """A finite number."""
        scalar = isinstance(value, int | float | str) and not isinstance(value, bool)
        try:
            number = float(value) if scalar else math.nan
        except (ValueError, OverflowError):
            number = math.nan
        if not abs(number) < _MAX_MAGNITUDE:
            shown = f", not {value[:40]!r}" if isinstance(value, str) else ""
            self.fail(
                f"{what} must be a number{shown}. Write it like 0.25, with a decimal point and "
                "no unit."
            )
        return number

    def span(self, value: Any, what: str, example: str) -> tuple[float, float]:
        """Two numbers, the lower one first."""
        ends = [self.number(end, what) for end in value] if isinstance(value, list) else []
        if len(ends) != 2 or ends[0] >= ends[1]:
            self.fail(f"{what} must be the values at idle and at full command, like {example}.")
        return ends[0], ends[1]

    def choice(self, value: Any, what: str, choices: Collection[str]) -> str:
        """One of some words."""
        if not isinstance(value, str) or value.strip().lower() not in choices:
            self.fail(f"{what} must be {' or '.join(choices)}.")
        return value.strip().lower()

    def flag(self, value: Any, what: str) -> bool:
        """True or false."""
        word = str(value).strip().lower() if isinstance(value, str | bool) else ""
        if word not in _TRUTHS:
            self.fail(f"{what} must be true or false.")
        return _TRUTHS[word]
