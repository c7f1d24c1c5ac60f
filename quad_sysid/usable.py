"""The part of a model that a controller may use, with types."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from quad_sysid.errors import ResultError
from quad_sysid.model import Model
from quad_sysid.physics.matched_set import battery_of, for_controllers
from quad_sysid.vehicle import Rotor, Vehicle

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
    drag: float | None = None
    thrust_range: tuple[float, float] | None = None  # the signals over which the curve was seen
    # The further terms.
    roll_damping: float | None = None
    pitch_damping: float | None = None
    yaw_damping: float | None = None
    heave_damping: float | None = None
    roll_drag: float | None = None
    pitch_drag: float | None = None
    yaw_collective: float | None = None
    yaw_rotor_acceleration: float | None = None
    thrust_lead: float | None = None
    battery_sag: float | None = None  # already folded into the curve and the inertias
    battery_voltage: float | None = None  # in hover, at which the curve holds
    voltage_exponent: float | None = None
    rate_lag: tuple[float, float, float] | None = None
    # As stated, in FRD. Positions and axes have three numbers a rotor.
    rotor_positions: tuple[float, ...] | None = None  # None where they are placeholders
    rotor_axes: tuple[float, ...] | None = None
    rotor_spins: tuple[float, ...] | None = None  # 1 for counter-clockwise, else -1

    @classmethod
    def of(cls, model: Model) -> UsableModel:
        """The usable values of a model, with the battery's dip folded in."""
        found = for_controllers(model).usable_values() | model.usable_terms()
        if "thrust_curve" in found and "thrust_range" in model.details:
            found["thrust_range"] = model.details["thrust_range"]["signal"]
        if "thrust_curve" in found and (battery := battery_of(model)):
            found |= {"battery_voltage": battery.voltage_v, "voltage_exponent": battery.exponent}
        vehicle = model.vehicle
        found |= {"rotor_axes": vehicle.axes_frd.ravel() + 0.0, "rotor_spins": vehicle.spins}
        if not vehicle.placeholder_geometry:
            found["rotor_positions"] = vehicle.positions_frd_m.ravel() + 0.0  # with no -0.0
        values: dict[str, Any] = {
            name: tuple(map(float, value)) if np.ndim(value) else float(value)
            for name, value in found.items()
            if name in _NAMES
        }
        return cls(float(vehicle.mass), float(vehicle.thrust_model_factor or 0.0), **values)

    @property
    def vehicle(self) -> Vehicle:
        """The mass and the rotors. Without positions, it serves only for thrust and body rates."""
        if self.rotor_axes is None or self.rotor_spins is None:
            raise ResultError("the model has no rotor_axes and rotor_spins. Give the vehicle too.")
        axes = np.reshape(self.rotor_axes, (-1, 3))
        unmeasured = self.rotor_positions is None
        positions = np.zeros_like(axes) if unmeasured else np.array(self.rotor_positions)
        rows = zip(positions.reshape(-1, 3).tolist(), self.rotor_spins, axes.tolist(), strict=True)
        rotors = tuple(
            Rotor(tuple(position), "ccw" if spin > 0 else "cw", tuple(axis))
            for position, spin, axis in rows
        )
        return Vehicle(self.mass, rotors, "frd", self.thrust_model_factor, unmeasured)

    def ros_parameters(self) -> dict[str, float | list[float]]:
        """Each value that is not None, as a double or an array of doubles."""
        return {
            PARAMETER_PREFIX + name: list(value) if isinstance(value, tuple) else value
            for name, value in vars(self).items()
            if value is not None
        }


_NAMES = {entry.name for entry in fields(UsableModel)}
# The further terms of the ODE, each with the value whose fit would have shown it. They are 0 where
# that value is usable and they are not.
NEUTRAL_TERMS = {
    "heave_damping": "thrust_curve",
    "thrust_lead": "thrust_curve",
    "roll_damping": "inertia_xx",
    "roll_drag": "inertia_xx",
    "pitch_damping": "inertia_yy",
    "pitch_drag": "inertia_yy",
    "yaw_damping": "yaw_ratio",
    "yaw_collective": "yaw_ratio",
    "yaw_rotor_acceleration": "yaw_ratio",
}
# Beside the values, a target is told which are usable now, and when their newest data arrived.
USABLE_PREFIX, DATA_TIME_PARAMETER = PARAMETER_PREFIX + "usable.", PARAMETER_PREFIX + "data_time"
PARAMETER_NAMES = {
    DATA_TIME_PARAMETER,
    *(prefix + name for name in _NAMES for prefix in (PARAMETER_PREFIX, USABLE_PREFIX)),
}


def as_delivered(model: Model) -> Model:
    """The model with nothing in it but what `UsableModel` has."""
    terms = {
        name: {"value": value} for name, value in model.usable_terms().items() if name in _NAMES
    }
    if "heave_damping" in terms:  # a controller applies it to the whole climb rate
        terms["measured_heave_damping"] = terms["heave_damping"]
    model = for_controllers(model)
    parameters = {
        name: entry if entry.usable else replace(entry, value=None)
        for name, entry in model.parameters.items()
    }
    if not model.parameters["motor_time_constant"].usable:  # the lag then stands for both parts
        parameters["motor_dead_time"] = replace(parameters["motor_dead_time"], value=None)
    return replace(model, parameters=parameters, details=model.details | {"terms": terms})
