"""CSV logs: one table with a column for each signal, or a folder with a file for each."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain, takewhile
from pathlib import Path

import numpy as np

from quad_sysid.errors import LogError
from quad_sysid.flight import CsvColumns, Flight, Stream, Supposition
from quad_sysid.logs.csv.header import Header, find_header
from quad_sysid.logs.csv.plausibility import contradiction, corrupt_rows, rate_doubts
from quad_sysid.logs.csv.rows import INSTANCE, instance_place, of_other_imus, true_times_s
from quad_sysid.logs.csv.signals import flight_from_signals
from quad_sysid.logs.csv.table import read_columns
from quad_sysid.logs.csv.topics import TOPIC_FILE, read_topic_files
from quad_sysid.logs.observer import Observer
from quad_sysid.px4.battery import with_unfiltered_voltage
from quad_sysid.px4.clock import check_clock_jumps, repair_clocks
from quad_sysid.px4.side_signals import RAD_S_PER_RPM
from quad_sysid.quantiles import median_step

DEFAULT_NAMES = {
    "time": ("time",),
    "acceleration": ("acc_x", "acc_y", "acc_z"),
    "rate": ("gyro_x", "gyro_y", "gyro_z"),
    "commands": tuple(f"motor_{number}" for number in range(13)),  # from 0 or from 1
    "voltage": ("voltage",),
    "rotor_speed": tuple(f"rpm_{number}" for number in range(13)),
    "rate_setpoint": ("rate_setpoint_x", "rate_setpoint_y", "rate_setpoint_z"),
}
_NEEDED = ("acceleration", "rate", "commands")
_NUMBERED = ("commands", "rotor_speed")
_VECTORS = ("acceleration", "rate", "rate_setpoint")
_MIN_ROWS, _MIN_MOTORS, _MAX_MOTORS = 10, 3, 12
_MAX_MAGNITUDE = 1e30  # beyond any clock
_MAX_NAMES_SHOWN = 60
_BLACKBOX = " For a Betaflight blackbox log like this one, start from config/columns_blackbox.yaml."


def read_csv(path: Path, columns: CsvColumns | None, observer: Observer) -> Flight | None:
    """None if the file holds no table."""
    columns = columns or CsvColumns()
    header = _header(path, columns)
    if header is None:
        return None
    if TOPIC_FILE.fullmatch(path.name) and header.places("timestamp") and not columns.names:
        raise LogError(
            f"{path}: this is one topic of a ULog, as ulog2csv writes it. Give the ULog (.ulg) "
            "itself, or else the folder with all these files."
        )
    return _read_tables(path, {path: header}, columns, observer)


def read_csv_folder(
    folder: Path,
    files: Sequence[Path],
    log: str | None,
    columns: CsvColumns | None,
    observer: Observer,
) -> Flight:
    """Files on one clock, each with some of the signals. `log` chooses among ulog2csv's logs."""
    columns = columns or CsvColumns()
    if not columns.names and any(TOPIC_FILE.fullmatch(file.name) for file in files):
        return read_topic_files(folder, files, log, observer)
    headers = {file: header for file in files if (header := _header(file, columns))}
    return _read_tables(folder, headers, columns, observer)


def _header(path: Path, columns: CsvColumns) -> Header | None:
    return find_header(path, [*chain(*(DEFAULT_NAMES | dict(columns.names)).values())])


def _read_tables(
    path: Path, headers: dict[Path, Header], columns: CsvColumns, observer: Observer
) -> Flight:
    found: dict[str, Stream] = {}
    notes, supposed = list[str](), list[Supposition]()
    for file, places in _places(path, headers, columns).items():
        values, odd = read_columns(file, headers[file], places, observer)
        notes += odd
        found |= _signals(file, values, columns, notes, supposed)
    streams = _on_one_clock(path, found)
    if observer.topic_times_s is not None:
        observer.topic_times_s.update({name: stream.time_s for name, stream in streams.items()})
    if problem := contradiction(streams, columns):
        raise LogError(f"{path}: {problem}, in a columns file (--columns).")
    streams["commands"].values.clip(0, 1, out=streams["commands"].values)
    flight = flight_from_signals(
        path.resolve().name if path.is_dir() else path.name, streams, columns
    )
    notes += rate_doubts(streams["rate"], columns)
    return with_unfiltered_voltage(flight, likely=False).noting(notes, supposed)


def _names(signal: str, header: Header, columns: CsvColumns) -> tuple[str, ...]:
    """The columns that the signal must have, if it is in this file."""
    names = columns.names.get(signal) or DEFAULT_NAMES[signal]
    if signal in _NUMBERED and not columns.names.get(signal):
        names = names if header.places(names[0]) else names[1:]
        count = len([*takewhile(header.places, names)])
        return names[: min(max(count, _MIN_MOTORS), _MAX_MOTORS)]
    return names


