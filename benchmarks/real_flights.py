"""Accuracy and honesty on real Crazyflie flights whose rotor speed was measured.

The flights are those of the Intelligent Multi-Robot Coordination Lab, TU Berlin
(github.com/IMRCLab/crazyflie-data-collection, commit 4d777a5). They have no licence, so get your
own copy. The references were fitted to their measured rotor speeds.
"""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from quad_sysid.errors import QuadSysidError
from quad_sysid.estimation import fit_model
from quad_sysid.files.vehicle_file import load_vehicle
from quad_sysid.flight import Flight
from quad_sysid.logs import read_log
from quad_sysid.model import Model


class Reference(NamedTuple):
    mass_kg: float
    last_log: int  # later ones are kept unseen
    values: dict[str, float]


def _values(time_constant_s: float, dead_time_s: float, xx: float, yy: float) -> dict[str, float]:
    lags = {"motor_time_constant": time_constant_s, "motor_lag": time_constant_s + dead_time_s}
    return lags | {"inertia_xx": xx, "inertia_yy": yy}


REFERENCES = {
    "brushless_flights": Reference(0.037, 36, _values(0.040, 0.003, 1.62e-5, 1.94e-5)),
    "brushless_flights_payload": Reference(0.0444, 34, _values(0.0365, 0.0044, 1.75e-5, 1.94e-5)),
}
SIGNALS = {  # what each run leaves out
    "commands and IMU": ("voltage", "odometry", "rotor_speeds"),
    "with voltage and velocity": ("rotor_speeds",),
    "with rotor speed too": (),
}
CRAZYFLIE = load_vehicle(Path(__file__).parents[1] / "config" / "crazyflie.yaml")
Scored = tuple[Model, dict[str, float]]  # with its reference values


def read_flights(folder: Path, last_log: int) -> list[Flight]:
    flights = []
    for number in range(last_log + 1):
        try:
            flights.append(read_log(folder / "data" / f"eckart{number:02}"))
        except QuadSysidError:  # some numbers are missing, and some files empty
            continue
    return flights


def fit_all(folder: Path, left_out: tuple[str, ...]) -> tuple[list[Scored], list[Scored]]:
    """Each flight alone; and pooled, in fives and as a whole set."""
    singles, pools = [], []
    for name, reference in REFERENCES.items():
        vehicle = replace(CRAZYFLIE, mass=reference.mass_kg)
        flights = read_flights(folder / name, reference.last_log)
        flights = [replace(flight, **dict.fromkeys(left_out)) for flight in flights]
        fives = [flights[start : start + 5] for start in range(0, len(flights) - 4, 5)]
        for found, groups in (
            (singles, [[flight] for flight in flights]),
            (pools, [*fives, flights]),
        ):
            for group in groups:
                try:
                    model = fit_model(group, vehicle).model
                except QuadSysidError:
                    model = Model.unknown("default", vehicle)
                found.append((model, reference.values))
    return singles, pools


def figures(scored: list[Scored]) -> dict[str, tuple[int, int]]:
    """Each a count, and the count that it is a part of."""

    def given(*names: str) -> list[tuple[bool, float, float]]:
        entries = ((model.parameters[name], true[name]) for model, true in scored for name in names)
        return [
            (e.usable, e.value / true, abs(e.value - true) / e.std)
            for e, true in entries
            if e.value
        ]

    def share(flags: list[bool]) -> tuple[int, int]:
        return int(np.sum(flags)), len(flags)

    lags, inertias = given("motor_lag"), given("inertia_xx", "inertia_yy")
    parts = given("motor_lag", "motor_time_constant")
    good_lags = sum(usable and abs(ratio - 1) <= 0.15 for usable, ratio, _ in lags)
    return {
        "usable lags and time constants over 15% off": share(
            [abs(r - 1) > 0.15 for usable, r, _ in parts if usable]
        ),
        "given lags within two std": share([deviations <= 2 for *_, deviations in lags]),
        "lag usable and within 15%": (good_lags, len(scored)),
        "given inertias over three times too large": share([ratio > 3 for _, ratio, _ in inertias]),
        "usable inertias over 25% off": share(
            [abs(r - 1) > 0.25 for usable, r, _ in inertias if usable]
        ),
        "thrust curve identified": share(
            [model.parameters["thrust_curve"].usable for model, _ in scored]
        ),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="a copy of the collection")
    folder = parser.parse_args().folder
    for label, left_out in SIGNALS.items():
        singles, pools = map(figures, fit_all(folder, left_out))
        print(f"\n{label:46}{'single':>10}{'pooled':>10}")
        for name in singles:
            cells = ("{} of {}".format(*found[name]) for found in (singles, pools))
            print(f"  {name:44}" + "".join(f"{cell:>10}" for cell in cells))


if __name__ == "__main__":
    main()
