"""The whole chain on real PX4 firmware: excite, identify, hand over, fly the figure, and stop.

With --compare, two more MPC nodes fly it on the true and on a wrong model. SIH's noise is seeded,
and rougher in some minutes than in others. So compare three flights, each with another --first.
"""

from __future__ import annotations

import os
import re
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial

import numpy as np

from benchmarks.closed_loop import wrong_values
from benchmarks.sitl.excite import HEIGHT_M, excite
from benchmarks.sitl.flight import SitlFlight, options_parser, report, sitl_flight
from benchmarks.sitl.pilot import HOLD, POSITION
from benchmarks.sitl.processes import busy_cores
from benchmarks.sitl.vehicles import SihVehicle
from quad_sysid.control.values import LEVELS, MOTORS, RATES, typical_values
from quad_sysid.nodes.processes import running
from quad_sysid.piloting.figure_eight import LAP_S
from quad_sysid.px4.allocation import normalised_mix
from quad_sysid.px4.rate_controller import Gains, RateController
from quad_sysid.rate_loop.loop import Loop, Plant, equivalent_lag_s
from quad_sysid.usable import PARAMETER_PREFIX

# SITL runs a little slower than real time, and the bridge's corrections would jerk the figure.
PARAMETERS = {"UXRCE_DDS_SYNCT": 0}
# To drive the motors, EKF2 must be told how noisy SIH's IMU is.
TUNED_EKF = {"EKF2_ACC_NOISE": 1.0, "EKF2_GYR_NOISE": 0.1}
MODELS = ("identified", "true", "wrong")
SETTLING_LAPS = 2  # the run-up, in which the live fit also finds the drag
FILTERS = {"IMU_GYRO_CUTOFF": 40.0, "IMU_DGYRO_CUTOFF": 20.0, "MC_YAW_TQ_CUTOFF": 2.0}


@contextmanager
def mpc(
    flight: SitlFlight, name: str, values: dict, **settings: object
) -> Iterator[subprocess.Popen]:
    settings |= {PARAMETER_PREFIX + key: value for key, value in values.items()}
    settings |= {"vehicle": str(flight.folder / "vehicle.yaml"), "offboard": True}
    with (
        (flight.folder / f"{name}.log").open("a") as log,
        running("mpc_node", log, f"/{name}", **settings) as process,
    ):
        yield process


def true_rate_lags_s(sih: SihVehicle) -> list[float]:
    """Of the true vehicle under PX4's default gains."""
    vehicle, truth, lags_s = sih.vehicle, sih.truth, []
    mix = normalised_mix(vehicle.positions_frd_m, vehicle.axes_frd, 0.05 * vehicle.spins)
    slope_n = sih.max_thrust_n / (1 + sih.thrust_model_factor * (2 * sih.hover_signal - 1))
    levers_m = np.cross(vehicle.positions_frd_m, vehicle.axes_frd)
    levers_m[:, 2] = truth["torque_coefficient"] * vehicle.spins
    for index, axis in enumerate(("roll", "pitch", "yaw")):
        gain = slope_n * abs(levers_m[:, index] @ mix[:, index]) / sih.inertia_kg_m2[index]
        plant = Plant(gain, truth["motor_lag"], 0.0, truth[f"{axis}_damping"], 0.0)
        gains = Gains(sih.rate_gain, 0.15, 0.2, 0.003, 0.0, 4.0)
        if axis == "yaw":
            gains = Gains(sih.yaw_rate_gain, 0.2, 0.1, 0.0, 0.0, 2.8)
        controller = RateController(axis, gains, FILTERS, 0.004)
        lags_s.append(equivalent_lag_s(Loop(plant, controller).step()))
    return lags_s


def true_values(vehicle: SihVehicle, level: str) -> dict:
    typical, truth = typical_values(vehicle.vehicle, level), vehicle.truth
    truth["rate_lag"] = true_rate_lags_s(vehicle)
    return typical | {name: truth[name] for name in typical.keys() & truth.keys()}


def fly_laps(flight: SitlFlight, name: str, laps: int) -> dict:
    def news() -> str:
        return log.read_text()[known:]

    def lap_errors_mm() -> list[int]:
        return list(map(int, re.findall(r"last lap: (\d+) mm", news())))

    log = flight.folder / f"{name}.log"
    known = len(log.read_text())
    flight.start(f"/{name}/mpc")
    flight.pilot.fly(
        2 * laps * LAP_S, until=lambda: len(lap_errors_mm()) >= laps or "Stop" in news()
    )
    flight.call(f"/{name}/mpc/stop")
    flight.pilot.fly(4)
    steady_mm = np.array(lap_errors_mm()[SETTLING_LAPS:laps] or [np.nan])
    return {
        "laps_mm": lap_errors_mm(),
        "steady_mm": round(float(np.sqrt(np.mean(steady_mm**2))), 1),
        "outcome": re.findall(r"Stopped\. (.*)", news()),
        "hovers": flight.pilot.mode in (HOLD, POSITION),
    }


def main() -> None:
    parser = options_parser(__doc__)
    parser.add_argument("--level", choices=LEVELS, default=RATES)
    parser.add_argument("--runs", type=int, default=1)
    parser.add_argument("--laps", type=int, default=12)
    parser.add_argument("--busy", type=int, default=0, help="so many processes keep cores busy")
    parser.add_argument("--compare", action="store_true")
    parser.add_argument("--first", choices=MODELS, default=MODELS[0], help="of those compared")
    options = parser.parse_args()
    parameters = PARAMETERS | TUNED_EKF if options.level == MOTORS else PARAMETERS
    os.environ |= {f"PX4_PARAM_{name}": str(value) for name, value in parameters.items()}
    with (
        sitl_flight(options, agent=True, excite=True, target_node="/identified/mpc") as flight,
        busy_cores(options.busy, flight.folder),
    ):
        true, runs = true_values(flight.vehicle, options.level), []
        others = {"true": true, "wrong": wrong_values(true, flight.vehicle.vehicle)}
        first = MODELS.index(options.first)
        order = MODELS[first:] + MODELS[:first] if options.compare else MODELS[:1]
        flying_on = partial(mpc, flight, level=options.level)
        with flying_on("identified", {}):
            flight.pilot.take_off(POSITION, 2 * HEIGHT_M)
            for _ in range(options.runs):
                runs.append({"excitation": excite(flight)["outcome"]})
                for name in order:
                    with flying_on(name, others[name]) if name in others else nullcontext():
                        runs[-1][name] = fly_laps(flight, name, options.laps)
        figures = {"runs": runs, "errors": flight.errors(flight.models[-1])}
        if options.level == RATES:
            found = flight.models[-1].parameters["rate_lag"].value
            figures["rate_lag"] = {"identified": found, "true": true["rate_lag"]}
        report(figures)


if __name__ == "__main__":
    main()
