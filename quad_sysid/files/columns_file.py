"""Columns files: what the columns of a CSV log mean."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from quad_sysid.errors import LogError
from quad_sysid.files.typed_text import Source
from quad_sysid.flight import CsvColumns
from quad_sysid.px4.sensor_lag import butterworth_lag_s
from quad_sysid.vehicle import GRAVITY_M_S2

_UNITS = {  # each one's size in SI units; the first is the default
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9},
    "acceleration": {"m/s^2": 1.0, "g": GRAVITY_M_S2},
    "rate": {"rad/s": 1.0, "deg/s": math.pi / 180},
    "voltage": {"v": 1.0, "mv": 1e-3},
    "rotor_speed": {"rpm": math.pi / 30, "rad/s": 1.0},
    "rate_setpoint": {"rad/s": 1.0, "deg/s": math.pi / 180},
}
_SPELLINGS = str.maketrans({"\xb5": "u", "\u03bc": "u", "\xb2": "^2", "\xb0": "deg", " ": ""})
_FURTHER_KEYS = {
    "acceleration": ["unit", "filter", "timing"],
    "rate": ["unit", "filter", "timing"],
    "commands": ["range", "timing"],
}
_COUNTS = {
    "time": range(1, 2),
    "acceleration": range(3, 4),
    "rate": range(3, 4),
    "commands": range(3, 13),
    "voltage": range(1, 2),
    "rotor_speed": range(3, 13),
    "rate_setpoint": range(3, 4),
}


def load_columns(path: str | Path) -> CsvColumns:
    """Read a columns file."""
    return parse_columns(Source(str(path), LogError).yaml(), str(path))


def parse_columns(mapping: Any, source: str) -> CsvColumns:
    """Check a columns file's content; `source` names it in errors. What it omits is the default."""
    file = Source(source, LogError)
    entries = file.mapping(mapping, "the columns file", (), [*_COUNTS, "frame"])
    frame = file.choice(entries.pop("frame", "frd"), "frame", ("frd", "flu"))
    names, lags_s, timings, command_range = {}, {}, {}, CsvColumns.command_range
    scales: dict[str, float | tuple[float, ...]] = {
        signal: next(iter(units.values())) for signal, units in _UNITS.items()
    }
    for signal, entry in entries.items():
        keys = ("columns", "column", "scale", *_FURTHER_KEYS.get(signal, ["unit"]))
        entry = file.mapping(entry, signal, (), keys)
        if (listed := entry.get("columns", entry.get("column"))) is not None:
            names[signal] = _names(file, signal, listed)
        if "unit" in entry:
            unit = str(entry["unit"]).translate(_SPELLINGS).replace("m/s2", "m/s^2")
            scales[signal] = _UNITS[signal][file.choice(unit, f"{signal}'s unit", _UNITS[signal])]
        if "scale" in entry:
            factors = _factors(file, signal, entry["scale"])
            scaled = tuple((np.array(factors) * scales.get(signal, 1.0)).tolist())
            scales[signal] = scaled if len(scaled) > 1 else scaled[0]
        if "filter" in entry:
            lags_s[signal] = _filter_lag_s(file, f"{signal}'s filter", entry["filter"])
        if "timing" in entry:
            choices = ("sampled", "held") if signal == "commands" else ("sampled",)
            timings[signal] = file.choice(entry["timing"], f"{signal}'s timing", choices)
        if "range" in entry:
            command_range = file.span(entry["range"], "the range of the commands", "[1000, 2000]")
    return CsvColumns(names, scales, frame, command_range, lags_s, timings)


def _filter_lag_s(file: Source, what: str, stated: Any) -> float:
    """Of a low-pass filter, of several in a row, or of none."""
    if stated is None or str(stated).strip().lower() == "none":
        return 0.0
    lag_s = 0.0
    for stage in stated if isinstance(stated, list) else [stated]:
        entries = file.mapping(stage, what, ["cutoff"], ["order"])
        cutoff_hz = file.number(entries["cutoff"], f"the cutoff of {what}")
        order = file.number(entries.get("order", 2), f"the order of {what}")
        if cutoff_hz < 1 or order not in range(1, 9):
            file.fail(f"{what} needs a cutoff of 1 Hz or more, and an order from 1 to 8.")
        lag_s += butterworth_lag_s(cutoff_hz, int(order))
    return lag_s


def _factors(file: Source, signal: str, scale: Any) -> list[float]:
    """What the numbers are multiplied by, to be in the signal's unit."""
    listed = scale if isinstance(scale, list) else [scale]
    factors = [file.number(factor, f"{signal}'s scale") for factor in listed]
    if 0 in factors or (len(factors) != 1 and tuple(_COUNTS[signal]) != (len(factors),)):
        file.fail(f"{signal}'s scale must be a number other than 0, or one such for each axis.")
    return factors


def _names(file: Source, signal: str, listed: Any) -> tuple[str, ...]:
    names, counts = listed if isinstance(listed, list) else [listed], _COUNTS[signal]
    if len(names) not in counts or not all(isinstance(name, str) for name in names):
        wanted = " to ".join(dict.fromkeys(map(str, (counts[0], counts[-1]))))
        file.fail(f"{signal} must list {wanted} of the log's column names.")
    if len(set(names)) < len(names):
        file.fail(f"{signal} lists a column twice. Give each once.")
    return tuple(names)
