"""The pilot chooses a mode just before our request for offboard, on real PX4 firmware."""

from __future__ import annotations

import numpy as np
from pyulog import ULog

from benchmarks.sitl.excite import HEIGHT_M, NODE
from benchmarks.sitl.flight import SitlFlight, options_parser, report, sitl_flight
from benchmarks.sitl.pilot import ALTITUDE, POSITION
from quad_sysid.px4 import modes


def cross(flight: SitlFlight, after_s: float) -> dict:
    pilot = flight.pilot
    pilot.switch_to(POSITION)
    flight.start(NODE)
    pilot.fly(after_s)
    chosen_s = pilot.time_s
    pilot.ask_for(ALTITUDE)
    pilot.fly(3)
    return {"chosen_s": chosen_s, "ends_in_choice": pilot.mode == ALTITUDE}


def main() -> None:
    parser = options_parser(__doc__)
    parser.add_argument("--count", type=int, default=24)
    options = parser.parse_args()
    with sitl_flight(options, excite=True, duration=5) as flight:
        flight.pilot.take_off(POSITION, HEIGHT_M)
        # The request goes out a second after the call; on the bridge, up to half a second later.
        latest_s = 1.3 if options.link == "bridge" else 1.02
        tries = [cross(flight, after_s) for after_s in np.linspace(0.9, latest_s, options.count)]
        log = ULog(str(next(flight.folder.glob("log/*/*.ulg"))), ["vehicle_status"])
    status = log.get_dataset("vehicle_status").data
    for entry in tries:
        since_s = status["timestamp"] / 1e6 - entry.pop("chosen_s")
        seen = status["nav_state"][(since_s > -0.1) & (since_s < 3)].tolist()
        entry["crossed"] = (
            modes.ALTITUDE in seen and modes.OFFBOARD in seen[seen.index(modes.ALTITUDE) :]
        )
        entry["failsafe"] = bool(status["failsafe"][(since_s > 0) & (since_s < 3)].any())
    report({"tries": tries})


if __name__ == "__main__":
    main()
