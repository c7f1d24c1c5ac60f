"""The whole chain on real PX4 firmware: excite, identify, hand over, fly the figure of eight.

Two more MPC nodes then fly it on the true and on a wrong model.
"""

from __future__ import annotations

import os
import re
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from benchmarks.closed_loop import wrong_values
from benchmarks.sitl.excite import HEIGHT_M, excite
from benchmarks.sitl.flight import SitlFlight, options_parser, report, sitl_flight
from benchmarks.sitl.pilot import HOLD, POSITION
from benchmarks.sitl.vehicles import SihVehicle
from quad_sysid.control.values import typical_values
from quad_sysid.nodes.processes import running
from quad_sysid.piloting.figure_eight import LAP_S
from quad_sysid.usable import PARAMETER_PREFIX

# SITL runs a little slower than real time, and the bridge's corrections would jerk the figure.
# EKF2 is told how noisy SIH's IMU is; else its errors of 0.3 m/s hide those of any model.
PARAMETERS = {"UXRCE_DDS_SYNCT": 0, "EKF2_ACC_NOISE": 1.0, "EKF2_GYR_NOISE": 0.1}
LAPS = 12
SETTLING_LAPS = 2  # the run-up, in which the live fit also finds the drag


@contextmanager
def mpc(
    flight: SitlFlight, name: str, values: dict, **settings: object
) -> Iterator[subprocess.Popen]:
    settings |= {PARAMETER_PREFIX + key: value for key, value in values.items()}
    settings |= {"vehicle": str(flight.folder / "vehicle.yaml"), "offboard": True}
    with (
        (flight.folder / f"{name}.log").open("w") as log,
        running("mpc_node", log, f"/{name}", **settings) as process,
    ):
        yield process


def true_values(vehicle: SihVehicle) -> dict:
    typical, truth = typical_values(vehicle.vehicle), vehicle.truth
    return typical | {name: truth[name] for name in typical.keys() & truth.keys()}


def fly_laps(flight: SitlFlight, name: str) -> dict:
    def lap_errors_mm() -> list[int]:
        return list(map(int, re.findall(r"last lap: (\d+) mm", log.read_text())))

    log = flight.folder / f"{name}.log"
    flight.start(f"/{name}/mpc")
    flight.pilot.fly(
        2 * LAPS * LAP_S, until=lambda: len(lap_errors_mm()) >= LAPS or "Stopped" in log.read_text()
    )
    flight.call(f"/{name}/mpc/stop")
    flight.pilot.fly(4)
    steady_mm = np.array(lap_errors_mm()[SETTLING_LAPS:LAPS] or [np.nan])
    return {
        "laps_mm": lap_errors_mm(),
        "steady_mm": round(float(np.sqrt(np.mean(steady_mm**2))), 1),
        "outcome": re.findall(r"Stopped\. (.*)", log.read_text()),
        "in_hold": flight.pilot.mode == HOLD,
    }


def main() -> None:
    options = options_parser(__doc__).parse_args()
    os.environ |= {f"PX4_PARAM_{name}": str(value) for name, value in PARAMETERS.items()}
    with sitl_flight(options, agent=True, excite=True, target_node="/identified/mpc") as flight:
        with mpc(flight, "identified", {}):
            flight.pilot.take_off(POSITION, 2 * HEIGHT_M)
            figures = {"excitation": excite(flight), "identified": fly_laps(flight, "identified")}
        figures["errors"] = flight.errors(flight.models[-1])
        true = true_values(flight.vehicle)
        for name, values in (("true", true), ("wrong", wrong_values(true, flight.vehicle.vehicle))):
            with mpc(flight, name, values):
                figures[name] = fly_laps(flight, name)
        report(figures)


if __name__ == "__main__":
    main()
