"""The time of a live refit and of `identify`, beside a release's. Run it on an idle machine.

The two versions work in turns, each in its own process, so that a noisy moment hits both alike.
"""

from __future__ import annotations

import argparse
import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

from quad_sysid.api import identify
from quad_sysid.online.tracker import Tracker
from quad_sysid.simulation.body import X500
from quad_sysid.simulation.plans import Plan
from quad_sysid.simulation.simulator import Simulator

try:
    from quad_sysid.px4.recorder import as_records
except ImportError:  # in the release
    from quad_sysid.online.recorder import as_records

ROOT = Path(__file__).parents[1]
FILLED_S, FLIGHT_S = 70, 160  # by the first, the memory holds its 60 s
RUNS = 15
SIDE_TOPICS = ("battery_status", "vehicle_odometry", "esc_status")

Ask = Callable[..., Any]  # runs a method of a `Worker`


class Worker:
    """Runs on either version, so it may use only names that both have."""

    def start(self) -> None:
        self._tracker = Tracker(X500.vehicle)

    def refit_s(self, topics: dict, now_s: int) -> float | None:
        """None if the model was only checked against the data."""
        batch, started_s = as_records(topics), time.process_time()
        model = self._tracker.update(batch, now_s)
        refitted = model and model.details["fitted_at_s"] == now_s
        return time.process_time() - started_s if refitted else None

    def call_s(self, logs: list[Path], vehicle: Path) -> float:
        started_s = time.process_time()
        identify(logs, vehicle)
        return time.process_time() - started_s

    def process_s(self, logs: list[Path], vehicle: Path) -> float:
        command = [sys.executable, "-m", "quad_sysid.cli.main", "identify", *logs]
        started_s = time.perf_counter()
        subprocess.run([*command, "--vehicle", vehicle], check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - started_s


def work() -> None:
    worker = Worker()
    while sys.stdin.buffer.peek():
        name, arguments = pickle.load(sys.stdin.buffer)
        pickle.dump(getattr(worker, name)(*arguments), sys.stdout.buffer)
        sys.stdout.flush()


def start_worker(stack: ExitStack, checkout: Path) -> Ask:
    environment = os.environ | {"PYTHONPATH": str(checkout), "OPENBLAS_NUM_THREADS": "1"}
    command, pipe = [sys.executable, __file__, "--work", "."], subprocess.PIPE
    process = subprocess.Popen(command, cwd=checkout, env=environment, stdin=pipe, stdout=pipe)
    stack.enter_context(process)

    def ask(name: str, *arguments: object) -> Any:
        pickle.dump((name, arguments), process.stdin)
        process.stdin.flush()
        return pickle.load(process.stdout)

    return ask


def show(label: str, now_s: list[float], release_s: list[float]) -> None:
    ours_s, theirs_s = median(now_s), median(release_s)
    print(
        f"{label:34}{1e3 * ours_s:5.0f} ms against {1e3 * theirs_s:4.0f}: {ours_s / theirs_s:.2f}; "
        f"slowest {max(now_s) / ours_s:.1f} times the median"
    )


def compare_refits(label: str, simulator: Simulator, now: Ask, release: Ask) -> None:
    now("start"), release("start")
    now_s, release_s = [], []
    for second in range(FLIGHT_S):
        topics = simulator.record(1.0)
        ours_s, theirs_s = now("refit_s", topics, second), release("refit_s", topics, second)
        for times_s, time_s in ((now_s, ours_s), (release_s, theirs_s)):
            if second >= FILLED_S and time_s:
                times_s.append(time_s)
    show(label, now_s, release_s)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the Crazyflie reference flights")
    parser.add_argument("--release", default="e1e243a", help="its commit")
    parser.add_argument("--work", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.work:
        return work()
    folder = options.folder.resolve()
    files = sorted(folder.glob("log*")), folder / "vehicle.yaml"
    with ExitStack() as stack:
        old = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        archive = subprocess.check_output(["git", "archive", options.release], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=old, check=True)
        workers = [start_worker(stack, checkout) for checkout in (ROOT, old)]
        fly = partial(Simulator, plan=Plan(*[(4, FLIGHT_S)] * 3))
        real = replace(X500, voltage_dip=0.06, discharge_per_s=3e-4, inflow_1_s=0.3, coasting=4)
        compare_refits("refit, core topics", fly(X500), *workers)
        compare_refits("refit, real drive", fly(real), *workers)
        compare_refits(
            "refit, real drive and all signals", fly(real, side_topics=SIDE_TOPICS), *workers
        )
        for label, name in (
            ("identify, as a call", "call_s"),
            ("identify, as a process", "process_s"),
        ):
            times_s = [[ask(name, *files) for ask in workers] for _ in range(RUNS)]
            show(label, *zip(*times_s, strict=True))
    return None


if __name__ == "__main__":
    main()
