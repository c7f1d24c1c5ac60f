"""What a model is good for, and what to do next, in the words that every output shares."""

from __future__ import annotations

import math
from collections.abc import Iterable

from quad_sysid.model import MIN_R2, Model
from quad_sysid.physics.thrust_curve import ThrustCurve
from quad_sysid.vehicle import signal_from_command

MEANINGS = {
    "motor_time_constant": "Motor time constant",
    "motor_dead_time": "Motor dead time",
    "motor_lag": "Total motor lag",
    "thrust_curve": "Thrust per rotor: k₀, k₁, k₂",
    "hover_command": "Hover command",
    "inertia_xx": "Roll inertia",
    "inertia_yy": "Pitch inertia",
    "inertia_zz": "Yaw inertia",
    "yaw_ratio": "Yaw inertia / torque coefficient",
    "torque_coefficient": "Yaw torque per thrust",
    "center_of_mass": "Centre of mass: forward, right",
    "motor_time_constant_rising": "Time constant, speeding up",
    "motor_time_constant_falling": "Time constant, slowing down",
    "motor_strength": "Strength of each rotor",
    "drag": "Horizontal drag",
    "rate_lag": "Lag of PX4's rate loop: roll, pitch, yaw",
}
NO_FURTHER_FLIGHT = "This model needs no further flight."
CHECK_THE_FIT = "Test the model on another flight: quad-sysid validate RESULT.json LOG"
_SLOW_COMMANDS_HZ = 20.0


def headline(model: Model) -> str:
    """What a controller may use."""
    usable = list(model.usable_values())
    if model.is_whole:
        left_out = [name for name in model.parameters if name not in usable]
        but = f"every value but {_listed(left_out)}" if left_out else "every value"
        return f"The model is whole: a controller may use {but}."
    if not usable:
        return "A controller may use nothing of this yet."
    if not model.lacking:
        return "A controller may use the model, but some of it stands in from an earlier flight."
    return (
        f"The model is not whole. A controller may use {_listed(usable)}. It lacks "
        f"{_listed(model.lacking)}."
    )


def next_step(model: Model) -> str:
    """The one thing to do next."""
    reasons = (model.parameters[name].reason for name in model.lacking)
    steps = [*model.details.get("advice", ()), *reasons]
    if steps and model.details.get("data", {}).get("command_rate_hz", math.inf) < _SLOW_COMMANDS_HZ:
        steps.insert(0, model.parameters["motor_time_constant"].reason)  # no flying would help
    return next(filter(None, steps), "") or last_step(model)


def last_step(model: Model) -> str:
    """What is left to do when no flying would add to the model."""
    if model.warnings:
        return "Read the warning before you fly on it."
    return CHECK_THE_FIT if poor_predictions(model) else NO_FURTHER_FLIGHT


def poor_predictions(model: Model) -> list[str]:
    """A caution, if the held-out R^2 of any channel is low."""
    scores = model.details.get("validation", {})
    poor = {channel: score["r2"] for channel, score in scores.items() if score["r2"] < MIN_R2}
    if not poor:
        return []
    figures = ", ".join(f"{r2:.2f}" for r2 in poor.values())
    return [
        f"The model predicts {_listed(poor)} poorly on held-out data (R^2 {figures}). A noisy "
        "sensor or rough air does that even to a right model."
    ]


def thrust_at_hover(model: Model) -> dict[str, tuple[float, float | None]]:
    """One rotor's thrust in N, and its slope in N per unit of signal, each with its deviation.

    A person can judge these two. The curve's three coefficients are each vague, as their errors
    cancel. It is empty without a curve.
    """
    coefficients, hover = model.parameters["thrust_curve"].value, model.parameters["hover_command"]
    if coefficients is None or hover.value is None:
        return {}
    curve, factor = ThrustCurve(*coefficients), model.vehicle.thrust_model_factor or 0.0
    signal, higher = (
        float(signal_from_command(hover.value + step, factor)) for step in (0.0, hover.std or 0.0)
    )
    slope_n = float(curve.slope_n(signal))
    relative_std = model.details.get("thrust_range", {}).get("slope_std")
    return {
        "thrust": (float(curve.thrust_n(signal)), abs(slope_n) * (higher - signal) or None),
        "slope": (slope_n, abs(slope_n) * relative_std if relative_std else None),
    }


def _listed(names: Iterable[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last
