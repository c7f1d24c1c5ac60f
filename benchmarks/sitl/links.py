"""Two promises about a serial link to real PX4 firmware.

At 57600 baud, the ground station's streams keep their rate. At 921600, no fit delays a setpoint,
however loaded the processor is.
"""

from __future__ import annotations

import os
import statistics
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray

from benchmarks.sitl.excite import HEIGHT_M, excite
from benchmarks.sitl.flight import SitlFlight, options_parser, report, sitl_flight
from benchmarks.sitl.pilot import POSITION
from benchmarks.sitl.processes import busy_cores

WATCHED_S = 40.0
AUTOPILOT_CORE, COMPANION_CORE = sorted(os.sched_getaffinity(0))[-2:]


@contextmanager
def on_the_companion() -> Iterator[None]:
    """For starting processes. A real autopilot has a processor of its own, which stays unloaded."""
    os.sched_setaffinity(0, {COMPANION_CORE})
    yield
    os.sched_setaffinity(0, {AUTOPILOT_CORE})


def passed_s(flight: SitlFlight, kind: str, since_s: float) -> np.ndarray:
    """When each message of that kind went through the cable."""
    rows = [line.split() for line in (flight.folder / "cable.log").read_text().splitlines()[:-1]]
    times_s = np.array([float(row[1]) for row in rows if row[0] == kind])
    return times_s[times_s > since_s]


def radio(flight: SitlFlight) -> dict:
    flight.pilot.take_off(POSITION, HEIGHT_M)
    since_s = time.monotonic()
    flight.pilot.fly(10)
    before_hz = len(passed_s(flight, "attitude", since_s)) / (time.monotonic() - since_s)
    with flight.launch():
        since_s = time.monotonic()
        flight.pilot.fly(WATCHED_S)
        seconds = np.arange(since_s, time.monotonic())
        shares = np.histogram(passed_s(flight, "attitude", since_s), seconds)[0] / before_hz
    log = (flight.folder / "launch.log").read_text()
    return {
        "attitude_before_hz": round(before_hz, 1),
        "share_kept": round(float(shares.mean()), 2),
        "seconds_under_80_percent": int((np.convolve(shares, [0.5, 0.5], "valid") < 0.8).sum()),
        "advice": [line.partition("]: ")[2] for line in log.splitlines() if "[ERROR]" in line],
    }


def loaded(flight: SitlFlight, spinners: int) -> dict:
    fits_ms: list[float] = []

    def hear(array: DiagnosticArray) -> None:
        figures = {entry.key: entry.value for entry in array.status[0].values}
        if "fit time (ms)" in figures:
            fits_ms.append(float(figures["fit time (ms)"]))

    subscription = flight.node.create_subscription(DiagnosticArray, "/diagnostics", hear, 10)
    with ExitStack() as stack:
        with on_the_companion():
            stack.enter_context(busy_cores(spinners, flight.folder))
        since_s = time.monotonic()
        outcome = excite(flight)["outcome"]
    flight.node.destroy_subscription(subscription)
    return {
        "spinners": spinners,
        "fit_ms": statistics.median(fits_ms[-6:]),
        "longest_gap_ms": round(1e3 * np.diff(passed_s(flight, "setpoint", since_s)).max()),
        "outcome": outcome,
    }


def main() -> None:
    parser = options_parser(__doc__)
    parser.add_argument("--spinners", type=int, nargs="+", default=[0, 4], help="busy processes")
    options = parser.parse_args()
    os.sched_setaffinity(0, {AUTOPILOT_CORE})
    with sitl_flight(options, launch=False) as flight, ExitStack() as stack:
        if options.link == "radio":
            report(radio(flight))
            return
        with on_the_companion():
            stack.enter_context(flight.launch(excite=True))
        flight.pilot.fly(12)  # until the node has PX4's parameters
        flight.pilot.take_off(POSITION, HEIGHT_M)
        report({"runs": [loaded(flight, count) for count in options.spinners]})


if __name__ == "__main__":
    main()
