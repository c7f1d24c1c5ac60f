"""The vehicle as simulators describe it: forward-left-up, about the centre of mass."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quad_sysid.errors import ResultError
from quad_sysid.export.source import Source

_FRD_TO_FLU = np.array([1.0, -1.0, -1.0])
_INERTIAS = ("inertia_xx", "inertia_yy", "inertia_zz")


@dataclass(frozen=True)
class FluBody:
    """Mass, inertia and rotors, in the vehicle's rotor order."""

    mass_kg: float
    inertia_kg_m2: np.ndarray  # the diagonal
    positions_flu_m: np.ndarray  # (rotors, 3)
    axes_flu: np.ndarray  # (rotors, 3)
    torque_directions_flu: np.ndarray  # (rotors, 3), of the reaction on the body
    torques_per_newton_flu_m: np.ndarray  # (rotors, 3)
    torque_coefficient_m: float
    strengths: np.ndarray  # (rotors,)


@dataclass(frozen=True)
class UprightRotors:
    """Equal rotors that all push straight up."""

    positions_flu_m: np.ndarray  # (rotors, 3)
    yaw_signs_flu: np.ndarray  # (rotors,), of the reaction on the body
    torque_coefficient_m: float
    strength: float  # factor on the thrust curve


def flu_body(source: Source, frame: str = "forward-left-up") -> FluBody:
    """The body, once all that a simulator needs is usable. The note names the file's `frame`."""
    source.require("thrust_curve", "motor_lag", *_INERTIAS, "torque_coefficient")
    vehicle = source.model.vehicle
    source.note(f"The body frame is {frame}, with its origin at the centre of mass.")
    if vehicle.thrust_model_factor:
        factor = vehicle.thrust_model_factor
        source.note(
            f"The vehicle flew with THR_MDL_FAC {factor:g}: a motor signal s is the PX4 command "
            f"{factor:g} s^2 + {1 - factor:g} s."
        )
    if source.model.details.get("terms"):
        source.note(
            "The result's further terms (damping, drag, trim, fitted gyroscopic coupling, rotor "
            "acceleration) are left out unless a note says otherwise, so yaw and fast flight are "
            "less exact than in the result."
        )
    inertia_kg_m2 = np.array([source.value(name) for name in _INERTIAS], dtype=float)
    rotors = source.rotors()
    return FluBody(
        mass_kg=float(vehicle.mass),
        inertia_kg_m2=inertia_kg_m2,
        positions_flu_m=_to_flu(rotors.positions_m),
        axes_flu=_to_flu(vehicle.axes_frd),
        torque_directions_flu=_to_flu(vehicle.torque_directions_frd),
        torques_per_newton_flu_m=_to_flu(rotors.torques_per_newton_m),
        torque_coefficient_m=float(rotors.torque_coefficient_m),
        strengths=source.strengths(),
    )


def upright_rotors(source: Source, body: FluBody) -> UprightRotors:
    """The equal, upright rotors that come nearest to the body's lift and torques."""
    lift, torques_m = body.axes_flu[:, 2], body.torques_per_newton_flu_m
    yaw_signs = np.sign(body.torque_directions_flu[:, 2])
    if lift.min() < 0.5 or (torques_m[:, 2] * yaw_signs).min() <= 0:
        raise ResultError(
            "its rotors all point up, and the vehicle's are tilted too far for that. The l2f and "
            "gazebo formats take tilted rotors."
        )
    yaw_arms_m = torques_m[:, 2] * yaw_signs / lift
    lifts = body.strengths * lift
    if lift.min() < 1 - 1e-9:
        source.note(
            "The format's rotors point up. Thrust, positions and torque coefficient are adjusted "
            "to give the tilted rotors' lift and torques; each rotor's yaw torque is off by up to "
            f"{_spread(yaw_arms_m):.1%}, and a side force of up to "
            f"{np.tan(np.arccos(lift.min())):.1%} of its lift is lost."
        )
    if _spread(lifts) > 1e-9:
        source.note(
            "The format's rotors are all equal, and the vehicle's are not: a rotor's thrust is "
            f"off by up to {_spread(lifts):.1%}."
        )
    positions_m = np.column_stack(
        [-torques_m[:, 1] / lift, torques_m[:, 0] / lift, body.positions_flu_m[:, 2]]
    )
    return UprightRotors(positions_m, yaw_signs, float(yaw_arms_m.mean()), float(lifts.mean()))


def _to_flu(vectors_frd: np.ndarray) -> np.ndarray:
    return vectors_frd * _FRD_TO_FLU + 0.0  # adding zero turns -0.0 into 0.0


def _spread(values: np.ndarray) -> float:
    """The largest relative error of putting their mean in their place."""
    return float(np.abs(values.mean() / values - 1).max())
