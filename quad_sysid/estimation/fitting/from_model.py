"""A result's values as the coefficients of the fit."""

from __future__ import annotations

from quad_sysid.errors import ResultError
from quad_sysid.estimation.fitting.terms import (
    AXES,
    TERM_UNITS,
    curve_coefficients,
    strength_priors,
)
from quad_sysid.model import Model
from quad_sysid.physics.motor import Motor
from quad_sysid.physics.rigid_body import Inertia, yaw_lever_m
from quad_sysid.physics.thrust_curve import ThrustCurve


def model_coefficients(model: Model, curve_center: float = 0.0) -> dict[str, float]:
    """The coefficients that a result's values stand for."""
    values = {name: p.value for name, p in model.parameters.items() if p.value is not None}
    time_constant_s = values.get("motor_time_constant", values.get("motor_lag"))
    if "thrust_curve" not in values or time_constant_s is None:
        raise ResultError(
            "the result has no thrust curve or no motor lag, so it predicts nothing. Identify a "
            "flight with throttle, roll and pitch manoeuvres first."
        )
    motor = Motor(
        time_constant_s, values.get("motor_dead_time", 0.0) * ("motor_time_constant" in values)
    )
    if "motor_time_constant_rising" in values and "motor_time_constant_falling" in values:
        rising_s, falling_s = (
            values[f"motor_time_constant_{edge}"] for edge in ("rising", "falling")
        )
        motor = Motor.from_edges(rising_s, falling_s, motor.dead_time_s)
    coefficients = curve_coefficients(ThrustCurve(*values["thrust_curve"]), curve_center)
    coefficients |= {"time_constant": motor.time_constant_s, "dead_time": motor.dead_time_s}
    if motor.asymmetry:
        coefficients["asymmetry"] = motor.asymmetry
    strengths = values.get("motor_strength", [])
    for name, strength in zip(strength_priors(model.vehicle), strengths, strict=False):
        coefficients[name] = strength - 1
    forward_m, right_m = values.get("center_of_mass", (0.0, 0.0))
    for axis, name, offset_m in (
        ("roll", "inertia_xx", right_m),
        ("pitch", "inertia_yy", -forward_m),
        ("yaw", "yaw_ratio", 0.0),
    ):
        if values.get(name):
            coefficients[f"{axis}_gain"] = 1 / values[name]
            coefficients[f"{axis}_collective"] = offset_m / values[name]
    if all(values.get(f"inertia_{axes}") for axes in ("xx", "yy", "zz")):
        inertia = Inertia(*(values[f"inertia_{axes}"] for axes in ("xx", "yy", "zz")))
        for axis, factor in zip(AXES, inertia.gyroscopic_factors, strict=True):
            coefficients[f"{axis}_gyroscopic"] = factor
        if "yaw_gain" in coefficients:
            coefficients["yaw_gain"] += yaw_lever_m(model.vehicle) / inertia.zz
    terms = model.details.get("terms", {})
    return coefficients | {
        name: terms[name]["value"] for name in (*TERM_UNITS, "coasting") if name in terms
    }
