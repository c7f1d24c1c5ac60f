"""Where a table of delimited text starts, and how it is written."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from quad_sysid.encoding import unicode_encoding

TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\ufeff": None, "\x1a": None}
)
_DELIMITERS = ",;\t| "
_HEAD_BYTES = 1 << 20
_FIRST_ROWS = 100  # kept with the header; so many rows of numbers also end the search for it
_STARTS_AS_NUMBER = re.compile(r"[\s\"']*[-+.]?\d")


class Header(NamedTuple):
    """The line of names."""

    encoding: str
    delimiter: str
    line: int  # counted from 0
    names: list[str]  # as they are written
    first_rows: list[list[str]]

    def places(self, name: str) -> list[int]:
        """The columns of that name, however it is spelt."""
        wanted = plain_name(name)
        return [place for place, own in enumerate(self.names) if plain_name(own) == wanted]


def plain_name(name: str) -> str:
    """Without what case, spacing and a comment sign add. A space counts as an underscore."""
    return "_".join(name.translate(TYPOGRAPHY).lstrip("#% ").split()).casefold()


def split_rows(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """Each line's cells."""
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def find_header(path: Path, wanted: Sequence[str]) -> Header | None:
    """The line with most of the `wanted` names or, failing that, with the most names.

    A line with as many cells as the rows below it comes first, so that neither a title nor the
    spaces in a name pass for columns.
    """
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    encoding = unicode_encoding(head)
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(head)
    except UnicodeError:
        encoding, text = "cp1252", head.decode("cp1252", "replace")
    lines = io.StringIO(text, newline=None).read().split("\n")
    plain, numeric = set(map(plain_name, wanted)), 0
    found: list[tuple[tuple[int, ...], int, str, list[str]]] = []
    for number, line in enumerate(lines):
        if "\0" in line or (found and numeric > _FIRST_ROWS):
            break
        numeric = numeric + 1 if _STARTS_AS_NUMBER.match(line) else 0
        for delimiter in filter(line.__contains__, _DELIMITERS):
            names = next(iter(_cells([line], delimiter)), [])
            known = len(plain.intersection(map(plain_name, names)))
            worded = sum(plain_name(name)[:1].isalpha() for name in names if delimiter != " ")
            if known or worded > 3:
                below = _cells(lines[number + 1 : number + 6], delimiter)
                fits = any(abs(len(row) - len(names)) <= 1 and len(row) > 3 for row in below)
                found.append(((known > 3, fits, known, worded), -number, delimiter, names))
    if not found:
        return None
    _, from_end, delimiter, names = max(found, key=lambda entry: entry[:2])
    first_rows = _cells(lines[1 - from_end :][:_FIRST_ROWS], delimiter)
    return Header(encoding, delimiter, -from_end, names, first_rows)


def _cells(lines: list[str], delimiter: str) -> list[list[str]]:
    try:
        return list(split_rows(lines, delimiter))
    except csv.Error:
        return []
