"""Commented vehicle files for a person to finish."""

from __future__ import annotations

import math
from collections.abc import Sequence

from quad_sysid.files.frames import FRAMES
from quad_sysid.files.vehicle_file import check_geometry, parse_vehicle
from quad_sysid.vehicle import Rotor, Vector3, Vehicle

_PLACEHOLDER_LINES = (
    "# These positions are a stock airframe's, not measurements, so no inertia is given for them.",
    "# Measure yours, type them in above, and then delete the next line.",
    "placeholder_geometry: true",
)


def frame_rotors(frame: str, arm_m: float) -> tuple[Rotor, ...]:
    """The rotors of one of FRAMES in FRD, each `arm_m` from the centre."""
    bearings = ((math.radians(bearing_deg), spin) for bearing_deg, spin in FRAMES[frame])
    return tuple(
        Rotor((round(arm_m * math.cos(angle), 5), round(arm_m * math.sin(angle), 5), 0.0), spin)
        for angle, spin in bearings
    )


def vehicle_text(
    source: str,
    rotors: Sequence[Rotor],
    mass_kg: float | None,
    placeholder_geometry: bool = False,
    thrust_model_factor: float | None = None,
) -> str:
    """A vehicle file of FRD rotors. Without a mass, it can't be used until one is given.

    Raises:
        VehicleError: the file would be refused for its values; `source` names their origin.
    """
    vehicle = Vehicle(mass_kg or 0.0, tuple(rotors), "frd", None, placeholder_geometry)
    if mass_kg is None:
        check_geometry(vehicle, source)
    else:
        parse_vehicle(vehicle.to_dict(), source)
    factor = "PX4's THR_MDL_FAC. Without it a ULog's value is used, else 0."
    lines = [
        # ascii() leaves no line break by which a file's name could end the comment.
        f"# Written by quad-sysid init from {source!a}. Check it against your vehicle.",
        "mass: # kg. Weigh the vehicle as flown, with its battery."
        if mass_kg is None
        else f"mass: {mass_kg!r} # kg, as flown",
        "frame: frd # x forward, y right, z down",
        "# In the order of the motor commands. Positions are in m from the centre of mass, spin is",
        "# as seen from above, and an optional axis gives the direction of thrust.",
        "rotors:",
        *(f"  - {_rotor_text(rotor)} # motor {n}" for n, rotor in enumerate(rotors, 1)),
        *(_PLACEHOLDER_LINES if placeholder_geometry else ()),
        f"# thrust_model_factor: 0.0 # {factor}"
        if thrust_model_factor is None
        else f"thrust_model_factor: {thrust_model_factor!r} # {factor}",
    ]
    return "\n".join(lines) + "\n"


def _rotor_text(rotor: Rotor) -> str:
    def vector(values: Vector3) -> str:
        return f"[{', '.join(repr(value + 0.0) for value in values)}]"  # + 0.0 mends -0.0

    axis = f", axis: {vector(rotor.axis)}" if rotor.axis else ""
    return f"{{position: {vector(rotor.position)}, spin: {rotor.spin}{axis}}}"
