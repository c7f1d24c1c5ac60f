"""Which ROS parameters a controller should be sent, given those that it holds."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from quad_sysid.model import Model
from quad_sysid.physics.rigid_body import arm_length_m
from quad_sysid.physics.thrust_curve import ThrustCurve
from quad_sysid.usable import (
    DATA_TIME_PARAMETER,
    NEUTRAL_TERMS,
    PARAMETER_PREFIX,
    USABLE_PREFIX,
    UsableModel,
)

_DATA_TIME_STEP_S = 5.0  # by which it may trail, so that it alone causes few updates
_RANGE_STEP = 0.05  # of the signal
# The user states these, so any change is meant.
_STATED = ("mass", "thrust_model_factor", "rotor_positions", "rotor_axes", "rotor_spins")


def wanted_parameters(model: Model, held: Mapping[str, Any]) -> dict[str, Any]:
    """The usable values, with a flag for each and their time. Without any, only lowered flags.

    An optional value that the controller holds and the model lacks is set to its neutral one:
    old motor strengths would count twice beside a new centre of mass.
    """
    if not model.usable_values():
        return {name: 0.0 for name, flag in held.items() if name.startswith(USABLE_PREFIX) and flag}
    usable = UsableModel.of(model)
    neutral = {
        "motor_strength": usable.thrust_curve and [1.0] * len(model.vehicle.rotors),
        "motor_time_constant_rising": usable.motor_time_constant,
        "motor_time_constant_falling": usable.motor_time_constant,
        **{term: 0.0 for term, owner in NEUTRAL_TERMS.items() if getattr(usable, owner)},
    }
    resets = {
        PARAMETER_PREFIX + name: value
        for name, value in neutral.items()
        if value is not None and PARAMETER_PREFIX + name in held
    }
    flags = {USABLE_PREFIX + name: float(v is not None) for name, v in vars(usable).items()}
    data_time = {DATA_TIME_PARAMETER: float(model.details.get("newest_data_at_s", 0.0))}
    return resets | usable.ros_parameters() | flags | data_time


def differs(name: str, wanted: Any, held: Any, model: Model, threshold: float) -> bool:
    """Whether replacing `held` would change a prediction by more than the share `threshold`."""
    if np.shape(held) != np.shape(wanted) or np.asarray(held).dtype.kind != "f":
        return True
    gap, scale = np.subtract(wanted, held), np.abs(wanted)
    if name == DATA_TIME_PARAMETER:
        return not abs(gap) < _DATA_TIME_STEP_S
    name = name.removeprefix(PARAMETER_PREFIX)
    if name == "thrust_range":
        return not (np.abs(gap) <= _RANGE_STEP).all()
    if std := model.details.get("terms", {}).get(name, {}).get("std"):
        return not abs(gap) <= std  # small terms wander by far more than their effect is worth
    if name == "thrust_curve":
        # Its coefficients can swing widely while the curve stays put.
        low, high = model.details.get("thrust_range", {}).get("signal", (0.2, 0.8))
        signals = np.linspace(low, high, 5)
        gap, scale = (
            ThrustCurve(*gap).thrust_n(signals),
            ThrustCurve(*wanted).thrust_n(signals).max(),
        )
    elif name == "center_of_mass":
        scale = arm_length_m(model.vehicle)
    elif name == "motor_dead_time":
        scale = model.parameters["motor_lag"].value or scale
    elif name in _STATED:
        scale = 0.0
    return not (np.abs(gap) <= threshold * scale).all()
