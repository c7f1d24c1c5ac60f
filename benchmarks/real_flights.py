"""Accuracy and honesty on real flights whose rotor speed was measured.

The Crazyflie flights are those of the Intelligent Multi-Robot Coordination Lab, TU Berlin
(github.com/IMRCLab/crazyflie-data-collection, commit 4d777a5). They have no licence, so get your
own copy. The 3-inch quad's are from TU Delft's MAVLab (github.com/tudelft/indiflightSupport). The
references were fitted to the measured rotor speeds.
"""

from __future__ import annotations

import argparse
import json
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from benchmarks.accuracy import INERTIAS, Score, rms_deviations, score_model
from quad_sysid.errors import QuadSysidError
from quad_sysid.estimation import fit_model
from quad_sysid.files.vehicle_file import load_vehicle
from quad_sysid.flight import Flight
from quad_sysid.logs import read_log
from quad_sysid.model import IDENTIFIED, Model
from quad_sysid.vehicle import Vehicle

SIGNALS = {  # what each run leaves out
    "commands and IMU": ("voltage", "odometry", "rotor_speeds"),
    "all signals": (),
}
CRAZYFLIE = load_vehicle(Path(__file__).parents[1] / "config" / "crazyflie.yaml")


class RealVehicle(NamedTuple):
    name: str
    vehicle: Vehicle
    flights: list[Flight]
    reference: dict[str, float]

    def without(self, signals: Iterable[str]) -> RealVehicle:
        flights = [replace(flight, **dict.fromkeys(signals)) for flight in self.flights]
        return self._replace(flights=flights)


def _crazyflie(folder: Path, mass_kg: float, logs: Iterable[int], *values: float) -> RealVehicle:
    flights = []
    for number in logs:  # the collection's other logs are kept unseen
        with suppress(QuadSysidError):  # some numbers are missing, and some files empty
            flights.append(read_log(folder / "data" / f"eckart{number:02}"))
    reference = dict(zip(("motor_lag", "motor_time_constant", *INERTIAS), values, strict=True))
    return RealVehicle(folder.name, replace(CRAZYFLIE, mass=mass_kg), flights, reference)


def real_vehicles(collection: Path, delft: Path) -> list[RealVehicle]:
    plain, laden = collection / "brushless_flights", collection / "brushless_flights_payload"
    laden_logs = [*range(35), 52, 54, *range(74, 79)]
    return [
        RealVehicle(
            "delft",
            load_vehicle(delft / "vehicle.yaml"),
            [read_log(path) for path in sorted(delft.glob("*.csv"))],
            json.loads((delft / "reference.json").read_text()),
        ),
        _crazyflie(plain, 0.037, range(37), 0.043, 0.040, 1.62e-5, 1.94e-5),
        _crazyflie(laden, 0.0444, laden_logs, 0.0409, 0.0365, 1.75e-5, 1.94e-5),
    ]


def fitted(flights: list[Flight], vehicle: Vehicle) -> Model:
    try:
        return fit_model(flights, vehicle).model
    except QuadSysidError:
        return Model.unknown("default", vehicle)


def describe(scores: list[Score], names: tuple[str, ...], flights: int) -> str:
    given = [score for score in scores if score.name in names]
    errors = [score.error for score in given if score.status == IDENTIFIED]
    return (
        f"identified {len(errors):2} of {flights * len(names):2}, at worst "
        f"{max(errors, default=0):3.0%} off; error over std {rms_deviations(given):.2f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("collection", type=Path, help="a copy of the Crazyflie collection")
    parser.add_argument("delft", type=Path, help="the 3-inch quad's reference flights")
    options = parser.parse_args()
    for whole in real_vehicles(options.collection, options.delft):
        for label, left_out in SIGNALS.items():
            name, vehicle, flights, reference = whole.without(left_out)
            models = [fitted([flight], vehicle) for flight in flights]
            scores = [score for model in models for score in score_model(0, model, reference)]
            complete = [f.name for f, model in zip(flights, models, strict=True) if model.is_whole]
            print(f"\n{name}, {label}; whole: {', '.join(complete) or 'none'}")
            for names in (("motor_lag",), ("motor_time_constant",), INERTIAS):
                print(f"  {', '.join(names):24}{describe(scores, names, len(flights))}")
            pooled = score_model(0, fitted(flights, vehicle), reference)
            errors = (f"{s.name} {s.error:.0%}" for s in pooled if s.status == IDENTIFIED)
            print(f"  all logs together: {', '.join(errors) or 'none is identified'}")


if __name__ == "__main__":
    main()
