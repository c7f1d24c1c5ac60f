"""One reader per format, each returning a Flight."""

from __future__ import annotations

import stat
from dataclasses import replace
from pathlib import Path

from quad_sysid.encoding import printable
from quad_sysid.errors import LogError
from quad_sysid.flight import CsvColumns, Flight
from quad_sysid.logs.magic import (
    BAG_MAGICS,
    CRAZYFLIE_MAGIC,
    CRAZYFLIE_STARTS,
    ULOG_MAGIC,
    leading_bytes,
    tlog_time_bytes,
)
from quad_sysid.logs.observer import Observer

_KNOWN_LOGS = "Give a PX4 ULog, a ROS 2 bag, a MAVLink .tlog, a Crazyflie uSD log or CSV."
_AS_CSV = "Export its IMU and motor outputs as CSV, and describe that with --columns."
_NEAR_MISSES = {
    b"ULogEnc": "the ULog is encrypted. Decrypt it with PX4's log encryption tools.",
    b"#ROSBAG": "this is a ROS 1 bag, which holds no px4_msgs. Use the flight's ULog.",
    b"PK\3\4": "this is a zip archive or a workbook. Unpack it, or save the sheet as CSV.",
    b"\x1f\x8b": "this is a gzip archive. Unpack it first.",
    b"\xa3\x95": f"this is an ArduPilot log. {_AS_CSV}",
    b"FMT, ": f"this is an ArduPilot log. {_AS_CSV}",
    b"H Product:": f"this is a Betaflight or INAV blackbox log. {_AS_CSV}",
    b"\xd0\xcf\x11\xe0": "this is an Office file. Save the sheet as CSV.",
    bytes(16): "the file starts with nothing but zeros, as after a failed copy. Copy it again.",
}


def read_log(
    path: str | Path,
    namespace: str | None = None,
    observer: Observer | None = None,
    columns: CsvColumns | None = None,
) -> Flight:
    """Read a log of any format that we know, recognised by its content.

    Raises:
        LogError: the file is missing or damaged, or lacks a needed signal.
    """
    try:
        flight = _read(Path(path), namespace, observer or Observer(), columns)
    except OSError as error:
        raise LogError(
            f"{error.filename or path}: {error.strerror}. Check the path to the log."
        ) from error
    # The name reaches terminals, in warnings and errors.
    warnings = tuple(map(printable, flight.warnings))
    return replace(flight, name=printable(flight.name), warnings=warnings)


def _tables(folder: Path) -> list[Path]:
    """The CSV files of a folder that is no bag."""
    files = sorted(entry for entry in folder.iterdir() if entry.is_file())
    if any(file.suffix in (".mcap", ".db3", ".zstd") for file in files):
        return []
    return [file for file in files if file.suffix.lower() in (".csv", ".tsv")]


def _read(
    path: Path, namespace: str | None, observer: Observer, columns: CsvColumns | None
) -> Flight:
    mode = path.stat().st_mode
    if not (stat.S_ISREG(mode) or stat.S_ISDIR(mode)):
        raise LogError(f"{path}: not a regular file. Save the log to a file first.")
    magic = b"" if path.is_dir() else leading_bytes(path)
    # Only the reader that is needed gets imported.
    if path.is_dir() and (tables := _tables(path)):
        from quad_sysid.logs.csv import read_csv_folder

        return read_csv_folder(path, tables, namespace, columns, observer)
    if path.is_dir() or magic.startswith(BAG_MAGICS):
        from quad_sysid.logs.bag import read_bag

        return read_bag(path, namespace, observer)
    if magic.startswith(ULOG_MAGIC):
        from quad_sysid.logs.ulog import read_ulog

        return read_ulog(path, observer)
    if not magic.startswith(CRAZYFLIE_STARTS) and tlog_time_bytes(path) is not None:
        from quad_sysid.logs.tlog import read_tlog

        return read_tlog(path, namespace, observer)
    if magic.startswith(CRAZYFLIE_MAGIC):
        from quad_sysid.logs.crazyflie import read_crazyflie

        return read_crazyflie(path, observer)
    if not magic:
        raise LogError(
            f"{path}: the file is empty, as when the power is cut during logging. Copy it again, "
            "or fly again and stop logging before you unplug the battery."
        )
    for start, cause in _NEAR_MISSES.items():
        if magic.startswith(start):
            raise LogError(f"{path}: {cause}")
    from quad_sysid.logs.csv import read_csv

    if flight := read_csv(path, columns, observer):
        return flight
    raise LogError(f"{path}: not a log that we know. {_KNOWN_LOGS}")
