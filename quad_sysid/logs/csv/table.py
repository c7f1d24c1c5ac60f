"""Named columns of numbers from delimited text, however a spreadsheet saved it."""

from __future__ import annotations

import codecs
import csv
import io
import math
import re
from array import array
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from quad_sysid.encoding import unicode_encoding
from quad_sysid.errors import LogError
from quad_sysid.logs.observer import Observer

_DELIMITERS = ",;\t| "
_HEAD_BYTES = 1 << 20
_MAX_TITLE_LINES = 100
_MAX_LINE_CHARACTERS = 1 << 20
_ROWS_PER_REPORT = 1 << 13
_MAX_ODD_SHARE, _MAX_ODD_ROWS = 0.01, 3  # of rows with text: units, totals, or a cut last line
_BLANKS = {"", "na", "n/a", "#n/a", "null", "none", "-"}
_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\ufeff": None, "\x1a": None}
)
_DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+(?:[eE][-+]?\d+)?")


class Header(NamedTuple):
    """Where the table starts, and how it is written."""

    encoding: str
    delimiter: str
    line: int  # counted from 0
    names: list[str]  # as `plain_name` gives them


def plain_name(name: str) -> str:
    """Without what case, spacing and a comment sign add."""
    return " ".join(name.translate(_TYPOGRAPHY).lstrip("#% ").split()).casefold()


def find_header(path: Path, wanted: Sequence[str]) -> Header | None:
    """The line that has most of the `wanted` names, or else the most columns of names."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    encoding = unicode_encoding(head)
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(head)
    except UnicodeError:
        encoding, text = "cp1252", head.decode("cp1252", "replace")
    if "\0" in text:
        return None
    plain, found = set(map(plain_name, wanted)), []
    for number, line in enumerate(islice(io.StringIO(text, newline=None), _MAX_TITLE_LINES)):
        for delimiter in _DELIMITERS:
            try:
                cells = next(_reader([line.strip("\n")], delimiter), [])
            except csv.Error:
                continue
            names = [plain_name(cell) for cell in cells]
            worded = sum(name[:1].isalpha() for name in names) * (delimiter != " ")
            if (score := (len(plain & set(names)), worded)) > (0, 3):
                found.append((score, Header(encoding, delimiter, number, names)))
    return max(found, key=lambda entry: entry[0])[1] if found else None


def read_columns(
    path: Path, header: Header, places: Sequence[int], observer: Observer
) -> tuple[np.ndarray, int]:
    """The numbers in these columns, NaN where blank; and how many rows were not numbers."""
    values, odd_count, first_odd, size = array("d"), 0, "", path.stat().st_size
    with path.open("rb") as file:
        text = io.TextIOWrapper(file, header.encoding, errors="replace")
        lines = iter(lambda: text.readline(_MAX_LINE_CHARACTERS).replace("\0", ""), "")
        rows = _reader(islice(lines, header.line + 1, None), header.delimiter)
        try:
            for number, row in enumerate(rows, header.line + 2):
                if not number % _ROWS_PER_REPORT:
                    observer.advance(path.name, file.tell(), size)
                try:
                    values.extend(_numbers(row, places, len(header.names)))
                except ValueError as error:
                    if any(plain_name(cell) for cell in row) and not row[0].lstrip().startswith(
                        "#"
                    ):
                        odd_count, first_odd = odd_count + 1, first_odd or f"line {number} {error}"
        except csv.Error as error:
            raise LogError(f"{path}: not valid CSV ({error}). Look for a stray quote.") from error
    observer.advance(path.name, size, size)
    table = np.frombuffer(values).reshape(-1, len(places))
    if odd_count > max(_MAX_ODD_ROWS, _MAX_ODD_SHARE * len(table)):
        raise LogError(
            f"{path}: {first_odd}, and {odd_count - 1} more lines are as odd. Save plain numbers, "
            "with no units or thousands separators, and time as a number of seconds."
        )
    return table, odd_count


def _reader(lines: Iterator[str] | list[str], delimiter: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _numbers(row: list[str], places: Sequence[int], width: int) -> list[float]:
    if len(row) <= max(places) or any(cell.strip() for cell in row[width:]):
        raise ValueError(f"has {len(row)} cells where the header has {width}")
    try:
        return [float(row[place]) for place in places]
    except ValueError:
        numbers = [_number(row[place]) for place in places]
    if all(map(math.isnan, numbers)):
        raise ValueError("has none of the columns that we read")
    return numbers


def _number(cell: str) -> float:
    cell = cell.translate(_TYPOGRAPHY).strip().lstrip("'")
    if cell.casefold() in _BLANKS:
        return math.nan
    try:
        return float(cell.replace(",", ".") if _DECIMAL_COMMA.fullmatch(cell) else cell)
    except ValueError:
        raise ValueError(f"has {cell[:40]!a} where a number belongs") from None
