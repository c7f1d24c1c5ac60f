"""Tunes random vehicles from ten seconds of excitation, and holds each proposal to the truth."""

from __future__ import annotations

import argparse
import math
from collections import Counter
from dataclasses import replace

import numpy as np

from benchmarks.px4_cascade import NAMES, Px4Vehicle, excited_flight, px4_parameters
from quad_sysid.api import resolve_vehicle
from quad_sysid.errors import NoFlightError
from quad_sysid.estimation import fit_model
from quad_sysid.flight import Flight
from quad_sysid.model import Model
from quad_sysid.px4.rate_controller import gain_names
from quad_sysid.simulation.random_flights import random_body, with_real_drive
from quad_sysid.tuning import Tuning, tune

_FLYABLE_DEG = 12.0  # the least true margin of the gains that are flown
_SAFE_DEG = 35.0


def random_vehicle(seed: int) -> Px4Vehicle:
    """With gains from sluggish to ringing. Half have a soft mount, and half are noisy."""
    random = np.random.default_rng([seed, 28])
    uniform = random.uniform

    def log_uniform(low: float, high: float) -> float:
        return math.exp(uniform(math.log(low), math.log(high)))

    body = with_real_drive(random_body(random), random)
    body = replace(body, esc_time_constant_s=uniform(0.001, 0.004))
    vehicle = Px4Vehicle(body, px4_parameters(body))
    if random.random() < 0.5:
        vehicle = replace(vehicle, mount_hz=log_uniform(10, 50), mount_damping=uniform(0.08, 0.3))
    if random.random() < 0.5:
        vehicle = replace(vehicle, vibration_rad_s=log_uniform(0.02, 0.15))
    while True:
        gains = {"IMU_GYRO_CUTOFF": random.choice([30.0, 40.0, 80.0])}
        gains["IMU_DGYRO_CUTOFF"] = random.choice([20.0, 30.0])
        bandwidth_1_s, derivative = log_uniform(6, 35), log_uniform(0.3, 2)
        for name, gain in zip(NAMES, vehicle.true_gains_rad_s2(), strict=True):
            p = vehicle.parameters[f"MC_{name}RATE_P"]
            wanted_1_s = log_uniform(2, 8) if name == "YAW" else bandwidth_1_s
            gains[f"MC_{name}RATE_K"] = np.clip(wanted_1_s / (gain * p), 0.05, 5)
            gains[f"MC_{name}RATE_D"] = derivative * vehicle.parameters[f"MC_{name}RATE_D"]
        typed = {name: float(f"{value:.2g}") for name, value in gains.items()}
        tried = replace(vehicle, parameters=vehicle.parameters | typed)
        if min(min(tried.true_margins_deg(axis)) for axis in range(3)) > _FLYABLE_DEG:
            return tried


def identified(flight: Flight) -> Model:
    """As `quad-sysid tune` does it, without the mass."""
    return fit_model([flight], resolve_vehicle([flight], None, 1.0)).model


def proposed_margins_deg(vehicle: Px4Vehicle, tuning: Tuning) -> dict[str, float]:
    """For each axis that is not refused, the lesser of its two true phase margins."""
    margins_deg = {}
    for index, (name, axis) in enumerate(tuning.axes.items()):
        if axis.proposed:
            gains = dict(zip(gain_names(name), axis.proposed.gains, strict=True))
            loaded = replace(vehicle, parameters=vehicle.parameters | gains)
            margins_deg[name] = min(loaded.true_margins_deg(index))
    return margins_deg


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first vehicle's seed")
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--strength", type=float, default=1.0, help="0 is a hover")
    options = parser.parse_args()
    outcomes: Counter[str] = Counter()
    margins_deg: list[float] = []
    lag_errors = []
    for seed in range(options.first, options.first + options.count):
        vehicle = random_vehicle(seed)
        try:
            model = identified(excited_flight(vehicle, seed, options.strength))
        except NoFlightError:
            outcomes["vehicles without flight"] += 1
            continue
        tuning, lag = tune(model), model.parameters["rate_lag"]
        if lag.usable:
            truths_s = [vehicle.true_rate_lag_s(axis) for axis in range(3)]
            lag_errors.append(np.abs(np.divide(lag.value, truths_s) - 1))
        found = proposed_margins_deg(vehicle, tuning)
        margins_deg += found.values()
        outcomes[f"vehicles with {len(found)} axes accepted"] += 1
        for name, axis in tuning.axes.items():
            kept = axis.proposed is axis.present
            outcome = f"refused ({axis.verdict[:22]}...)"
            if axis.proposed:
                outcome = "kept" if kept else "changed"
            outcomes[f"{'yaw' if name == 'yaw' else 'roll and pitch'} {outcome}"] += 1
            if found.get(name, _SAFE_DEG) < _SAFE_DEG:
                print(f"seed {seed}: {name} has a true margin of {found[name]:.0f} degrees")
    for outcome, count in sorted(outcomes.items()):
        print(f"{count:4} {outcome}")
    if lag_errors:
        median, worst = np.median(lag_errors), np.max(lag_errors)
        print(f"{len(lag_errors)} usable rate_lag: median error {median:.1%}, worst {worst:.1%}")
    if margins_deg:
        print(f"True margins: least {min(margins_deg):.0f}, median {np.median(margins_deg):.0f}")


if __name__ == "__main__":
    main()
