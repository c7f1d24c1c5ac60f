"""Tracking error of the example MPC on a figure-eight, by the model that it is given."""

from __future__ import annotations

import argparse
from dataclasses import replace

import numpy as np

from quad_sysid.control.values import neutral_values, typical_values
from quad_sysid.model import Model
from quad_sysid.online.tracker import Tracker
from quad_sysid.online.updates import wanted_parameters
from quad_sysid.piloting.figure_eight import LAP_S, PERIOD_S, FigureEight
from quad_sysid.px4.recorder import as_records
from quad_sysid.simulation.body import X500, SimulatedVehicle
from quad_sysid.simulation.plans import ALL_AXES
from quad_sysid.simulation.simulator import STEP_S, YAW_DAMPING_1_S, Simulator, stacked
from quad_sysid.usable import PARAMETER_PREFIX
from quad_sysid.vehicle import Vehicle

BODY = replace(X500, center_of_mass_frd_m=(0.008, -0.005))
PAYLOAD = 0.25
HANDOVER_S = 22
PHASES = {"steady": (1, 3), "payload step": (3, 4), "with payload": (4, 6)}  # in laps


def true_values(body: SimulatedVehicle) -> dict:
    further = {
        "drag": body.drag_1_s[0],
        "heave_damping": body.drag_1_s[1],
        "yaw_damping": YAW_DAMPING_1_S,
    }
    return typical_values(body.vehicle) | body.truth() | further


def wrong_values(truth: dict, vehicle: Vehicle) -> dict:
    """As from a data sheet and a CAD model: thrust 10% high, inertia 30% low, half the lag.

    It has no drag, and no offset of the centre of mass.
    """
    factors = {"thrust_curve": 1.1, "motor_lag": 0.5, "torque_coefficient": 1.5}
    factors |= dict.fromkeys(("inertia_xx", "inertia_yy", "inertia_zz"), 0.7)
    factors["rate_lag"] = 0.5
    wrong = {name: np.multiply(truth[name], factors.get(name, 1.0)).tolist() for name in truth}
    return wrong | {name: value for name, value in neutral_values(vehicle).items() if name in truth}


def delivered(model: Model) -> dict:
    """What the node would set on an MPC that declares all that the ODE takes."""
    held = {PARAMETER_PREFIX + name: value for name, value in typical_values(model.vehicle).items()}
    wanted = wanted_parameters(model, held)
    return {name.removeprefix(PARAMETER_PREFIX): wanted[name] for name in wanted.keys() & held}


def tracking_errors_m(model: str, seed: int = 0, laps: float = 6) -> dict[str, float]:
    """RMS error by phase. The pilot flies the manoeuvres first, then the MPC takes over.

    `model` is wrong, true (told of the payload at once), identified (by the live tracker,
    starting from the wrong values), or frozen (identified, but never updated).
    """
    simulator, tracker = (
        Simulator(BODY, seed, ALL_AXES, ["vehicle_odometry"]),
        Tracker(BODY.vehicle),
    )
    values = true_values(BODY)
    if model != "true":
        values = wrong_values(values, BODY.vehicle)
    if model in ("identified", "frozen"):
        tracker.update(as_records(simulator.record(HANDOVER_S)), simulator.time_s)
        values |= delivered(tracker.model)
    else:
        simulator.record(HANDOVER_S)
    controller = FigureEight(BODY.vehicle, values)
    errors_m, messages, per_lap = [], [], round(LAP_S / PERIOD_S)
    for period in range(round(laps * per_lap)):
        if period == PHASES["payload step"][0] * per_lap:
            simulator.change_body(loaded := BODY.with_payload(PAYLOAD))
            if model == "true":
                controller.set_values(true_values(loaded))
        commands = controller.commands(simulator.odometry())
        errors_m.append(controller.error_m)
        messages += [simulator.step(commands)]
        messages += [simulator.step() for _ in range(round(PERIOD_S / STEP_S) - 1)]
        if len(messages) * STEP_S >= 1:
            batch, messages = as_records(stacked(messages)), []
            if model == "identified" and (fresh := tracker.update(batch, simulator.time_s)):
                values |= delivered(fresh)
                controller.set_values(values)
    return {
        phase: float(np.sqrt(np.mean(np.square(errors_m[first * per_lap : last * per_lap]))))
        for phase, (first, last) in PHASES.items()
        if first < laps
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    seeds = range(parser.parse_args().seeds)
    print(f"{'RMS error, mm':14}" + "".join(f"{phase:>14}" for phase in PHASES))
    for model in ("wrong", "frozen", "identified", "true"):
        errors_m = np.mean(
            [list(tracking_errors_m(model, seed).values()) for seed in seeds], axis=0
        )
        print(f"{model:14}" + "".join(f"{1e3 * error:14.1f}" for error in errors_m), flush=True)


if __name__ == "__main__":
    main()
