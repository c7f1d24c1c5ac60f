"""Rotor geometry from PX4's parameters, and whether anyone measured it."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from quad_sysid.vehicle import Rotor, Vehicle

# |x| and |y| that PX4's stock airframes ship with, rounded to centimetres.
_STOCK_OFFSETS_M = (
    {0.15},
    {0.25},
    {0.0, 0.25, 0.34, 0.43, 0.5},
    {0.0, 0.35, 0.5},
    {0.71},
    {0.19, 0.46},
    {0.13, 0.2, 0.22},
    {0.15, 0.19, 0.24, 0.25},
)
_OTHER_QUAD_MIXERS = (4040, 4041, 4051, 4061, 4100, 4900, 4901)  # their order or spins differ
_PUSHER_RATIO = 3.0  # of an axis' forward part to its vertical one
_MAX_BEARING_GAP_RAD = np.radians(40)  # a stretched X stays within it, and a + does not
_MAX_ARM_RATIO = 1.2
_POSITION_NAME = re.compile(r"CA_ROTOR\d+_P[XY]")
_QUAD_X = tuple(
    Rotor((x, y, 0.0), "ccw" if x == y else "cw")
    for x, y in ((1.0, 1.0), (-1.0, -1.0), (1.0, -1.0), (-1.0, 1.0))
)


def logged_geometry(parameters: Mapping[str, float]) -> tuple[tuple[Rotor, ...] | None, bool]:
    """The rotors in FRD, if the log states them, and whether they are placeholders."""
    count = int(parameters.get("CA_ROTOR_COUNT", 0))
    if not 3 <= count <= 12 or parameters.get("SYS_CTRL_ALLOC") == 0:
        airframe = parameters.get("SYS_AUTOSTART", 0)
        mixer_quad_x = 4000 < airframe < 5000 and airframe not in _OTHER_QUAD_MIXERS
        return (_QUAD_X, True) if mixer_quad_x else (None, False)
    if lost_geometry(parameters):
        return None, False

    def vector(index: int, kind: str, default_z: float) -> tuple[float, float, float]:
        x, y, z = (
            round(float(parameters.get(f"CA_ROTOR{index}_{kind}{axis}", default)), 6)
            for axis, default in zip("XYZ", (0.0, 0.0, default_z), strict=True)
        )
        return x, y, z

    rotors = []
    for index in range(count):
        axis = vector(index, "A", -1.0)
        spin = "ccw" if parameters[f"CA_ROTOR{index}_KM"] > 0 else "cw"
        rotors.append(Rotor(vector(index, "P", 0.0), spin, axis if axis[0] or axis[1] else None))
    rotors = [rotors[index] for index in range(count) if index not in pushers(parameters)]
    if (
        not rotors
        or not np.isfinite(
            [[*rotor.position, *(rotor.axis or (0, 0, 0))] for rotor in rotors]
        ).all()
    ):
        return None, False
    offsets = {round(abs(value), 2) for rotor in rotors for value in rotor.position[:2]}
    stock = 1.0 in offsets or any(offsets <= stock for stock in _STOCK_OFFSETS_M)
    return tuple(rotors), stock


def misplaced_motors(vehicle: Vehicle, flown: tuple[Rotor, ...]) -> list[int]:
    """The motors, from 1, that PX4 flies with another spin or in another direction.

    Even a stock airframe has those right, or it would not fly. Both must have as many rotors.
    """
    px4 = Vehicle(vehicle.mass, flown)
    ours, theirs = (each.positions_frd_m[:, :2] @ [1, 1j] for each in (vehicle, px4))
    gaps_rad = np.abs(np.angle((ours - ours.mean()) * (theirs - theirs.mean()).conj() + 1e-9))
    wrong = (gaps_rad > _MAX_BEARING_GAP_RAD) | (vehicle.spins != px4.spins)
    return (np.flatnonzero(wrong) + 1).tolist()


def arm_disagreement(vehicle: Vehicle, measured: tuple[Rotor, ...]) -> str:
    """A caution, if PX4 has positions that are no stock airframe's and of another size."""
    ours_m, theirs_m = vehicle.mean_arm_m, Vehicle(vehicle.mass, measured).mean_arm_m
    if max(ours_m, theirs_m) <= _MAX_ARM_RATIO * min(ours_m, theirs_m):
        return ""
    return (
        f"The vehicle file has arms of {ours_m:.3g} m, and PX4's CA_ROTOR parameters have "
        f"{theirs_m:.3g} m. The inertias scale with them, so measure from the centre to a rotor."
    )


def lost_geometry(parameters: Mapping[str, float]) -> list[str]:
    """The parameters for lack of which CA_ROTOR_COUNT's rotors are unknown."""
    count = min(int(parameters.get("CA_ROTOR_COUNT", 0)), 12)

    def names(*keys: str) -> Iterator[str]:
        return (f"CA_ROTOR{index}_{key}" for index in range(count) for key in keys)

    needed = list(names("PX", "PY", "KM"))
    for key in ("AX", "AY"):  # beside upright rotors, a lost axis is upright too
        if sum(bool(parameters.get(name)) for name in names(key)) > len(pushers(parameters)):
            needed += names(key)
    return [name for name in needed if name not in parameters]


def pushers(parameters: Mapping[str, float]) -> list[int]:
    """A VTOL's rotors that point forward, and rest in hover."""
    count = min(int(parameters.get("CA_ROTOR_COUNT", 0)), 12)
    return [
        index
        for index in range(count)
        if abs(parameters.get(f"CA_ROTOR{index}_AX", 0))
        > _PUSHER_RATIO * abs(parameters.get(f"CA_ROTOR{index}_AZ", -1))
    ]


def set_by_airframe(
    off_firmware_default: Collection[str], off_airframe_default: Collection[str]
) -> bool:
    """Whether a log's record of defaults shows positions that only the airframe's script set."""
    by_script, by_user = (
        any(map(_POSITION_NAME.fullmatch, names))
        for names in (off_firmware_default, off_airframe_default)
    )
    return by_script and not by_user
