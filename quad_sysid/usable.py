"""The part of a model that a controller may use, with types."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from quad_sysid.model import Model

PARAMETER_PREFIX = "model."  # of the ROS parameters that carry these values


@dataclass(frozen=True)
class UsableModel:
    """Named and in units as in a result. A value that is not identified or assumed is None."""

    mass: float
    thrust_model_factor: float
    motor_time_constant: float | None = None
    motor_dead_time: float | None = None
    motor_lag: float | None = None
    thrust_curve: tuple[float, float, float] | None = None
    hover_command: float | None = None
    inertia_xx: float | None = None
    inertia_yy: float | None = None
    inertia_zz: float | None = None
    yaw_ratio: float | None = None
    torque_coefficient: float | None = None
    center_of_mass: tuple[float, float] | None = None
    motor_time_constant_rising: float | None = None
    motor_time_constant_falling: float | None = None
    motor_strength: tuple[float, ...] | None = None

    @classmethod
    def of(cls, model: Model) -> UsableModel:
        """The usable values of a model."""
        known = {entry.name for entry in fields(cls)}
        values: dict[str, Any] = {
            name: tuple(map(float, value)) if np.ndim(value) else float(value)
            for name, value in model.usable_values().items()
            if name in known
        }
        vehicle = model.vehicle
        return cls(float(vehicle.mass), float(vehicle.thrust_model_factor or 0.0), **values)

    def ros_parameters(self) -> dict[str, float | list[float]]:
        """Each value that is not None, as a double or an array of doubles."""
        return {
            PARAMETER_PREFIX + name: list(value) if isinstance(value, tuple) else value
            for name, value in vars(self).items()
            if value is not None
        }


PARAMETER_NAMES = {PARAMETER_PREFIX + entry.name for entry in fields(UsableModel)}
