"""Time and peak memory for a log and one ten times longer, in every format.

The ULogs and bags also have a bulky unrelated topic. It needs the tests' log writers:

PYTHONPATH=test python -m benchmarks.long_log [--minutes 2] [--formats csv]
"""

from __future__ import annotations

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from logs.log_builders import camera, crazyflie_bytes, csv_text, periodic_event
from mavlink_support import tlog_frames

from quad_sysid.logs import read_log
from quad_sysid.simulation.body import X500
from quad_sysid.simulation.simulator import STEP_US, Simulator, Topics, step_of
from quad_sysid.simulation.writers import (
    px4_series,
    ulog_messages,
    vehicle_parameters,
    write_bag_series,
)
from quad_sysid.tables import table

ROOT = Path(__file__).parents[1]
FORMATS = ("ulog", "mcap", "sqlite3", "tlog", "crazyflie", "csv")
FLIGHT_S = 30
IMAGE_BYTES, IMAGE_EVERY = 50_000, 25  # 10 Hz and 0.5 MB/s: ten times the needed topics


def repeated_flight(minutes: int) -> Topics:
    """One simulated flight, flown again and again with a pause between."""
    flight, repeats = Simulator().record(FLIGHT_S), minutes * 60 // FLIGHT_S
    period_us = FLIGHT_S * 1_000_000 + 50 * STEP_US
    return {
        topic: {
            name: np.concatenate(
                [values + n * period_us * name.startswith("timestamp") for n in range(repeats)]
            )
            for name, values in fields.items()
        }
        for topic, fields in flight.items()
    }


def write_log(path: Path, kind: str, minutes: int) -> None:
    topics = repeated_flight(minutes)
    stamps_us = topics["sensor_combined"]["timestamp"]
    images = camera("camera", stamps_us[::IMAGE_EVERY], IMAGE_BYTES)
    if kind == "ulog":
        with path.open("wb") as file:
            series = [*px4_series(topics), images]
            file.writelines(ulog_messages(series, vehicle_parameters(X500.vehicle)))
    elif kind == "tlog":
        path.write_bytes(b"".join(tlog_frames(step_of(topics, n) for n in range(len(stamps_us)))))
    elif kind == "crazyflie":
        path.write_bytes(crazyflie_bytes([periodic_event(topics)]))
    elif kind == "csv":
        path.write_text(csv_text(topics))
    else:
        write_bag_series(path, [*px4_series(topics, "/fmu/out/"), images], kind)


def read_time_s(path: Path) -> float:
    """The best of five, in processor time, which other work on the machine disturbs least."""
    times_s = []
    for _ in range(5):
        start_s = time.process_time()
        read_log(path)
        times_s.append(time.process_time() - start_s)
    return min(times_s)


def process_cost(*arguments: str) -> tuple[float, float]:
    """Processor seconds and peak resident MB of a new Python."""
    process = subprocess.Popen([sys.executable, *arguments], cwd=ROOT, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{' '.join(arguments)} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6


def measure(kind: str, minutes: int) -> np.ndarray:
    """The log's size in MB; seconds to read it; and the seconds and peak MB of `identify`."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log")
        # A child's peak memory starts from its parent's, so this process must stay small.
        with multiprocessing.Pool(1) as worker:
            worker.apply(write_log, (path, kind, minutes))
            read_s = worker.apply(read_time_s, (path,))
        size_mb = sum(file.stat().st_size for file in Path(folder).rglob("*")) / 1e6
        identify = process_cost(
            "-m", "quad_sysid.cli.main", "identify", str(path), "--vehicle", "config/x500.yaml"
        )
    return np.array([size_mb, read_s, *identify])


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=2, help="of the shorter log")
    parser.add_argument("--formats", nargs="+", choices=FORMATS, default=FORMATS)
    options = parser.parse_args()
    rows = [["Format", "Size, MB", "Reading, s", "identify, s", "Its peak memory, MB"]]
    for kind in options.formats:
        pairs = zip(*(measure(kind, n * options.minutes) for n in (1, 10)), strict=True)
        rows.append([kind, *(f"{a:.3g} to {b:.3g} ({b / a:.1f} times)" for a, b in pairs)])
    print(table(rows))


if __name__ == "__main__":
    main()
