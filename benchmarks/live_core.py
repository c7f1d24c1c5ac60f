"""Time and memory of the node's core, without ROS. Run it on an idle machine."""

from __future__ import annotations

import quad_sysid.nodes.single_thread  # noqa: F401

# isort: split
import argparse
import resource
import time
from collections.abc import Iterator

import numpy as np

from quad_sysid.model import MEASURED
from quad_sysid.online.tracker import Tracker
from quad_sysid.px4.recorder import Records, as_records
from quad_sysid.simulation.body import X500
from quad_sysid.simulation.plans import ALL_AXES, Plan
from quad_sysid.simulation.random_flights import random_body
from quad_sysid.simulation.simulator import STEP_S, Simulator

LOOP_S = 100  # every stick's frequency has a whole number of cycles in it
SETTLING_S = 20


def endless_manoeuvres() -> Records:
    """One loop of flight on all axes at once: the worst case, as no second is calm."""
    simulator = Simulator(plan=Plan(*[(4, np.inf)] * 3))
    simulator.record(SETTLING_S)
    return as_records(simulator.record(LOOP_S))


def seconds_of(loop: Records) -> Iterator[Records]:
    per_second = round(1 / STEP_S)
    for lap in range(10**6):
        for start in range(0, LOOP_S * per_second, per_second):
            batch = {
                topic: records[start : start + per_second].copy() for topic, records in loop.items()
            }
            for records in batch.values():
                for name in {"timestamp", "timestamp_sample"} & set(records.dtype.names):
                    records[name] += lap * LOOP_S * 10**6
            yield batch


def long_flight(minutes: int) -> None:
    tracker, batches = Tracker(X500.vehicle), seconds_of(endless_manoeuvres())
    print("minute  flight in the fit, s  refit, median ms  slowest ms  peak memory, MB")
    for minute in range(1, minutes + 1):
        times_s = []
        for second in range(60):
            batch, started_s = next(batches), time.perf_counter()
            model = tracker.update(batch, 60 * minute + second)
            if model and model.details["fitted_at_s"] != 60 * minute + second:
                continue  # it was only checked
            times_s.append(time.perf_counter() - started_s)
        if minute in (2, 5, 10, 30, minutes):
            print(
                f"{minute:6}{model.details['data']['flight_time_s']:22.0f}"
                f"{1e3 * np.median(times_s):18.0f}{1e3 * max(times_s):12.0f}"
                f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:17.0f}",
                flush=True,
            )


def seconds_to_identify(seed: int) -> float:
    """From the start of the manoeuvres; seed 0 is the X500, and the rest are random, in wind."""
    body = random_body(np.random.default_rng(seed)) if seed else X500
    simulator, tracker = Simulator(body, seed, ALL_AXES), Tracker(body.vehicle)
    while simulator.time_s < ALL_AXES.yaw[1]:
        model = tracker.update(as_records(simulator.record(1.0)), simulator.time_s)
        if model and model.identifies(MEASURED):
            return simulator.time_s - ALL_AXES.yaw[0]
    return np.inf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=60)
    parser.add_argument("--vehicles", type=int, default=40)
    options = parser.parse_args()
    long_flight(options.minutes)
    x500_s, *others_s = map(seconds_to_identify, range(options.vehicles + 1))
    print(f"Identified after {x500_s:.0f} s on the X500; on random vehicles after:")
    print(" ".join(f"{seconds:.0f}" for seconds in sorted(others_s)))


if __name__ == "__main__":
    main()
