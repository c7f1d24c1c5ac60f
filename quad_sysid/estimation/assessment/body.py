"""Inertia, yaw torque and the centre of mass."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from quad_sysid.estimation.assessment.fit_quality import FitQuality
from quad_sysid.estimation.assessment.status import (
    MAX_RELATIVE_STD,
    SLOW_COMMANDS,
    judged,
    no_better_than,
    unidentified,
    weakest_of,
)
from quad_sysid.estimation.fitting.terms import PITCH, ROLL, YAW
from quad_sysid.estimation.prepare.excitation import MANOEUVRES
from quad_sysid.estimation.prepare.free_flight import NOT_FREE
from quad_sysid.model import ASSUMED, CHANNELS, IDENTIFIED, UNCERTAIN, UNITS, Parameter
from quad_sysid.physics.rigid_body import Inertia, yaw_lever_m
from quad_sysid.vehicle import YAW_INERTIA_RATIO

_YAW_INERTIA_RATIO_STD = 0.2  # relative, over the paper's table of vehicles
_GYRATION_PER_ARM = (0.12, 1.3)  # sqrt(inertia / mass) / arm of any real multirotor
_USUAL_GYRATION_PER_ARM = (0.2, 0.75)  # a doubtful value outside this is not worth showing
_SURE_ENOUGH = 0.03  # relative; so small a deviation blames the vehicle file, not the flight
_MAX_TORQUE_PER_ARM = 0.6  # torque coefficient / arm of any real one
_REFUTING_DEVIATIONS = 2.0  # a rough measurement of I_zz this far from the ratio corrects it
_FLAT_BODY_MARGIN = 1.02  # I_zz is at most I_xx + I_yy, give or take noise
_MAX_TORQUE_STD = 0.35  # relative; vaguer than the assumed I_zz alone would make it
_MIN_CANT_PER_ARM = 1e-3  # a smaller yaw lever is rounding
# In arms. Motors of slightly unequal strength, and steady wind, look like an offset.
_OFFSET_STD_FLOOR, _MAX_OFFSET_STD = 0.01, 0.015

OTHER_LOAD = (
    "Its manoeuvres were flown with a payload or a weaker battery than another log, so their mass "
    "is in doubt. Identify logs of one load together, or record the voltage."
)
PLACEHOLDERS = (
    "The rotor positions are a stock airframe's, not measurements. Give a vehicle file with "
    "measured positions. `quad-sysid init` writes one to fill in."
)


def inverse_gains(quality: FitQuality, curve_doubt: str = "") -> dict[str, Parameter]:
    """I_xx, I_yy and the yaw ratio. `curve_doubt` is why the torque may not be trusted."""
    return {
        "inertia_xx": _inertia(quality, "inertia_xx", ROLL, curve_doubt),
        "inertia_yy": _inertia(quality, "inertia_yy", PITCH, curve_doubt),
        "yaw_ratio": _inverse_gain(quality, "yaw_ratio", YAW, curve_doubt),
    }


def body_parameters(
    quality: FitQuality, gains: dict[str, Parameter], commanded: FitQuality
) -> dict[str, Parameter]:
    """The `inverse_gains` of a fit, and all that follows from them.

    The centre of mass is that of the fit to the commands, as it must also trim unequal motors.
    """
    roll, pitch = gains["inertia_xx"], gains["inertia_yy"]
    yaw = _yaw_inertia(quality, roll, pitch)
    return {
        "inertia_xx": roll,
        "inertia_yy": pitch,
        "inertia_zz": yaw,
        **_yaw_torque(quality, yaw, gains["yaw_ratio"]),
        "center_of_mass": _center_of_mass(commanded, roll, pitch),
    }


def _inverse_gain(quality: FitQuality, name: str, channel: int, curve_doubt: str) -> Parameter:
    if quality.held:
        return unidentified(name, NOT_FREE)
    if channel not in quality.unexplained:
        return quality.missing(name, channel)
    axis = CHANNELS[channel]
    if quality.coefficients[f"{axis}_gain"] <= 0:
        return unidentified(
            name,
            f"The {axis} motion opposes the commands, as it does when gusts drive it or the "
            f"rotors are listed wrongly. {MANOEUVRES[axis]}",
        )
    value, std = quality.uncertainty.of(lambda c: 1 / c[f"{axis}_gain"])
    biases = (quality.bias(channel), quality.slope_doubt, quality.load_doubt or 0.0)
    std = np.hypot(std, value * math.hypot(*biases))
    doubt = quality.doubt(channel) or curve_doubt
    if quality.load_doubt is None:
        doubt = doubt or OTHER_LOAD
    remedy = SLOW_COMMANDS if quality.slow_commands else MANOEUVRES[axis]
    return judged(name, value, std, std <= MAX_RELATIVE_STD * value, doubt, remedy)


def _inertia(quality: FitQuality, name: str, channel: int, curve_doubt: str) -> Parameter:
    if quality.vehicle.placeholder_geometry:
        return unidentified(name, PLACEHOLDERS)
    inertia = _inverse_gain(quality, name, channel, curve_doubt)
    if inertia.value is None:
        return inertia
    gyration = np.sqrt(inertia.value / quality.vehicle.mass) / quality.arm_m
    low, high = _GYRATION_PER_ARM if inertia.usable else _USUAL_GYRATION_PER_ARM
    if low < gyration < high:
        return inertia
    if inertia.usable or inertia.std < _SURE_ENOUGH * inertia.value:
        return unidentified(
            name,
            f"The fit gives {inertia.value:.2g} kg m^2, which no multirotor of this mass and size "
            "has. Check the mass, and that the rotor positions are measured, in metres.",
        )
    return unidentified(name, inertia.reason or "")


def _yaw_inertia(quality: FitQuality, roll: Parameter, pitch: Parameter) -> Parameter:
    weakest = weakest_of(roll, pitch)
    if weakest.value is None:
        return unidentified("inertia_zz", weakest.reason or "")

    # Euler's equations tie it to roll and to pitch; the two must agree.
    def by_euler(c: dict[str, float]) -> list[float]:
        by_roll = 1 / c["pitch_gain"] - c["roll_gyroscopic"] / c["roll_gain"]
        by_pitch = 1 / c["roll_gain"] + c["pitch_gyroscopic"] / c["pitch_gain"]
        return [(by_roll + by_pitch) / 2, (by_roll - by_pitch) / 2]

    (value, gap), (fitted_std, _) = quality.uncertainty.of(by_euler)
    scale_std = value * max(roll.std / roll.value, pitch.std / pitch.value)
    std = np.linalg.norm([fitted_std, gap, scale_std])
    possible = (
        abs(roll.value - pitch.value) < value < _FLAT_BODY_MARGIN * (roll.value + pitch.value)
    )
    if weakest.usable and possible and std <= MAX_RELATIVE_STD * value:
        return Parameter(float(value), float(std), UNITS["inertia_zz"], IDENTIFIED)
    usual = Inertia.with_assumed_yaw(roll.value, pitch.value).zz
    usual_std = _YAW_INERTIA_RATIO_STD * usual
    origin = (
        f"inertia_zz is taken as {YAW_INERTIA_RATIO} times the mean of inertia_xx and inertia_yy"
    )
    if weakest.usable and possible and abs(value - usual) > _REFUTING_DEVIATIONS * std:
        share = usual_std**2 / (usual_std**2 + std**2)
        usual, usual_std = float(usual + share * (value - usual)), float(std * np.sqrt(share))
        origin += ", and then moved towards what the flight roughly shows"
    reason = f"{origin}. To measure it, yaw fast while rocking in roll and pitch."
    assumed = Parameter(usual, usual_std, roll.unit, ASSUMED, reason)
    return no_better_than(assumed, weakest)


def _yaw_torque(quality: FitQuality, inertia: Parameter, ratio: Parameter) -> dict[str, Parameter]:
    weakest = weakest_of(ratio, inertia)
    lever_m = yaw_lever_m(quality.vehicle)
    canted = abs(lever_m) > _MIN_CANT_PER_ARM * quality.arm_m
    if weakest.value is None:
        torque = unidentified("torque_coefficient", weakest.reason or "")
        if canted:
            ratio = unidentified("yaw_ratio", weakest.reason or "")
        return {"yaw_ratio": ratio, "torque_coefficient": torque}
    total_m = inertia.value / ratio.value
    value = total_m - lever_m
    std = total_m * float(np.hypot(ratio.std / ratio.value, inertia.std / inertia.value))
    torque = no_better_than(Parameter(value, std, "m", IDENTIFIED), weakest)
    if not 0 < value < _MAX_TORQUE_PER_ARM * quality.arm_m or std > _MAX_TORQUE_STD * value:
        reason = "The yaw torque is implausible or vague. Check the rotors' spins and axes."
        torque = no_better_than(torque, replace(torque, status=UNCERTAIN, reason=reason))
    if canted and value <= 0:
        ratio = unidentified("yaw_ratio", torque.reason or "")
    elif canted:
        rescaled = inertia.value / value
        ratio = replace(torque, value=rescaled, std=rescaled * std / value, unit=ratio.unit)
    return {"yaw_ratio": ratio, "torque_coefficient": torque}


def _center_of_mass(quality: FitQuality, roll: Parameter, pitch: Parameter) -> Parameter:
    weakest = weakest_of(roll, pitch)
    if weakest.value is None:
        return unidentified("center_of_mass", weakest.reason or "")
    if missing := {ROLL, PITCH} - quality.responses.keys():
        return quality.missing("center_of_mass", min(missing))
    value, std = quality.uncertainty.of(
        lambda c: [
            -c["pitch_collective"] / c["pitch_gain"],
            c["roll_collective"] / c["roll_gain"],
        ]
    )
    std = np.hypot(std, _OFFSET_STD_FLOOR * quality.arm_m)
    precise = (std <= _MAX_OFFSET_STD * quality.arm_m).all()
    offset = judged("center_of_mass", value, std, precise, "", "Fly again in calm air.")
    return no_better_than(offset, weakest)
