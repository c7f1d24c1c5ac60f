"""Whole-process time of `identify` on the Crazyflie logs, against importing NumPy and SciPy."""

from __future__ import annotations

import argparse
import statistics
import subprocess
import sys
import time
from pathlib import Path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the Crazyflie reference flights")
    parser.add_argument("--runs", type=int, default=11)
    options = parser.parse_args()
    folder, tool = options.folder, ["-m", "quad_sysid.cli.main"]
    identify = [*tool, "identify", *(folder / name for name in ("log10", "log15", "log16"))]
    paper = [*identify, "--method", "paper", "--vehicle", folder / "vehicle_paper.yaml"]
    commands = {
        "import numpy, scipy.signal": ["-c", "import numpy, scipy.signal"],
        "paper, with its windows": [*paper, "--windows", folder / "windows_paper.yaml"],
        "paper, no windows": paper,
        "default, no windows": [*identify, "--vehicle", folder / "vehicle.yaml"],
        "--help": [*tool, "--help"],
    }
    times_s: dict[str, list[float]] = {name: [] for name in commands}
    for _ in range(options.runs):  # in turns, so that a noisy moment hits all alike
        for name, arguments in commands.items():
            started_s = time.perf_counter()
            subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
            times_s[name].append(time.perf_counter() - started_s)
    medians_s = [statistics.median(runs) for runs in times_s.values()]
    for name, median_s in zip(commands, medians_s, strict=True):
        print(f"{name:28}{median_s:6.2f} s{median_s / medians_s[0]:6.2f} times the floor")


if __name__ == "__main__":
    main()
