"""CSV logs, with a row for each moment and a column for each signal."""

from __future__ import annotations

from itertools import chain, takewhile
from pathlib import Path

import numpy as np

from quad_sysid.errors import LogError
from quad_sysid.flight import CsvColumns, Flight, Stream
from quad_sysid.logs import limits
from quad_sysid.logs.csv.plausibility import contradiction, rate_doubts, voltage_contradiction
from quad_sysid.logs.csv.table import Header, find_header, plain_name, read_columns
from quad_sysid.logs.observer import Observer
from quad_sysid.px4.clock import check_clock_jumps, repair_clocks
from quad_sysid.px4.side_signals import RAD_S_PER_RPM, positive
from quad_sysid.quantiles import median_step

DEFAULT_NAMES = {
    "time": ("time",),
    "acceleration": ("acc_x", "acc_y", "acc_z"),
    "rate": ("gyro_x", "gyro_y", "gyro_z"),
    "commands": tuple(f"motor_{number}" for number in range(1, 13)),
    "voltage": ("voltage",),
    "rotor_speed": tuple(f"rpm_{number}" for number in range(1, 13)),
    "rate_setpoint": ("rate_setpoint_x", "rate_setpoint_y", "rate_setpoint_z"),
}
_NEEDED = {"time": 1, "acceleration": 3, "rate": 3, "commands": 3}  # columns of each, at least
_MIN_ROWS = 10
_MAX_MAGNITUDE = 1e30  # beyond any clock
_MAX_NAMES_SHOWN = 60
_SLOW_STEP_S = 0.025


def read_csv(path: Path, columns: CsvColumns | None, observer: Observer) -> Flight | None:
    """None if the file holds no table."""
    columns = columns or CsvColumns()
    header = find_header(path, [*chain(*(DEFAULT_NAMES | dict(columns.names)).values())])
    if header is None:
        return None
    limits.check_kept(path, path.stat().st_size)
    places = _places(path, header, columns)
    table, odd_rows = read_columns(path, header, [*chain(*places.values())], observer)
    edges = np.cumsum([len(entry) for entry in places.values()])[:-1]
    values = dict(zip(places, np.split(table, edges, axis=1), strict=True))
    streams = _streams(path, values, columns)
    if observer.topic_times_s is not None:
        observer.topic_times_s.update({name: stream.time_s for name, stream in streams.items()})
    force, rate, commands = (streams[signal] for signal in ("acceleration", "rate", "commands"))
    low, high = columns.command_range
    shares = (commands.values - low) / (high - low)
    voltage, speeds = streams.get("voltage"), streams.get("rotor_speed")
    voltage = positive(voltage.time_s, voltage.values) if voltage else None
    if problem := contradiction(force, rate, shares, columns) or voltage_contradiction(voltage):
        raise LogError(f"{path}: {problem}, in a columns file (--columns).")
    notes = rate_doubts(rate, columns)
    if odd_rows:
        notes.append(f"{odd_rows} lines that are not rows of numbers were left out.")
    if (step_s := median_step(commands.time_s)) > _SLOW_STEP_S:
        notes.append(
            f"the commands come at only {1 / step_s:.0f} Hz. Record them at 100 Hz or more."
        )
    return Flight(
        path.name,
        force,
        rate,
        Stream(commands.time_s, shares.clip(0, 1)),
        warnings=tuple(f"{path.name}: {note}" for note in notes),
        voltage=voltage,
        rotor_speeds=speeds and positive(speeds.time_s, np.abs(speeds.values)),
        rate_setpoints=streams.get("rate_setpoint"),
    )


def _places(path: Path, header: Header, columns: CsvColumns) -> dict[str, list[int]]:
    """By signal: where its columns are."""
    places, missing = {}, []
    for signal, defaults in DEFAULT_NAMES.items():
        present = tuple(takewhile(header.names.__contains__, defaults))
        names = columns.names.get(signal) or defaults[: max(len(present), _NEEDED.get(signal, 0))]
        missing += [name for name in names if plain_name(name) not in header.names]
        if twice := [name for name in names if header.names.count(plain_name(name)) > 1]:
            raise LogError(f"{path}: two columns are named {twice[0]!a}. Rename one.")
        if names and not missing:
            places[signal] = [header.names.index(plain_name(name)) for name in names]
    if missing:
        shown = [ascii(name[:60])[1:-1] for name in header.names[:_MAX_NAMES_SHOWN] if name]
        raise LogError(
            f"{path}: the table has no column {', '.join(ascii(name)[1:-1] for name in missing)}. "
            f"It has {', '.join(shown)}. Say what they mean in a columns file (--columns)."
        )
    return places


def _streams(path: Path, values: dict[str, np.ndarray], columns: CsvColumns) -> dict[str, Stream]:
    """Each signal in SI units and FRD, from the rows that have it."""
    scales = {"rotor_speed": RAD_S_PER_RPM} | dict(columns.scales)
    time_s = values.pop("time")[:, 0] * scales.get("time", 1.0)
    rows = {
        signal: np.flatnonzero(
            (np.abs(np.column_stack([time_s, table])) < _MAX_MAGNITUDE).all(axis=1)
        )
        for signal, table in values.items()
    }
    if len(time_s) and np.nanmedian(np.append(np.diff(time_s), 0)) < 0:  # newest first
        rows = {signal: found[::-1] for signal, found in rows.items()}
    stamps_s = {signal: time_s[found] for signal, found in rows.items()}
    if len(steps_s := np.diff(stamps_s["acceleration"])) >= _MIN_ROWS and np.median(steps_s) == 0:
        raise LogError(
            f"{path}: most rows have the time of the row before, as when a spreadsheet rounds it. "
            "Save the time with all its digits."
        )
    check_clock_jumps(path.name, stamps_s.values())
    streams = {}
    for signal, (kept, repaired_s) in repair_clocks(stamps_s).items():
        scaled = values[signal][rows[signal][kept]] * scales.get(signal, 1.0)
        if signal in ("acceleration", "rate", "rate_setpoint") and columns.frame == "flu":
            scaled *= [1, -1, -1]
        if len(kept) >= _MIN_ROWS:
            streams[signal] = Stream(repaired_s, scaled)
        elif signal in _NEEDED:
            raise LogError(
                f"{path}: under {_MIN_ROWS} rows have a time and the {signal}. Use a whole "
                "flight's log."
            )
    return streams
