"""Self-excitation of seeded random vehicles, in wind and on a sagging battery."""

from __future__ import annotations

import argparse
import math
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np

from benchmarks.accuracy import print_honesty, score_model, true_values
from quad_sysid.model import MEASURED
from quad_sysid.online.tracker import Tracker
from quad_sysid.piloting.excitation import Excitation
from quad_sysid.piloting.goal import WHOLE
from quad_sysid.piloting.guard import Limits
from quad_sysid.piloting.orders import Orders
from quad_sysid.px4 import modes
from quad_sysid.px4.recorder import as_records
from quad_sysid.simulation.body import SimulatedVehicle
from quad_sysid.simulation.commander import CommandedVehicle
from quad_sysid.simulation.random_flights import random_body, with_real_drive
from quad_sysid.simulation.simulator import STEP_S, Topics, stacked

PERIOD_S = 5 * STEP_S
HOVER_UNTIL_S = 11.0
SHOWN = (*MEASURED, "motor_time_constant")


class Rig:
    """A vehicle, the excitation and the live fit, joined as the nodes join them."""

    def __init__(self, body: SimulatedVehicle, seed: int = 0, limits: Limits | None = None) -> None:
        self.vehicle, self.tracker = CommandedVehicle(body, seed), Tracker(body.vehicle)
        self.excitation, self._unfitted = Excitation(limits or Limits()), []

    @property
    def now_s(self) -> float:
        return self.vehicle.simulator.time_s

    def fly(self, duration_s: float, fit: bool = True) -> None:
        for _ in range(round(duration_s / PERIOD_S)):
            for _ in range(round(PERIOD_S / STEP_S)):
                self._unfitted.append(self.vehicle.step())
                self.hear(self._unfitted[-1])
            self.send()
            if fit and len(self._unfitted) * STEP_S >= 1:
                batch, self._unfitted = as_records(stacked(self._unfitted)), []
                self.excitation.model = self.tracker.update(batch, self.now_s)

    def hear(self, step: Topics) -> None:
        for topic in sorted(step.keys() - {"sensor_combined", "vehicle_angular_velocity"}):
            self.deliver(topic, step[topic])

    def deliver(self, topic: str, fields: dict) -> None:
        self.excitation.state.hear(topic, fields, self.now_s)

    def command(self, topic: str, fields: dict) -> None:
        self.vehicle.hear(topic, fields)

    def send(self) -> None:
        self.obey(self.excitation.step(self.now_s))

    def obey(self, orders: Orders) -> None:
        if orders.level:
            heartbeat = {orders.level: True, "timestamp": orders.heartbeat_us}
            self.command("offboard_control_mode", heartbeat)
        if orders.setpoint:
            self.command("trajectory_setpoint", vars(orders.setpoint))
        if orders.mode is not None:
            asked = zip(
                ("param1", "param2", "param3"), modes.MODE_PARAMETERS[orders.mode], strict=True
            )
            self.command("vehicle_command", {"command": modes.SET_MODE, **dict(asked)})


@dataclass
class Run:
    seed: int
    outcome: str
    whole_s: float  # after the call; infinite if never
    distance_m: float
    scores: list


def run(seed: int) -> Run:
    random = np.random.default_rng(seed)
    body = with_real_drive(random_body(random), random)
    rig = Rig(body, seed)
    rig.fly(HOVER_UNTIL_S, fit=False)
    while refusal := rig.excitation.start(rig.now_s):  # a user would wait out a gust
        rig.fly(0.5)
        if rig.now_s > 3 * HOVER_UNTIL_S:
            return Run(seed, refusal, math.inf, 0.0, [])
    session, called_s, whole_s, distance_m = rig.excitation.session, rig.now_s, math.inf, 0.0
    while session.running:
        rig.fly(0.1)
        offset_m = rig.excitation.state.odometry["position"] - session.guard.origin_m
        distance_m = max(distance_m, float(np.linalg.norm(offset_m)))
        if (model := rig.tracker.model) and model.is_whole:
            whole_s = min(whole_s, rig.now_s - called_s)
    scores = score_model(seed, model, true_values(body, model)) if model else []
    return Run(seed, session.outcome, whole_s, distance_m, scores)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, help="processes; by default, one for each core")
    options = parser.parse_args()
    with ProcessPoolExecutor(options.jobs) as pool:
        runs = list(pool.map(run, range(options.first_seed, options.first_seed + options.count)))
    times_s = np.array([entry.whole_s for entry in runs])
    print(
        f"whole within 15 s: {np.sum(times_s <= 15)} of {len(runs)}; median "
        f"{np.median(times_s):.1f} s"
    )
    print(f"largest distance: {max(entry.distance_m for entry in runs):.2f} m")
    print_honesty([score for entry in runs for score in entry.scores])
    scores = [score for entry in runs for score in entry.scores if score.status == "identified"]
    for name in (*SHOWN, "inertia_zz"):
        errors = np.array([score.error for score in scores if score.name == name])
        covered = [score.covered for score in scores if score.name == name]
        if len(errors):
            print(
                f"  {name:20} identified {len(errors):3}   median error {np.median(errors):5.1%}   "
                f"over 15%: {np.sum(errors > 0.15)}   within two std {np.mean(covered):.0%}"
            )
    assumed = [
        s.error for e in runs for s in e.scores if (s.name, s.status) == ("inertia_zz", "assumed")
    ]
    print(f"  inertia_zz assumed {len(assumed)}, median error {np.median(assumed or [0]):.1%}")
    for entry in runs:
        if entry.whole_s > 15 or entry.outcome != WHOLE:
            lacking = set(SHOWN) - {s.name for s in entry.scores if s.status == "identified"}
            print(f"  seed {entry.seed}: {entry.outcome} {', '.join(sorted(lacking))}")


if __name__ == "__main__":
    main()
