"""Inertia, yaw torque and the centre of mass."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from quad_sysid.estimation.assessment.findings import Findings
from quad_sysid.estimation.assessment.status import (
    MAX_RELATIVE_STD,
    SLOW_COMMANDS,
    judged,
    no_better_than,
    unidentified,
    weakest_of,
)
from quad_sysid.estimation.dynamics import yaw_lever_m
from quad_sysid.estimation.excitation import MANOEUVRES
from quad_sysid.model import ASSUMED, CHANNELS, IDENTIFIED, UNCERTAIN, UNITS, Parameter
from quad_sysid.vehicle import YAW_INERTIA_RATIO

_YAW_INERTIA_RATIO_STD = 0.2  # relative, over the paper's table of vehicles
_GYRATION_PER_ARM = (0.12, 1.3)  # sqrt(inertia / mass) / arm of any real multirotor
_MAX_TORQUE_PER_ARM = 0.6

PLACEHOLDERS = (
    "The rotor positions are a stock airframe's, not measurements. Give a vehicle file with "
    "measured positions."
)


def body_parameters(findings: Findings, curve_is_known: bool) -> dict[str, Parameter]:
    """The parameters that rest on torque, which is known only as well as the curve's slope."""
    curve_doubt = f"It rests on the thrust curve, which is not identified. {MANOEUVRES['thrust']}"
    curve_doubt = "" if curve_is_known else curve_doubt
    roll = _inertia(findings, "inertia_xx", 1, curve_doubt)
    pitch = _inertia(findings, "inertia_yy", 2, curve_doubt)
    yaw = _yaw_inertia(findings, roll, pitch)
    return {
        "inertia_xx": roll,
        "inertia_yy": pitch,
        "inertia_zz": yaw,
        **_yaw_torque(findings, yaw, curve_doubt),
        "center_of_mass": _center_of_mass(findings, roll, pitch),
    }


def _inverse_gain(findings: Findings, name: str, channel: int, curve_doubt: str) -> Parameter:
    if channel not in findings.unexplained:
        return findings.missing(name, channel)
    axis = CHANNELS[channel]
    if findings.coefficients[f"{axis}_gain"] <= 0:
        return unidentified(
            name,
            f"The {axis} motion opposes the commands, as it does when gusts drive it or the "
            f"rotors are listed wrongly. {MANOEUVRES[axis]}",
        )
    value, std = findings.spread.of(lambda c: 1 / c[f"{axis}_gain"])
    curve_bias = findings.bias(0) if 0 in findings.unexplained else 0.3
    std = np.hypot(std, value * np.hypot(findings.bias(channel), curve_bias))
    doubt = findings.doubt(channel) or curve_doubt
    remedy = SLOW_COMMANDS if findings.slow_commands else MANOEUVRES[axis]
    return judged(name, value, std, std <= MAX_RELATIVE_STD * value, doubt, remedy)


def _inertia(findings: Findings, name: str, channel: int, curve_doubt: str) -> Parameter:
    if findings.vehicle.placeholder_geometry:
        return unidentified(name, PLACEHOLDERS)
    inertia = _inverse_gain(findings, name, channel, curve_doubt)
    if inertia.usable:
        low, high = np.square(_GYRATION_PER_ARM) * findings.vehicle.mass * findings.arm_m**2
        if not low < inertia.value < high:
            reason = (
                "No multirotor of this mass and size has such an inertia. Check that the "
                "rotor positions are measured, in metres."
            )
            return replace(inertia, status=UNCERTAIN, reason=reason)
    return inertia


def _yaw_inertia(findings: Findings, roll: Parameter, pitch: Parameter) -> Parameter:
    weakest = weakest_of(roll, pitch)
    if weakest.value is None:
        return unidentified("inertia_zz", weakest.reason or "")
    # Euler's equations tie it to roll and to pitch; the two must agree.
    estimates, stds = findings.spread.of(
        lambda c: [
            1 / c["pitch_gain"] - c["roll_gyroscopic"] / c["roll_gain"],
            1 / c["roll_gain"] + c["pitch_gyroscopic"] / c["pitch_gain"],
        ]
    )
    value = estimates.mean()
    scale_std = value * max(roll.std / roll.value, pitch.std / pitch.value)
    std = np.linalg.norm([stds.mean(), np.ptp(estimates) / 2, scale_std])
    possible = abs(roll.value - pitch.value) < value < 1.02 * (roll.value + pitch.value)
    if weakest.usable and possible and std <= 0.04 * value:
        return Parameter(float(value), float(std), UNITS["inertia_zz"], IDENTIFIED)
    value = YAW_INERTIA_RATIO * (roll.value + pitch.value) / 2
    reason = (
        f"inertia_zz is taken as {YAW_INERTIA_RATIO} times the mean of inertia_xx and inertia_yy. "
        "To measure it, yaw fast while rocking in roll and pitch."
    )
    assumed = Parameter(value, _YAW_INERTIA_RATIO_STD * value, roll.unit, ASSUMED, reason)
    return no_better_than(assumed, weakest)


def _yaw_torque(findings: Findings, inertia: Parameter, curve_doubt: str) -> dict[str, Parameter]:
    ratio = _inverse_gain(findings, "yaw_ratio", 3, curve_doubt)
    weakest = weakest_of(ratio, inertia)
    lever_m = yaw_lever_m(findings.vehicle)
    canted = abs(lever_m) > 1e-3 * findings.arm_m
    if weakest.value is None:
        torque = unidentified("torque_coefficient", weakest.reason or "")
        if canted:
            ratio = unidentified("yaw_ratio", weakest.reason or "")
        return {"yaw_ratio": ratio, "torque_coefficient": torque}
    total_m = inertia.value / ratio.value
    value = total_m - lever_m
    std = total_m * float(np.hypot(ratio.std / ratio.value, inertia.std / inertia.value))
    torque = no_better_than(Parameter(value, std, "m", IDENTIFIED), weakest)
    if not 0 < value < _MAX_TORQUE_PER_ARM * findings.arm_m or std > 0.35 * value:
        reason = "The yaw torque is implausible or vague. Check the rotors' spins and axes."
        torque = no_better_than(torque, replace(torque, status=UNCERTAIN, reason=reason))
    if canted and value <= 0:
        ratio = unidentified("yaw_ratio", torque.reason or "")
    elif canted:
        rescaled = inertia.value / value
        ratio = replace(torque, value=rescaled, std=rescaled * std / value, unit=ratio.unit)
    return {"yaw_ratio": ratio, "torque_coefficient": torque}


def _center_of_mass(findings: Findings, roll: Parameter, pitch: Parameter) -> Parameter:
    weakest = weakest_of(roll, pitch)
    if weakest.value is None:
        return unidentified("center_of_mass", weakest.reason or "")
    value, std = findings.spread.of(
        lambda c: [
            -c["pitch_collective"] / c["pitch_gain"],
            c["roll_collective"] / c["roll_gain"],
        ]
    )
    # Motors of slightly unequal strength, and steady wind, look like an offset.
    std = np.hypot(std, 0.01 * findings.arm_m)
    precise = (std <= 0.02 * findings.arm_m).all()
    offset = judged("center_of_mass", value, std, precise, "", "Fly again in calm air.")
    return no_better_than(offset, weakest)
