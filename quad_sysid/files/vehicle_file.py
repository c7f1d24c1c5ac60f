"""Vehicle files."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from quad_sysid.errors import NoMassError, VehicleError
from quad_sysid.files.typed_text import Source
from quad_sysid.vehicle import Rotor, Vector3, Vehicle

_MAX_MASS_KG = 200.0
_MAX_POSITION_M = 3.0
_MAX_MASS_PER_ARM_SQUARED_KG_M2 = 1500.0  # real multirotors lie between about 10 and 150
_MIN_MASS_PER_ARM_SQUARED_KG_M2 = 0.1
_MIN_MASS_KG = 0.001
_MIN_SPREAD_M = 0.001
_ROTOR_COUNTS = range(3, 13)


def load_vehicle(path: str | Path, mass: float | None = None) -> Vehicle:
    """Read a vehicle file; `mass`, in kg, overrides the file's."""
    return parse_vehicle(Source(str(path), VehicleError).yaml(), str(path), mass)


def parse_vehicle(mapping: Any, source: str, mass: float | None = None) -> Vehicle:
    """Check a vehicle file's content; `source` names it in errors."""
    file = Source(source, VehicleError)
    optional = ("mass", "frame", "thrust_model_factor", "placeholder_geometry", "output_range")
    entries = file.mapping(mapping, "the vehicle", ["rotors"], optional)
    if not isinstance(entries["rotors"], list) or len(entries["rotors"]) not in _ROTOR_COUNTS:
        file.fail("rotors must list 3 to 12 rotors, one for each motor.")
    factor = entries.get("thrust_model_factor")
    if factor is not None and not 0 <= (factor := file.number(factor, "thrust_model_factor")) <= 1:
        file.fail("thrust_model_factor must lie between 0 and 1, like PX4's THR_MDL_FAC.")
    if mass is None and entries.get("mass") is None:
        raise NoMassError(f"{source}: no mass is given. Add it in kg, as flown, or give --mass.")
    outputs = entries.get("output_range")
    vehicle = Vehicle(
        file.number(entries.get("mass") if mass is None else mass, "mass"),
        tuple(_rotor(file, entry, f"rotor {n}") for n, entry in enumerate(entries["rotors"], 1)),
        file.choice(entries.get("frame", "frd"), "frame", ("frd", "flu")),
        factor,
        file.flag(entries.get("placeholder_geometry", False), "placeholder_geometry"),
        None if outputs is None else file.span(outputs, "output_range", "[1100, 1900]"),
    )
    check_geometry(vehicle, source)
    if vehicle.mass < _MIN_MASS_KG:
        file.fail("mass must be positive, and a gram at least. Give the mass as flown, in kg.")
    arm_m = vehicle.mean_arm_m
    if vehicle.mass > min(_MAX_MASS_KG, _MAX_MASS_PER_ARM_SQUARED_KG_M2 * arm_m**2):
        file.fail(f"a mass of {vehicle.mass:g} looks like grams for this frame. Give it in kg.")
    too_light = vehicle.mass < _MIN_MASS_PER_ARM_SQUARED_KG_M2 * arm_m**2
    if too_light and not vehicle.placeholder_geometry:
        file.fail(
            f"for {vehicle.mass:g} kg, the rotor positions look like centimetres or inches. Give "
            "them in metres, and the mass in kg."
        )
    return vehicle


def check_geometry(vehicle: Vehicle, source: str) -> None:
    """Raise VehicleError for rotors that no multirotor has, whatever its mass."""
    file, positions_m = Source(source, VehicleError), vehicle.positions_frd_m
    if not np.abs(positions_m).max() <= _MAX_POSITION_M:
        file.fail("the rotor positions look like millimetres or centimetres. Give them in metres.")
    spread_m = positions_m[:, :2] - positions_m[:, :2].mean(axis=0)
    if np.linalg.matrix_rank(spread_m, tol=_MIN_SPREAD_M) < 2:
        file.fail("the rotors lie on one line. Give each rotor's own x and y.")
    if (vehicle.axes_frd[:, 2] > -0.1).any():
        file.fail("a rotor's axis does not point up. Up is [0, 0, -1] in frd, [0, 0, 1] in flu.")


def _rotor(file: Source, entry: Any, what: str) -> Rotor:
    entries = file.mapping(entry, what, ("position", "spin"), ["axis"])

    def vector(key: str) -> Vector3:
        if not isinstance(entries[key], list) or len(entries[key]) != 3:
            file.fail(f"{what}'s {key} must be three numbers with decimal points, [x, y, z].")
        x, y, z = (file.number(value, f"{what}'s {key}") for value in entries[key])
        return x, y, z

    axis = None if entries.get("axis") is None else vector("axis")
    if axis and max(map(abs, axis)) < 1e-6:
        file.fail(f"{what}'s axis is zero. Give a direction, or leave it out for up.")
    return Rotor(
        vector("position"), file.choice(entries["spin"], f"{what}'s spin", ("cw", "ccw")), axis
    )
