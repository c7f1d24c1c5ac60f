"""Self-excitation on real PX4 firmware, as often as asked for in one flight."""

from __future__ import annotations

import math
import os
import re
import signal
import statistics
from collections.abc import Callable

from benchmarks.sitl.flight import SitlFlight, options_parser, report, sitl_flight
from benchmarks.sitl.pilot import HOLD, OFFBOARD, POSITION
from benchmarks.sitl.processes import launched_pid

NODE = "/quad_sysid_excitation"
HEIGHT_M = 5.0


def excite(flight: SitlFlight) -> dict:
    """One excitation from a hover, to its end. The node first forgets all that it knows."""
    pilot = flight.pilot
    flight.call("/quad_sysid/reset")
    log = flight.folder / "launch.log"
    known = len(log.read_text())
    flight.start(NODE)
    called_s, origin_m, found = pilot.time_s, pilot.position_m, {"distance_m": 0.0}

    def outcomes() -> list[str]:
        return re.findall(r"Stopped\. (.*)\n", log.read_text()[known:])

    def is_over() -> bool:
        distance_m = round(math.dist(pilot.position_m, origin_m), 2)
        found["distance_m"] = max(found["distance_m"], distance_m)
        if flight.models and flight.models[-1].is_whole:
            found.setdefault("whole_after_s", round(pilot.time_s - called_s, 1))
        return bool(outcomes())

    pilot.fly(30, until=is_over)
    found |= {"over_after_s": round(pilot.time_s - called_s, 1), "called_s": called_s}
    found["outcome"] = " ".join(outcomes())
    pilot.fly(1)
    model = flight.models[-1]
    inertia_zz = model.parameters["inertia_zz"].status
    return found | {"errors": flight.errors(model), "inertia_zz": inertia_zz}


def interrupted(flight: SitlFlight, interrupt: Callable[[], None]) -> dict:
    """Where the vehicle is five to eight seconds after an interruption in mid-excitation."""
    pilot = flight.pilot
    pilot.switch_to(HOLD)
    flight.start(NODE)
    origin_m = pilot.position_m
    pilot.fly(4)
    was_offboard = pilot.mode == OFFBOARD
    interrupt()
    pilot.fly(5)
    speeds_m_s: list[float] = []
    pilot.fly(3, until=lambda: speeds_m_s.append(pilot.speed_m_s))
    return {
        "was_offboard": was_offboard,
        "in_position_mode": pilot.mode == POSITION,
        "speed_m_s": round(statistics.mean(speeds_m_s), 2),
        "distance_m": round(math.dist(pilot.position_m, origin_m), 2),
    }


def main() -> None:
    parser = options_parser(__doc__)
    parser.add_argument("--runs", type=int, default=1)
    parser.add_argument("--interrupt", action="store_true", help="by the pilot, and by SIGKILL")
    options = parser.parse_args()
    with sitl_flight(options, excite=True) as flight:
        flight.pilot.take_off(POSITION, HEIGHT_M)
        figures: dict = {"runs": [excite(flight) for _ in range(options.runs)]}
        if options.interrupt:
            figures["switched"] = interrupted(flight, lambda: flight.pilot.switch_to(POSITION))
            pid = launched_pid(flight.folder, "excitation_node")
            figures["killed"] = interrupted(flight, lambda: os.kill(pid, signal.SIGKILL))
        report(figures)


if __name__ == "__main__":
    main()
