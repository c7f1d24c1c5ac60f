"""Switches off each allowance, gate and special case of the estimator in turn.

Each row gives, for the real and for the simulated flights: the identified values, those of them
that are wrong, the mean error of all values (each capped at 25%), and the RMS of error over std.
"""

from __future__ import annotations

import argparse
import math
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

from benchmarks.accuracy import (
    WRONG,
    Score,
    cached,
    rms_deviations,
    score_model,
    stick_flight,
    true_values,
)
from benchmarks.excitation import HOVER_UNTIL_S, Rig
from benchmarks.real_flights import CRAZYFLIE, SIGNALS, fitted, real_vehicles
from quad_sysid import estimation
from quad_sysid.flight import Flight
from quad_sysid.logs import read_log
from quad_sysid.model import IDENTIFIED
from quad_sysid.px4.messages import flight_from_px4
from quad_sysid.simulation.body import SimulatedVehicle
from quad_sysid.simulation.random_flights import random_body, with_real_drive
from quad_sysid.simulation.simulator import stacked
from quad_sysid.vehicle import Vehicle

NEVER = math.inf
FORSTER = {"inertia_xx": 1.657e-5, "inertia_yy": 1.666e-5}  # for the paper's Crazyflie
# By label: a name in quad_sysid.estimation, and the stand-in that switches its effect off.
SWITCHES: dict[str, tuple[str, Any]] = {
    "weak manoeuvres left out": ("prepare.excitation._SHARE_OF_STRONGEST", 0.0),
    "manoeuvres must stand out": ("prepare.excitation._SURE_SHARE_OF_STRONGEST", 0.0),
    "instrument": ("prepare.excitation.find_instruments", lambda *_: {}),
    "calm flight's pull": ("prepare.excitation._calm_beside", lambda excited, _: excited & False),
    "calm flight's frequencies": ("prepare.excitation._MIN_CALM_BLOCKS", NEVER),
    "slow thrust counts more": ("fitting.weights.THRUST_CORNER_HZ", NEVER),
    "coherence weights": ("fitting.weights._MIN_COHERENCE", 1.0),
    "Huber weights": ("fitting.weights._FULL_WEIGHT_MISFIT", NEVER),
    "outliers dropped": ("fitting.weights._OUTLIER_MISFIT", NEVER),
    "means discounted": ("fitting.solver.discount_means", lambda means, *_: means),
    "odometry": ("fitting.with_odometry", lambda _, solution: solution),
    "coasting": ("fitting.optional_terms._MIN_COASTING", NEVER),
    "no channel may lose": ("fitting.optional_terms._MAX_LOSS", NEVER),
    "speeds' start": ("fitting.speed_driven._start", lambda *_: {}),
    "floor": ("assessment.fit_quality._BIAS_FLOOR", 0.0),
    "floor of the speeds' slope": ("assessment.fit_quality._SPEED_SLOPE_BIAS", 0.0),
    "floor of the speeds' lag": ("assessment.motor._SPEED_BIAS", 0.0),
    "floor of timing": ("assessment.motor._TIMING_STD_S", 1e-9),
    "floor of the centre of mass": ("assessment.body._OFFSET_STD_FLOOR", 0.0),
    "speed sensor's delay": ("assessment.motor._SENSOR_DELAY_SHARE", 0.0),
    "feedback doubt": ("assessment.response.Response.feedback_doubt", 0.0),
    "phase fit": ("assessment.uncertainty.phase_fit", lambda _, c: (0 * c[0], 0 * c)),
    "overlap of groups": ("assessment.uncertainty._OVERLAP_INFLATION", 1.0),
    "clear misfit": ("assessment.fit_quality.find_misfit", lambda *_: None),
    "explained share": ("assessment.fit_quality.MIN_R2", -NEVER),
    "throttle cuts": ("assessment.fit_quality._MAX_CUT_SHARE", NEVER),
    "useless lag": ("assessment.motor._USELESS_STD", NEVER),
    "useless slope": ("assessment.thrust._USELESS_SLOPE_STD", NEVER),
    "span of the curve": ("assessment.thrust._MIN_THRUST_SPAN", 0.0),
    "airflow in hover": ("assessment.thrust._AIRFLOW_ERROR", 0.0),
    "exponent in hover": ("assessment.thrust._EXPONENT_ERROR", 0.0),
    "usual gyration": ("assessment.body._USUAL_GYRATION_PER_ARM", (0.0, NEVER)),
    "speeds against the curve": ("assessment._SLOPE_RATIOS", (0.0, NEVER)),
}


