"""PX4 parameters, in QGroundControl's file format."""

from __future__ import annotations

import numpy as np

from quad_sysid.errors import ResultError
from quad_sysid.export.source import Source
from quad_sysid.files.parameter_file import parameter_file

_HOVER_RANGE = (0.1, 0.8)  # of MPC_THR_HOVER
_DEFAULT_CT, _MAX_CT, _MAX_KM = 6.5, 100.0, 1.0
# PX4 switches off an axis on which no rotor's effect exceeds 0.05. This leaves a margin.
_MIN_EFFECT = 0.1
# It inverts the effects in single precision, and drops a direction under a 1000th of the largest.
_MIN_SINGULAR_RATIO = 2e-3
# It also counts a rotor as idle on an axis where the inverse has under 0.001.
_MAX_EFFECT = 50.0
_ROTORS_LEFT_OUT = "the CA_ROTOR values are left out"


def write(source: Source) -> str:
    """The file's text. Loading it changes only what it lists, so unusable values are left out."""
    source.note(
        "Load this file only while the vehicle is disarmed: PX4 applies each value at once, even "
        "in flight."
    )
    parameters = _hover_thrust(source) | _allocation(source)
    if not parameters:
        raise ResultError(f"nothing can be set safely. {' '.join(source.notes[1:])}")
    return parameter_file(source.notes, parameters)


def _hover_thrust(source: Source) -> dict[str, float]:
    """The position controller's output in hover, which battery scaling then multiplies."""
    vehicle, details = source.model.vehicle, source.model.details
    command, scale = float(source.value("hover_command")), details.get("battery_scale", 1.0)
    if scale is None:
        source.note(
            "MC_BAT_SCALE_EN was on, but its scale was not recorded, so MPC_THR_HOVER is left out. "
            "Identify a ULog that has battery_status."
        )
        return {}
    # THR_MDL_FAC is not written: from a bag it may be only our default, not the vehicle's.
    source.note(
        f"MPC_THR_HOVER holds for a mass of {vehicle.mass:g} kg and the THR_MDL_FAC that was flown "
        f"(taken as {vehicle.thrust_model_factor or 0:g}). Identify again if either changes."
    )
    if "battery_scale" not in details:
        source.note(
            "The result does not say whether MC_BAT_SCALE_EN was on, and it is taken as off. If it "
            "was on, divide MPC_THR_HOVER by battery_status.scale, or identify the flight's ULog."
        )
    elif scale != 1:
        source.note(f"MPC_THR_HOVER is hover_command over the battery scale flown, {scale:.3g}.")
    hover = float(np.clip(command / scale, *_HOVER_RANGE))
    if hover != command / scale:
        source.note(
            f"The vehicle hovers at {command / scale:.3g}, outside the range that PX4 allows for "
            f"MPC_THR_HOVER, which is therefore set to {hover:g}."
        )
    return {"MPC_THR_HOVER": hover}


def _allocation(source: Source) -> dict[str, float]:
    """The allocator's rotors in FRD: all values or none, as PX4 judges their products."""
    vehicle = source.model.vehicle
    if vehicle.placeholder_geometry:
        source.note(f"The rotor positions are placeholders, so {_ROTORS_LEFT_OUT}.")
        return {}
    # It is usable only if the flight bore out the positions and the spins.
    torque_coefficient_m = source.optional("torque_coefficient", _ROTORS_LEFT_OUT)
    if torque_coefficient_m is None:
        return {}
    rotors, axes = source.rotors(), vehicle.axes_frd
    effects = np.column_stack([rotors.torques_per_newton_m, axes[:, 2]])
    coefficients = _thrust_coefficients(effects, source.strengths())
    if coefficients is None or torque_coefficient_m > _MAX_KM:
        source.note(
            f"With these rotors PX4's allocator might give up an axis, so {_ROTORS_LEFT_OUT}. "
            "Check their positions, spins and axes."
        )
        return {}
    source.note(
        "CA_ROTOR0 is the vehicle's first rotor. Before you fly, check that this order is that of "
        "PX4's Motor 1, Motor 2 and so on."
    )
    source.note(
        "CA_ROTORn_CT is not in newtons. Only the rotors' ratios affect flight, and the common "
        "scale is chosen so that PX4 keeps control of every axis. Load all values or none."
    )
    source.note(
        "New rotor positions change the tuning, as PX4 scales roll and pitch together. Going from "
        "a square geometry to arms of 0.13 by 0.22 m cuts the roll gain by 41%, and the reverse "
        "adds 69%. Fly cautiously, and run `quad-sysid tune` on a flight with the new values."
    )
    columns = {
        **dict(zip(("PX", "PY", "PZ"), rotors.positions_m.T, strict=True)),
        **dict(zip(("AX", "AY", "AZ"), axes.T, strict=True)),
        "CT": coefficients,
        "KM": torque_coefficient_m * vehicle.spins,
    }
    return {"CA_ROTOR_COUNT": len(vehicle.rotors)} | {
        f"CA_ROTOR{index}_{suffix}": float(value)
        for suffix, values in columns.items()
        for index, value in enumerate(values)
    }


def _thrust_coefficients(effects: np.ndarray, strengths: np.ndarray) -> np.ndarray | None:
    """Each rotor's CT, or None if no scale keeps all four axes.

    Args:
        effects: roll, pitch and yaw torque and vertical force per unit of CT, (rotors, 4).
    """
    relative = strengths / strengths.mean()
    effects = effects * relative[:, None]
    singular = np.linalg.svd(effects, compute_uv=False)
    if len(singular) < 4 or singular[-1] <= _MIN_SINGULAR_RATIO * singular[0]:
        return None
    scale = max(_DEFAULT_CT, _MIN_EFFECT / np.abs(effects).max(axis=0).min())
    too_large = (
        scale * relative.max() > _MAX_CT or scale * np.abs(effects[:, :3]).max() > _MAX_EFFECT
    )
    return None if too_large else scale * relative
