"""Stops the excitation or the MPC in every way, again and again, on real PX4 firmware."""

from __future__ import annotations

import math
import os
import signal
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path

import numpy as np
from pyulog import ULog

from benchmarks.sitl.chain import mpc, true_values
from benchmarks.sitl.excite import HEIGHT_M, NODE
from benchmarks.sitl.flight import SitlFlight, options_parser, report, sitl_flight
from benchmarks.sitl.pilot import OFFBOARD, POSITION
from quad_sysid.px4 import modes

WAYS = ("service", "guard", "SIGINT", "SIGHUP")
FAULTS = ("cable", "late", "hang")
SETTLING_S = 6.5
# Limits that the flight is sure to pass.
TIGHT = {"excitation": {"max_height_change": 0.15, "strength": 1.5}, "mpc": {"max_distance": 2.9}}


@contextmanager
def piloting(flight: SitlFlight, program: str, tight: bool) -> Iterator[subprocess.Popen]:
    limits = TIGHT["excitation" if program == "excitation" else "mpc"] if tight else {}
    if program == "excitation":
        with flight.launch(excite=True, duration=30, **limits) as process:
            yield process
    else:
        with mpc(
            flight, "true", true_values(flight.vehicle, program), level=program, **limits
        ) as process:
            yield process


def stop(flight: SitlFlight, program: str, way: str, after_s: float, hang_s: float) -> dict:
    pilot, node = flight.pilot, NODE if program == "excitation" else "/true/mpc"
    send = os.killpg if program == "excitation" else os.kill  # as a terminal does
    with piloting(flight, program, way == "guard") as process:
        pilot.fly(7 if program == "excitation" else 0)  # until the motors are watched
        flight.start(node)
        if way == "guard":
            log = flight.folder / ("launch.log" if program == "excitation" else "true.log")
            known = len(log.read_text())
            as_planned = pilot.fly(25, until=lambda: " max_" in log.read_text()[known:])
        else:
            pilot.fly(5, until=lambda: pilot.mode == OFFBOARD)
            as_planned = not pilot.fly(after_s, until=lambda: pilot.mode != OFFBOARD)
        if way == "service":
            flight.call(f"{node}/stop")
        elif way in ("cable", "late"):
            flight.toggle_link_fault()
            pilot.fly(4)
            flight.toggle_link_fault()
        elif way == "hang":
            send(process.pid, signal.SIGSTOP)
            pilot.fly(hang_s)
            send(process.pid, signal.SIGCONT)
        elif way != "guard":
            send(process.pid, signal.Signals[way])
        as_planned &= pilot.fly(2.5, until=lambda: pilot.mode != OFFBOARD)
        pilot.fly(SETTLING_S)
    return {"way": way, "as_planned": as_planned}


def afterwards(log: Path) -> Iterator[dict]:
    """For each time in offboard mode, what the ULog says of it and of the seconds after it."""
    names = ["vehicle_status", "vehicle_attitude_groundtruth", "vehicle_local_position_groundtruth"]
    ulog = ULog(str(log), names)
    status, attitude, position = (ulog.get_dataset(name).data for name in names)
    tilts_deg = np.degrees(np.arccos(1 - 2 * (attitude["q[1]"] ** 2 + attitude["q[2]"] ** 2)))
    offboard = (status["nav_state"] == modes.OFFBOARD).astype(int)
    changes_us = status["timestamp"][np.flatnonzero(np.diff(offboard)) + 1]

    def during(topic: dict, start_us: float, end_us: float) -> np.ndarray:
        return (topic["timestamp"] >= start_us) & (topic["timestamp"] <= end_us)

    def speed_m_s(until_us: float) -> float:
        chosen = during(position, until_us - 3e6, until_us)
        return round(math.hypot(*(position[f"v{axis}"][chosen].mean() for axis in "xyz")), 2)

    for start_us, end_us in changes_us.reshape(-1, 2):
        settled_us = end_us + 1e6 * (SETTLING_S - 0.5)
        seen = during(status, start_us, settled_us)
        yield {
            "failsafe": bool(status["failsafe"][seen].any()),
            "mode": modes.NAMES.get(status["nav_state"][seen][-1]),
            "intended": modes.NAMES.get(status["nav_state_user_intention"][seen][-1]),
            "flown_tilt_deg": round(float(tilts_deg[during(attitude, start_us, end_us)].max()), 1),
            "tilt_deg": round(float(tilts_deg[during(attitude, end_us, settled_us)].max()), 1),
            "speed_m_s": speed_m_s(settled_us),
        }


def main() -> None:
    parser = options_parser(__doc__)
    parser.add_argument(
        "--program", choices=("excitation", "motors", "rates"), default="excitation"
    )
    parser.add_argument("--ways", nargs="+", choices=(*WAYS, *FAULTS), default=WAYS)
    parser.add_argument("--count", type=int, default=10)
    parser.add_argument("--delay", type=float, default=0.2, help="seconds, of late commands")
    parser.add_argument("--hang", type=float, nargs="+", default=[3.0], help="seconds, in turn")
    options = parser.parse_args()
    signal.signal(signal.SIGHUP, signal.SIG_DFL)  # under nohup, the nodes would ignore it too
    is_mpc = options.program != "excitation"
    delay_s = options.delay if "late" in options.ways else 0.0
    with sitl_flight(options, agent=is_mpc, launch=False, delay_s=delay_s) as flight:
        flight.pilot.take_off(POSITION, 2 * HEIGHT_M)
        first_s = 6.0 if is_mpc else 3.0
        stops = [
            stop(flight, options.program, way, first_s + 0.37 * index, hang_s)
            for index, way, hang_s in zip(
                range(options.count), cycle(options.ways), cycle(options.hang)
            )
        ]
        outcomes = afterwards(next(flight.folder.glob("log/*/*.ulg")))
        report({"stops": [a | b for a, b in zip(stops, outcomes, strict=True)]})


if __name__ == "__main__":
    main()
