"""The values that the ODE takes, under the names of a result."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from quad_sysid.errors import QuadSysidError, ResultError
from quad_sysid.physics.rigid_body import Inertia, typical_torque_coefficient_m
from quad_sysid.physics.thrust_curve import hover_thrust_n
from quad_sysid.usable import NEUTRAL_TERMS, UsableModel
from quad_sysid.vehicle import Vehicle

Values = Mapping[str, Any]
# What a controller commands: each rotor's signal, or thrust and body rates.
MOTORS, RATES = LEVELS = ("motors", "rates")
_MAY_BE_NEGATIVE = {"center_of_mass", *NEUTRAL_TERMS}
_TYPICAL_RATE_LAG_S = (0.08, 0.08, 0.2)


def neutral_values(vehicle: Vehicle, level: str = MOTORS) -> dict[str, Any]:
    """Those that a model can do without, each at the value that leaves it out."""
    if level not in LEVELS:
        raise QuadSysidError(f"unknown level {level!r}: use {' or '.join(LEVELS)}.")
    if level == RATES:
        return dict.fromkeys(("drag", "heave_damping", "thrust_lead"), 0.0)
    rotors = {"center_of_mass": [0.0, 0.0], "motor_strength": [1.0] * len(vehicle.rotors)}
    return rotors | dict.fromkeys(("drag", *NEUTRAL_TERMS), 0.0)


def typical_values(vehicle: Vehicle, level: str = MOTORS) -> dict[str, Any]:
    """A guess from mass and size alone: every value that the level's ODE takes, in its order."""
    values = {
        "mass": vehicle.mass,
        "thrust_model_factor": vehicle.thrust_model_factor or 0.0,
        "thrust_curve": [0.0, 0.0, 2 * hover_thrust_n(vehicle)],
        "motor_lag": 0.04,
    }
    if level == RATES:
        values["rate_lag"] = list(_TYPICAL_RATE_LAG_S)
    else:
        inertia = Inertia.typical(vehicle)
        values |= {f"inertia_{axes}": value for axes, value in inertia._asdict().items()}
        values["torque_coefficient"] = typical_torque_coefficient_m(vehicle)
    return values | neutral_values(vehicle, level)


def parameter_names(vehicle: Vehicle, level: str = MOTORS) -> list[str]:
    """For each entry of the ODE's p, the value that it belongs to."""
    return [name for name, value in typical_values(vehicle, level).items() for _ in np.ravel(value)]


def parameter_vector(
    vehicle: Vehicle, model: UsableModel | Values, level: str = MOTORS
) -> np.ndarray:
    """The ODE's p. A term that the model lacks is left out; any other value raises ResultError."""
    given = vars(model) if isinstance(model, UsableModel) else model
    values = neutral_values(vehicle, level) | {n: v for n, v in given.items() if v is not None}
    names = typical_values(vehicle, level)
    if missing := [name for name in names if name not in values]:
        raise ResultError(f"the model has {no_usable(missing)}")
    return np.concatenate([np.ravel(values[name]) for name in names])


def no_usable(names: list[str]) -> str:
    """Words for values that are lacking, and how to get them."""
    text = f"no usable {', '.join(names)}. Identify the vehicle first, with all manoeuvres."
    if "rate_lag" in names:
        text += " rate_lag needs PX4's gains, which MAVLink or PX4's own ULog gives, but no bridge."
    return text


def problem_with(name: str, value: Any, typical: Any) -> str:
    """Why the ODE can't take this value, or nothing."""
    array = np.asarray(value)
    if array.shape != np.shape(typical) or array.dtype.kind != "f" or not np.isfinite(array).all():
        return f"must be {np.size(typical)} finite number(s)."
    if name == "thrust_curve":
        return "" if array[1] + array[2] > 0 else "must give more thrust at full signal than at 0."
    if name == "thrust_model_factor":
        return "" if 0 <= array <= 1 else "must lie between 0 and 1."
    if name == "drag":
        return "" if array >= 0 else "must not be negative."
    return "" if name in _MAY_BE_NEGATIVE or (array > 0).all() else "must be positive."
