"""Columns of numbers from delimited text, however a spreadsheet saved it."""

from __future__ import annotations

import csv
import io
import math
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from quad_sysid.errors import LogError
from quad_sysid.logs import limits
from quad_sysid.logs.csv.header import TYPOGRAPHY, Header, plain_name, split_rows
from quad_sysid.logs.observer import Observer

_BLOCK_CHARACTERS = 1 << 16  # NumPy reads a block at once; one odd cell costs it that speed
_MAX_LINE_CHARACTERS = 1 << 20
_MAX_ODD_ROWS = 3  # units, totals, or a cut last line; beyond that, most rows must be sound
_BLANKS = {"", "na", "n/a", "#n/a", "null", "none", "-"}
_DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+(?:[eE][-+]?\d+)?")
# A date's order is ambiguous, and a flight does not need it.
_TIME_OF_DAY = re.compile(
    r"\s*(?:.*[\sT_])?(?:(\d\d?):)?(\d\d?):(\d\d)(?:[.,:](\d+))?\s*([ap]m)?\s*"
    r"(?:z|utc|[-+]\d\d(?::?\d\d)?)?\s*",
    re.IGNORECASE,
)
_DAY_S = 86400.0
_POWERS = 10.0 ** np.arange(301)


def read_columns(
    path: Path, header: Header, groups: Mapping[str, Sequence[int]], observer: Observer
) -> tuple[dict[str, np.ndarray], list[str]]:
    """Each group of columns, (rows, columns) with NaN where blank; and notes.

    The first group is the time, which may be one of day. The others get single precision.
    """
    size = path.stat().st_size
    limits.check_kept(path, size)
    places = [place for group in groups.values() for place in group]
    edges = np.cumsum([len(group) for group in groups.values()])[:-1]
    kinds = [np.float64, *[np.float32] * len(edges)]
    stores, odd_count, first_odd = [bytearray() for _ in groups], 0, ""
    with path.open("rb") as file, np.errstate(over="ignore"):
        text, line = io.TextIOWrapper(file, header.encoding, errors="replace"), header.line + 1
        for _ in range(line):
            text.readline(_MAX_LINE_CHARACTERS)
        while block := text.read(_BLOCK_CHARACTERS) + text.readline(_MAX_LINE_CHARACTERS):
            block = block.replace("\0", "").removesuffix("\n")
            row_count = _count(block, "\n") + 1
            if (table := _at_once(block, row_count, header, places)) is None:
                table, odd = _row_by_row(path, block, line, header, places)
                odd_count, first_odd = odd_count + len(odd), first_odd or next(iter(odd), "")
            for store, part, kind in zip(
                stores, np.split(table, edges, axis=1), kinds, strict=True
            ):
                store += part.astype(kind).tobytes()
            line += row_count
            observer.advance(path.name, file.tell(), size)
    columns = {
        name: np.frombuffer(store, kind).reshape(-1, len(group))
        for (name, group), store, kind in zip(groups.items(), stores, kinds, strict=True)
    }
    _past_midnight(time_s := next(iter(columns.values()))[:, 0])
    if odd_count > max(_MAX_ODD_ROWS, len(time_s)):
        raise LogError(
            f"{path}: {first_odd}, and {odd_count - 1} more lines are as odd. Save plain numbers, "
            "with no units or thousands separators."
        )
    note = f"{odd_count} lines that are not rows of numbers were left out; {first_odd}."
    return columns, [note] if odd_count else []


def _at_once(
    block: str, row_count: int, header: Header, places: Sequence[int]
) -> np.ndarray | None:
    """None unless every line is a plain row."""
    delimiter = header.delimiter
    cell_count = len(block.split()) if delimiter == " " else _count(block, delimiter) + row_count
    if cell_count != row_count * len(header.names) or '"' in block:
        return None
    if delimiter != ",":
        block = block.replace(",", ".")
    if delimiter != " " and (cells := _decimals(block, delimiter)) is not None:
        return cells.reshape(row_count, -1)[:, places]
    with_clock: dict[int | str, Callable[[str], float]] = {places[0]: _time}
    for converters in (None, with_clock):
        try:
            return np.loadtxt(
                block.split("\n"),
                delimiter=None if delimiter == " " else delimiter,
                comments=None,
                usecols=places,
                converters=converters,
                ndmin=2,
                encoding="utf-8",
            )
        except (ValueError, IndexError):
            if delimiter == " ":
                break
            for empty in (2 * delimiter, 2 * delimiter, f"{delimiter}\n"):
                block = f"{block}\n".replace(empty, f"{empty[0]}nan{empty[1]}")[:-1]
    return None