def _places(
    path: Path, headers: dict[Path, Header], columns: CsvColumns
) -> dict[Path, dict[str, list[int]]]:
    """By file and signal: where the columns are. The time comes first."""
    by_file: dict[Path, dict[str, list[int]]] = {file: {} for file in headers}
    missing: list[str] = []
    for signal in DEFAULT_NAMES:
        names = {file: _names(signal, header, columns) for file, header in headers.items()}
        absent = {f: [n for n in names[f] if not header.places(n)] for f, header in headers.items()}
        holding = [file for file in headers if not absent[file]]
        if not holding and (signal in ("time", *_NEEDED) or signal in columns.names):
            missing += sorted(absent.values(), key=len)[0] if absent else [signal]
        if len(holding) > 1 and signal != "time":
            raise LogError(
                f"{path}: both {holding[0].name} and {holding[1].name} have the {signal}. Give "
                "separate flights as separate logs, and keep one IMU's file."
            )
        for file in holding:
            if twice := [name for name in names[file] if len(headers[file].places(name)) > 1]:
                raise LogError(
                    f"{file}: two columns are named {twice[0]!a}, as with several IMUs. Rename one."
                )
            by_file[file][signal] = [headers[file].places(name)[0] for name in names[file]]
    used = {file: places for file, places in by_file.items() if places.keys() - {"time"}}
    if not missing and (untimed := [file for file in used if "time" not in used[file]]):
        path, missing = untimed[0], [*_names("time", headers[untimed[0]], columns)]
    if missing:
        raise LogError(f"{path}: {_lack(missing, [*headers.values()])}")
    for file, places in used.items():
        if "rate" in places and (place := instance_place(headers[file])) is not None:
            places[INSTANCE] = [place]
    return used


def _lack(missing: list[str], headers: list[Header]) -> str:
    present = dict.fromkeys(name.strip()[:60] for header in headers for name in header.names)
    lacked, shown = (
        ", ".join(ascii(name)[1:-1] for name in [*names][:_MAX_NAMES_SHOWN] if name)
        for names in (missing, present)
    )
    hint = _BLACKBOX if "loopIteration" in present else ""
    return (
        f"the table has no column {lacked}. It has {shown or 'none'}. Say what they mean in a "
        f"columns file (--columns).{hint}"
    )


@np.errstate(all="ignore")  # corrupt cells may be any number
def _signals(
    path: Path,
    values: dict[str, np.ndarray],
    columns: CsvColumns,
    notes: list[str],
    supposed: list[Supposition],
) -> dict[str, Stream]:
    """One file's signals in SI units and FRD, from the sound rows that have them."""
    scales = {"rotor_speed": RAD_S_PER_RPM} | dict(columns.scales)
    for signal, table in values.items():
        table *= np.array(scales.get(signal, 1.0), table.dtype)
        if signal in _VECTORS and columns.frame == "flu":
            table[:, 1:] *= -1
    if "commands" in values:
        low, high = columns.command_range
        values["commands"] -= low
        values["commands"] /= high - low
    if median_step(np.nan_to_num(values["time"][:, 0])) < 0:  # newest first
        values = {signal: table[::-1] for signal, table in values.items()}
    time_s = values.pop("time")[:, 0]
    time_s[np.abs(time_s) > _MAX_MAGNITUDE] = np.nan
    if (others := of_other_imus(time_s, values)).any():
        notes.append("the rows are of several IMUs. Only the first one's were used.")
        time_s, values = time_s[~others], {s: table[~others] for s, table in values.items()}
    values.pop(INSTANCE, None)
    present = {s: np.isfinite(time_s) & np.isfinite(t.sum(axis=1)) for s, t in values.items()}
    time_s, spread = true_times_s(path, time_s, max(present.values(), key=np.count_nonzero))
    supposed += spread
    if (corrupt := corrupt_rows(values, present, columns)).any():
        notes.append(f"{np.count_nonzero(corrupt)} rows with impossible values were left out.")
    signals = {}
    for signal, table in values.items():
        kept = present[signal] & ~corrupt & np.isfinite(time_s)
        signals[signal] = Stream(time_s, table) if kept.all() else Stream(time_s[kept], table[kept])
    return signals


def _on_one_clock(path: Path, found: dict[str, Stream]) -> dict[str, Stream]:
    streams = {signal: found[signal] for signal in DEFAULT_NAMES if signal in found}
    stamps_s = {signal: stream.time_s for signal, stream in streams.items()}
    if not all((time_s[1:] > time_s[:-1]).all() for time_s in stamps_s.values()):
        check_clock_jumps(path.name, stamps_s.values())
        for signal, (kept, time_s) in repair_clocks(stamps_s).items():
            streams[signal] = Stream(time_s, streams[signal].values[kept])
    if few := [signal for signal in _NEEDED if len(streams[signal].time_s) < _MIN_ROWS]:
        raise LogError(
            f"{path}: under {_MIN_ROWS} rows have a time and the {few[0]}. Use a whole flight."
        )
    return {signal: s for signal, s in streams.items() if len(s.time_s) >= _MIN_ROWS}