class Case(NamedTuple):
    flights: list[Flight]
    vehicle: Vehicle
    truth: Any  # reference values, or a simulated body


def excited_flight(seed: int) -> tuple[SimulatedVehicle, Flight]:
    """Ten seconds of self-excitation that no live fit steers, so that it suits every estimator."""
    random = np.random.default_rng(seed)
    rig = Rig(body := with_real_drive(random_body(random), random), seed)
    rig.fly(HOVER_UNTIL_S, fit=False)
    while rig.excitation.start(rig.now_s) and rig.now_s < 3 * HOVER_UNTIL_S:
        rig.fly(0.5, fit=False)
    rig.fly(10.0, fit=False)
    return body, flight_from_px4(f"excited {seed}", stacked(rig._unfitted))


def scored(case: Case, fits: dict[int, Any], refit: bool) -> list[Score]:
    """Only the assessment is repeated unless `refit`. `fits` keeps the first fit of each case."""
    fit_coefficients = estimation.fit_coefficients

    def fit(*given: Any) -> Any:
        if refit or id(case) not in fits:
            found = fit_coefficients(*given)
            fits.setdefault(id(case), found)
            return found
        return fits[id(case)]

    with patch.object(estimation, "fit_coefficients", fit):
        model = fitted(case.flights, case.vehicle)
    if "data" not in model.details:
        return []
    real = isinstance(case.truth, dict)
    return score_model(0, model, case.truth if real else true_values(case.truth, model))


def figures(scores: list[Score]) -> str:
    errors = np.array([score.error for score in scores if score.status == IDENTIFIED])
    mean = np.mean([min(score.error, 0.25) for score in scores])
    return f"{len(errors):6}{np.sum(errors > WRONG):4}{mean:8.2%}{rms_deviations(scores):6.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("collection", type=Path, help="as for benchmarks.real_flights")
    parser.add_argument("flights", type=Path, help="the reference flights")
    parser.add_argument("--count", type=int, default=48, help="simulated flights by stick")
    parser.add_argument("--cache", type=Path, help="a folder of your own for simulated flights")
    parser.add_argument("--only", nargs="+", default=list(SWITCHES), choices=SWITCHES)
    options = parser.parse_args()
    real = [
        Case([flight], each.vehicle, each.reference)
        for each in real_vehicles(options.collection, options.flights / "delft")
        for left_out in SIGNALS.values()
        for flight in each.without(left_out).flights[:: 1 if each.name == "delft" else 3]
    ]
    logs = [read_log(path) for path in sorted((options.flights / "crazyflie").glob("log*"))]
    real.append(Case(logs, CRAZYFLIE, FORSTER))
    flown = [stick_flight(40000 + n, options.cache) for n in range(options.count)]
    for seed in range(910000, 910000 + options.count // 2):
        stored = options.cache / f"{seed}-excited.pickle" if options.cache else None
        flown.append(cached(stored, partial(excited_flight, seed)))
    simulated = [Case([flight], body.vehicle, body) for body, flight in flown]
    fits: dict[int, Any] = {}
    print(f"{'without':32}{'real':>24}{'simulated':>24}")
    for label in ("nothing", *options.only):
        with ExitStack() as stack:
            name, stand_in = SWITCHES.get(label, ("", None))
            if name:
                stack.enter_context(patch(f"quad_sysid.estimation.{name}", stand_in))
            refit = not name.startswith("assessment")
            rows = (
                [s for c in cases for s in scored(c, fits, refit)] for cases in (real, simulated)
            )
            print(f"{label:32}{''.join(map(figures, rows))}", flush=True)


if __name__ == "__main__":
    main()