def _count(block: str, character: str) -> int:
    """Several times faster than the string's own."""
    return int(np.count_nonzero(np.frombuffer(block.encode(), np.uint8) == ord(character)))


def _decimals(block: str, delimiter: str) -> np.ndarray | None:
    """Every cell, if all are like -12.345. As whole numbers, NumPy reads them much faster."""
    line = block.encode().replace(b"\n", delimiter.encode())
    octets = np.frombuffer(line, np.uint8)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # older NumPy only warns of an exponent
            digits = np.loadtxt([line.translate(None, b".")], np.int64, None, delimiter, ndmin=1)
    except (ValueError, OverflowError, Warning):
        return None
    marks = np.append(
        np.flatnonzero((octets == ord(".")) | (octets == ord(delimiter))), len(octets)
    )
    is_point = np.append(octets[marks[:-1]] == ord("."), False)
    points = np.flatnonzero(is_point)
    if is_point[points + 1].any() or (octets[marks[points + 1] - 1] <= ord(" ")).any():
        return None
    # A point's cell is the number of delimiters before it.
    scales = np.ones(len(digits))
    scales[points - np.arange(len(points))] = _POWERS.take(np.diff(marks)[points] - 1, mode="clip")
    return digits / scales


def _row_by_row(
    path: Path, block: str, lines_before: int, header: Header, places: Sequence[int]
) -> tuple[np.ndarray, list[str]]:
    """The rows of numbers, and what is wrong with each of the others."""
    rows, odd = [], []
    for number, line in enumerate(block.split("\n"), lines_before + 1):
        try:
            row = next(split_rows([line], header.delimiter), [])
        except csv.Error as error:
            raise LogError(f"{path}: line {number} is not valid CSV ({error}).") from error
        try:
            rows.append(_numbers(row, places, len(header.names)))
        except ValueError as error:
            if any(map(plain_name, row)) and not row[0].lstrip().startswith("#"):
                odd.append(f"line {number} {error}")
    return np.array(rows).reshape(-1, len(places)), odd


def _numbers(row: list[str], places: Sequence[int], width: int) -> list[float]:
    if len(row) <= max(places) or any(cell.strip() for cell in row[width:]):
        raise ValueError(f"has {len(row)} cells where the header has {width}")
    try:
        return [float(row[place]) for place in places]
    except ValueError:
        numbers = [_time(row[places[0]]), *(_number(row[place]) for place in places[1:])]
    if all(map(math.isnan, numbers)):
        raise ValueError("has none of the columns that we read")
    return numbers


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        cell = cell.translate(TYPOGRAPHY).strip().lstrip("'")
    if cell.casefold() in _BLANKS:
        return math.nan
    try:
        return float(cell.replace(",", ".") if _DECIMAL_COMMA.fullmatch(cell) else cell)
    except ValueError:
        raise ValueError(f"has {cell[:40]!a} where a number belongs") from None


def _time(cell: str) -> float:
    """A number, or a time of day in seconds."""
    if ":" not in cell or not (match := _TIME_OF_DAY.fullmatch(cell[:60])):
        return _number(cell)
    hours, minutes, seconds, fraction, half = match.groups("0")
    hour = int(hours) if half == "0" else int(hours) % 12 + 12 * (half.lower() == "pm")
    return 3600 * hour + 60 * int(minutes) + float(f"{seconds}.{fraction}")


def _past_midnight(time_s: np.ndarray) -> None:
    with np.errstate(invalid="ignore"):
        for row in np.flatnonzero(np.abs(np.diff(time_s) + _DAY_S) < 1)[:1]:
            time_s[row + 1 :] += _DAY_S
