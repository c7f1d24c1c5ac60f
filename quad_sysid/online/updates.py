"""Which ROS parameters a controller should be sent, given those that it holds."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from quad_sysid.model import Model
from quad_sysid.physics.rigid_body import arm_length_m
from quad_sysid.physics.thrust_curve import ThrustCurve
from quad_sysid.usable import PARAMETER_PREFIX, UsableModel


def wanted_parameters(model: Model, held: Mapping[str, Any]) -> dict[str, Any]:
    """The usable values; nothing if there is none but the vehicle's own.

    An optional value that the controller holds and the model lacks is set to its neutral one:
    old motor strengths would count twice beside a new centre of mass.
    """
    usable = UsableModel.of(model)
    neutral = {
        "motor_strength": usable.thrust_curve and [1.0] * len(model.vehicle.rotors),
        "motor_time_constant_rising": usable.motor_time_constant,
        "motor_time_constant_falling": usable.motor_time_constant,
    }
    resets = {
        PARAMETER_PREFIX + name: value
        for name, value in neutral.items()
        if value and PARAMETER_PREFIX + name in held
    }
    return resets | usable.ros_parameters() if model.usable_values() else {}


def differs(name: str, wanted: Any, held: Any, model: Model, threshold: float) -> bool:
    """Whether replacing `held` would change a prediction by more than the share `threshold`."""
    if np.shape(held) != np.shape(wanted) or np.asarray(held).dtype.kind != "f":
        return True
    gap, scale = np.subtract(wanted, held), np.abs(wanted)
    name = name.removeprefix(PARAMETER_PREFIX)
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
    elif name in ("mass", "thrust_model_factor"):  # stated by the user, so any change is meant
        scale = 0.0
    return not (np.abs(gap) <= threshold * scale).all()
