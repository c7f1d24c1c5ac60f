"""Values that were fitted together, and so are only ever taken together from another fit."""

from __future__ import annotations

from dataclasses import replace

from quad_sysid.model import Model
from quad_sysid.physics.matched_set import MATCHING_DETAILS, battery_of
from quad_sysid.physics.thrust_curve import ThrustCurve, hover_thrust_n
from quad_sysid.vehicle import signal_from_command

MOTOR = (
    "motor_lag",
    "motor_time_constant",
    "motor_dead_time",
    "motor_time_constant_rising",
    "motor_time_constant_falling",
)
BODY = (
    "inertia_xx",
    "inertia_yy",
    "yaw_ratio",
    "thrust_curve",
    "inertia_zz",
    "torque_coefficient",
    "center_of_mass",
    "motor_strength",
)
_BODY_DETAILS = ("thrust_range", "terms", "validation", "sag_std", *MATCHING_DETAILS)


def with_group(fresh: Model, held: Model, group: tuple[str, ...]) -> Model:
    """The fresh model, with a group of the held one and the details that belong to it."""
    names = dict.fromkeys([*fresh.parameters, *held.parameters])
    sources = {name: held if name in group else fresh for name in names}
    parameters = {
        name: model.parameters[name] for name, model in sources.items() if name in model.parameters
    }
    if group is not BODY:
        return replace(fresh, parameters=parameters)
    details = {key: value for key, value in fresh.details.items() if key not in _BODY_DETAILS}
    details |= {key: held.details[key] for key in _BODY_DETAILS if key in held.details}
    hover, curve = fresh.parameters["hover_command"], parameters["thrust_curve"]
    if hover.usable and curve.usable:  # the held curve follows the battery
        signal = signal_from_command(hover.value, fresh.vehicle.thrust_model_factor or 0.0)
        factor = hover_thrust_n(fresh.vehicle) / float(ThrustCurve(*curve.value).thrust_n(signal))
        parameters["thrust_curve"] = curve.scaled(factor)
        if battery := battery_of(held):
            present = battery_of(fresh)
            voltage_v = (
                present.voltage_v
                if present
                else battery.voltage_v * factor ** (1 / max(battery.exponent, 1))
            )
            details["battery"] = details["battery"] | {"voltage": voltage_v}
    return replace(fresh, parameters=parameters, details=details)
