"""YAML as people type it: any Unicode encoding, any letter case, numbers in quotes."""

from __future__ import annotations

import difflib
import math
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import yaml

from quad_sysid.errors import QuadSysidError

MAX_BYTES = 1 << 20


@dataclass(frozen=True)
class Source:
    """A place in a user's file, and the kind of error to raise about it."""

    name: str
    error: type[QuadSysidError]

    def fail(self, problem: str) -> NoReturn:
        """Raise an error that names the file."""
        raise self.error(f"{self.name}: {problem}")

    def text(self) -> str:
        """The file's text, decoded by its byte-order mark, else as UTF-8."""
        try:
            with Path(self.name).open("rb") as file:
                content = file.read(MAX_BYTES + 1)
        except OSError as error:
            self.fail(f"{error.strerror}. Check the path.")
        if len(content) > MAX_BYTES:
            self.fail("larger than 1 MiB, so not the kind of file expected here. Check the path.")
        utf16 = content.startswith((b"\xff\xfe", b"\xfe\xff"))
        # Only comments can hold other characters than ASCII.
        return content.decode("utf-16" if utf16 else "utf-8-sig", errors="replace")

    def yaml(self) -> Any:
        """The file's content."""
        try:
            return yaml.safe_load(self.text().replace("\t", "  ").replace("\xa0", " "))
        except (yaml.YAMLError, ValueError, RecursionError) as error:
            self.fail(f"not valid YAML ({' '.join(str(error).split())}). Correct that place.")

    def mapping(
        self, value: Any, what: str, required: Collection[str], optional: Collection[str] = ()
    ) -> dict[str, Any]:
        """A mapping with known keys, in lower case."""
        known = [*required, *optional]
        if not isinstance(value, dict):
            self.fail(f"{what} must be a mapping with the keys {', '.join(known)}.")
        entries = {str(key).strip().lower(): entry for key, entry in value.items()}
        for key in entries.keys() - set(known):
            nearest = difflib.get_close_matches(key, known, 1, 0)[0]
            self.fail(f"unknown key {key!r} in {what}. Did you mean {nearest!r}?")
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
        if not math.isfinite(number):
            shown = f", not {value!r}" if scalar else ""
            self.fail(f"{what} must be a number{shown}. Write it like 0.25, without a unit.")
        return number

    def choice(self, value: Any, what: str, choices: Collection[str]) -> str:
        """One of some words."""
        if not isinstance(value, str) or value.strip().lower() not in choices:
            self.fail(f"{what} must be {' or '.join(choices)}.")
        return value.strip().lower()
