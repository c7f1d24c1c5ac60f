"""A simulated vehicle identifies itself, flies circles on acados, and picks up a payload."""

from __future__ import annotations

import argparse
import json
import math
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.px4_cascade import Px4Simulator, Px4Vehicle, px4_parameters
from examples.acados_mpc.controller import PERIOD_S, STAGE_S, STAGES, AcadosMpc
from quad_sysid.control.values import LEVELS, RATES
from quad_sysid.online.tracker import Tracker
from quad_sysid.px4.live_source import SourceFacts
from quad_sysid.px4.recorder import as_records
from quad_sysid.simulation.body import X500
from quad_sysid.simulation.simulator import STEP_S, stacked
from quad_sysid.usable import UsableModel

_EXCITATION_S, _LAP_S, _RADIUS_M, _RUN_UP_S = 16, 5, 1.5, 1.5
_LAPS, _LAPS_UNLADEN, _PAYLOAD = 5, 2, 0.15  # the last as a share of the mass


def circle(times_s: np.ndarray, start_m: np.ndarray) -> np.ndarray:
    """Position and velocity at each time, from rest."""
    run_up = np.tanh(times_s / _RUN_UP_S)
    angle = math.tau / _LAP_S * (times_s - _RUN_UP_S * run_up)
    north, east, level = _RADIUS_M * np.sin(angle), _RADIUS_M * np.cos(angle), 0 * angle
    velocity = np.column_stack([east, north, level]) * math.tau / _LAP_S * run_up[:, None] ** 2
    return np.hstack([start_m + np.column_stack([north, _RADIUS_M - east, level]), velocity])


def fly(level: str, time_constant_s: float, updates: bool, build_folder: Path) -> dict:
    """Each lap's RMS error in mm, and how many solves failed."""
    body = replace(X500, time_constant_s=time_constant_s, dead_time_s=0.002)
    parameters = px4_parameters(body) | {"MC_ROLLRATE_K": 0.6, "MC_PITCHRATE_K": 0.6}
    simulator = Px4Simulator(Px4Vehicle(body, parameters), side_topics=["vehicle_odometry"])
    tracker = Tracker(body.vehicle)  # the core of the identification node
    tracker.source = SourceFacts(parameters)
    model = tracker.update(as_records(simulator.record(_EXCITATION_S)), simulator.time_s)
    assert model is not None
    simulator.cascade.strength = 0.0
    simulator.record(2)

    mpc = AcadosMpc(UsableModel.of(model), level, build_folder)
    start_m, errors_m, messages = simulator.odometry()["position"], [], []
    per_lap = round(_LAP_S / PERIOD_S)
    for period in range(_LAPS * per_lap):
        if period == _LAPS_UNLADEN * per_lap:
            simulator.change_body(body.with_payload(_PAYLOAD))
        odometry = simulator.odometry()
        state = np.hstack(
            [odometry[key] for key in ("position", "velocity", "q", "angular_velocity")]
        )
        path = circle(period * PERIOD_S + STAGE_S * np.arange(STAGES + 1), start_m)
        errors_m.append(math.dist(state[:3], path[0, :3]))
        outputs = mpc.step(state, path)
        if level == RATES:
            simulator.cascade.offboard = (outputs[1:], outputs[0])
        messages.append(simulator.step(None if level == RATES else outputs))
        messages += [simulator.step() for _ in range(round(PERIOD_S / STEP_S) - 1)]
        if len(messages) * STEP_S >= 1:
            batch, messages = as_records(stacked(messages)), []
            if updates and (model := tracker.update(batch, simulator.time_s)):
                mpc.update(UsableModel.of(model))
    laps_mm = 1e3 * np.sqrt(np.mean(np.reshape(errors_m, (-1, per_lap)) ** 2, axis=1))
    return {"laps_mm": laps_mm.round(1).tolist(), "failures": mpc.failures}


def main() -> None:
    """Print the figures as JSON."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--level", choices=LEVELS, default=RATES)
    parser.add_argument("--time-constant", type=float, default=0.014, help="of the motors, in s")
    parser.add_argument("--frozen", action="store_true", help="take no update in flight")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        print(
            json.dumps(fly(options.level, options.time_constant, not options.frozen, Path(folder)))
        )


if __name__ == "__main__":
    main()
