"""Exports a result to PX4's simulator, and identifies it there again by self-excitation."""

from __future__ import annotations

import argparse
import math
from pathlib import Path
from types import SimpleNamespace

from benchmarks.sitl.excite import HEIGHT_M, excite
from benchmarks.sitl.flight import options_parser, report, sitl_flight
from benchmarks.sitl.pilot import POSITION
from benchmarks.sitl.tune import newest_ulog, read_parameters
from benchmarks.sitl.vehicles import VEHICLES
from quad_sysid import api
from quad_sysid.export import export_model
from quad_sysid.files.result_file import load_result
from quad_sysid.physics.thrust_curve import ThrustCurve
from quad_sysid.usable import UsableModel


def figures(model: UsableModel) -> dict[str, float]:
    """The usable values, and each axis's response: the curve's slope in hover over its inertia."""
    names = ("motor_lag", "hover_command", "inertia_xx", "inertia_yy", "yaw_ratio", "drag")
    found = {name: value for name in names if (value := getattr(model, name))}
    if model.thrust_curve:
        curve = ThrustCurve(*model.thrust_curve)
        slope_n = curve.slope_n(curve.hover_signal(model.vehicle))
        for axis, name in zip(("roll", "pitch", "yaw"), names[2:], strict=False):
            found[f"{axis} response"] = slope_n / found.get(name, math.nan)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("result", type=Path, help="of a vehicle with SIH's order of rotors")
    parser.add_argument("folder", type=Path, help="a new one, for the logs")
    options = parser.parse_args()
    model, folder = load_result(options.result), options.folder.resolve()
    folder.mkdir(exist_ok=True)
    (folder / "sih.params").write_text(export_model(model, "sih").text)
    parameters = read_parameters(folder / "sih.params")
    VEHICLES["exported"] = SimpleNamespace(
        parameters=parameters,
        sih_model="sihsim_hex" if parameters["SIH_VEHICLE_TYPE"] else "sihsim_quadx",
        vehicle=model.vehicle,
        mass_kg=model.vehicle.mass,
        max_thrust_n=parameters["SIH_T_MAX"],
        measured_geometry=True,
        truth={},
    )
    flown = options_parser("").parse_args(["exported", "--keep", str(folder)])
    with sitl_flight(flown, excite=True) as flight:
        flight.pilot.take_off(POSITION, HEIGHT_M)
        excite(flight)
        flight.pilot.land()
    before = figures(UsableModel.of(model))
    after = figures(UsableModel.of(api.identify(newest_ulog(folder), model.vehicle)))
    report({name: round(after[name] / before[name] - 1, 3) for name in before if name in after})


if __name__ == "__main__":
    main()
