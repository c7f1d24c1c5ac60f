"""Accuracy and honesty of both methods on seeded random vehicles and flights."""

from __future__ import annotations

import argparse
import pickle
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from quad_sysid.errors import NoFlightError
from quad_sysid.estimation import METHODS, fit_model
from quad_sysid.model import IDENTIFIED, MEASURED, Model
from quad_sysid.simulation.body import SimulatedVehicle
from quad_sysid.simulation.random_flights import KINDS, random_flight

WELL_EXCITED = ("good", "gappy", "noisy", "unmodelled")
INERTIAS, WRONG = ("inertia_xx", "inertia_yy"), 0.15
TOLERANCES = {  # what a good flight should reach
    "motor_lag": 0.05,
    "motor_time_constant": 0.05,
    "thrust_curve": 0.02,
    "hover_command": 0.01,
    "inertia_xx": 0.03,
    "inertia_yy": 0.03,
    "yaw_ratio": 0.03,
}
# A relative error means little near zero, so these are measured against at least this much.
SCALE_FLOORS = {"motor_dead_time": 0.002 / 0.15, "center_of_mass": 0.005 / 0.15}


class Score(NamedTuple):
    seed: int
    method: str
    name: str
    status: str
    error: float  # relative; for the thrust curve, the largest over its stated range
    covered: float  # share of its components that are within two std of the truth, or NaN
    deviations: float  # its largest error over its std, or NaN


def score_model(seed: int, model: Model, truth: dict) -> list[Score]:
    scores = []
    for name, true in truth.items():
        entry = model.parameters[name]
        if entry.value is None:
            continue
        difference = np.abs(np.subtract(entry.value, true))
        deviations = difference / np.array(np.nan if entry.std is None else entry.std)
        covered = np.nan if entry.std is None else np.mean(deviations <= 2)
        error = np.max(difference / np.maximum(np.abs(true), SCALE_FLOORS.get(name, 0.0)))
        if name == "thrust_curve":
            signals = np.linspace(*model.details["thrust_range"]["signal"])
            fitted, real = (np.polyval(curve[::-1], signals) for curve in (entry.value, true))
            error = np.abs(fitted / real - 1).max()
        scores.append(
            Score(seed, model.method, name, entry.status, error, covered, deviations.max())
        )
    return scores


def rms_deviations(scores: list[Score]) -> float:
    """The RMS of error over std: 1 if the std is right."""
    return float(np.sqrt(np.mean([score.deviations**2 for score in scores] or [np.nan])))


def print_honesty(scores: list[Score]) -> None:
    identified = [score for score in scores if score.status == IDENTIFIED]
    wrong = [score for score in identified if score.error > WRONG]
    print(f"identified and over {WRONG:.0%} wrong: {len(wrong)} of {len(identified)}")
    for score in wrong:
        print(f"  wrong: seed {score.seed} {score.name} {score.error:.0%}")
    for names in (("motor_lag",), INERTIAS):
        every, sure = ([s for s in some if s.name in names] for some in (scores, identified))
        print(
            f"error over std of {', '.join(names)}: {rms_deviations(every):.2f}; "
            f"where identified, {rms_deviations(sure):.2f}"
        )


def cached(path: Path | None, make: Callable[[], Any]) -> Any:
    if path and path.exists():
        return pickle.loads(path.read_bytes())
    made = make()
    if path:
        path.write_bytes(pickle.dumps(made))
    return made


def stick_flight(
    seed: int, cache: Path | None, manoeuvre_s: int = 18, rotor_speeds: bool = False
) -> tuple:
    name = f"{seed}-{manoeuvre_s}{'-speeds' if rotor_speeds else ''}.pickle"
    return cached(
        cache / name if cache else None, partial(random_flight, seed, manoeuvre_s, rotor_speeds)
    )


def true_values(body: SimulatedVehicle, model: Model) -> dict:
    """At the voltage that the result states, or else at that of hover half-way through."""
    halfway_s = model.details["data"]["flight_time_s"] / 2
    usual_v = body.voltage_v * (1 - body.discharge_per_s * halfway_s)
    return body.at_voltage(model.details.get("battery", {}).get("voltage") or usual_v).truth()


def run(options: argparse.Namespace, seed: int) -> list[Score]:
    body, flight = stick_flight(seed, options.cache, options.manoeuvre, options.rotor_speeds)
    try:
        models = [fit_model([flight], body.vehicle, method).model for method in options.methods]
    except NoFlightError:
        return []
    return [
        score for model in models for score in score_model(seed, model, true_values(body, model))
    ]


def summarise(scores: list[Score], seeds: range) -> None:
    identified = [score for score in scores if score.status == IDENTIFIED]
    covered = [score.covered for score in scores if np.isfinite(score.covered)]
    names = defaultdict(set)
    for score in identified:
        names[score.seed].add(score.name)
    excited = [seed for seed in seeds if KINDS[seed % len(KINDS)] in WELL_EXCITED]
    missed = {seed: lacking for seed in excited if (lacking := set(MEASURED) - names[seed])}
    split = [
        seed for seed in excited if seed not in missed and "motor_time_constant" in names[seed]
    ]
    if covered:
        print(f"truth within two std: {np.mean(covered):.1%} of {len(covered)} values")
    print_honesty(scores)
    print(f"any value over 15% wrong: {np.mean([score.error > WRONG for score in scores]):.1%}")
    print(f"well-excited flights identified: {len(excited) - len(missed)} of {len(excited)}")
    print(f"  with the lag's split too: {len(split)}")
    for name in dict.fromkeys(score.name for score in scores):
        rows = [score for score in scores if score.name == name]
        error = np.median([score.error for score in rows if score.seed in excited])
        line = f"  {name:22} median error, well excited {error:6.1%}"
        if covered:
            line += f"   within two std {np.mean([score.covered for score in rows]):4.0%}"
        if name in TOLERANCES:
            good = [score.error for score in rows if KINDS[score.seed % len(KINDS)] == "good"]
            share = np.mean(np.array(good) <= TOLERANCES[name])
            line += f"   good flights within {TOLERANCES[name]:.0%}: {share:.0%}"
        print(line)
    for seed in list(missed)[:12]:
        print(f"  missed: seed {seed} {', '.join(sorted(missed[seed]))}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--methods", nargs="+", default=list(METHODS), choices=METHODS)
    parser.add_argument("--cache", type=Path, help="a folder of your own for simulated flights")
    parser.add_argument("--manoeuvre", type=int, default=18, help="seconds for each of the three")
    parser.add_argument("--only-good", action="store_true", help="leave out the other kinds")
    parser.add_argument("--rotor-speeds", action="store_true", help="record them too")
    parser.add_argument("--jobs", type=int, help="processes; by default, one for each core")
    options = parser.parse_args()
    step = len(KINDS) if options.only_good else 1
    first = options.first_seed + -options.first_seed % step
    seeds = range(first, first + options.count * step, step)
    with ProcessPoolExecutor(options.jobs) as pool:
        results = pool.map(partial(run, options), seeds)
        scores = [score for result in results for score in result]
    for method in options.methods:
        print(f"\n{method}")
        summarise([score for score in scores if score.method == method], seeds)


if __name__ == "__main__":
    main()
