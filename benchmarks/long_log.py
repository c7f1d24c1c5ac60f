"""Time and peak memory for a log and one ten times longer, each with a bulky unrelated topic.

python -m benchmarks.long_log [--minutes 2]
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

from quad_sysid.logs import read_log
from quad_sysid.simulation.body import X500
from quad_sysid.simulation.simulator import STEP_US, Simulator
from quad_sysid.simulation.writers import (
    Series,
    px4_series,
    ulog_messages,
    vehicle_parameters,
    write_bag_series,
)
from quad_sysid.tables import table

ROOT = Path(__file__).parents[1]
FLIGHT_S = 30
IMAGE_BYTES, IMAGE_EVERY = 50_000, 25  # 10 Hz and 0.5 MB/s: ten times the needed topics


def write_log(path: Path, kind: str, minutes: int) -> None:
    """One simulated flight, flown again and again with a pause between."""
    flight, repeats = Simulator().record(FLIGHT_S), minutes * 60 // FLIGHT_S
    period_us = FLIGHT_S * 1_000_000 + 50 * STEP_US
    topics = {
        topic: {
            name: np.concatenate(
                [values + n * period_us * name.startswith("timestamp") for n in range(repeats)]
            )
            for name, values in fields.items()
        }
        for topic, fields in flight.items()
    }
    stamps_us = topics["sensor_combined"]["timestamp"][::IMAGE_EVERY]
    pixels = np.random.default_rng(0).integers(0, 256, IMAGE_BYTES, dtype=np.uint8)
    fields = {
        "timestamp": stamps_us,
        "data": np.broadcast_to(pixels, (len(stamps_us), IMAGE_BYTES)),
    }
    images = Series("camera", f"uint64 timestamp\nuint8[{IMAGE_BYTES}] data\n", fields)
    if kind == "ulog":
        with path.open("wb") as file:
            series = [*px4_series(topics), images]
            file.writelines(ulog_messages(series, vehicle_parameters(X500.vehicle)))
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


def measure(kind: str, minutes: int) -> tuple[float, list[str]]:
    """The time to read one log, and its row of the table."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log")
        # A child's peak memory starts from its parent's, so this process must stay small.
        with multiprocessing.Pool(1) as worker:
            worker.apply(write_log, (path, kind, minutes))
            read_s = worker.apply(read_time_s, (path,))
        size_mb = sum(file.stat().st_size for file in Path(folder).rglob("*")) / 1e6
        reading = "import sys; from quad_sysid.logs import read_log; read_log(sys.argv[1])"
        _, read_mb = process_cost("-c", reading, str(path))
        identify_s, identify_mb = process_cost(
            "-m", "quad_sysid.cli.main", "identify", str(path), "--vehicle", "config/x500.yaml"
        )
    return read_s, [
        f"{kind}, {minutes} min",
        f"{size_mb:.0f} MB",
        f"{read_s:.2f} s",
        f"{read_mb:.0f} MB",
        f"{identify_s:.1f} s",
        f"{identify_mb:.0f} MB",
    ]


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=2, help="of the shorter log")
    minutes = parser.parse_args().minutes
    rows = [["Log", "Size", "Read", "Peak RSS", "identify", "Peak RSS", "Read time ratio"]]
    for kind in ("ulog", "mcap", "sqlite3"):
        (short_s, short), (long_s, long) = (measure(kind, n * minutes) for n in (1, 10))
        rows += [[*short, ""], [*long, f"{long_s / short_s:.1f}"]]
    print(table(rows))


if __name__ == "__main__":
    main()
