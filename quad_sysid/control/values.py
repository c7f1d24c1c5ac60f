"""The values that the ODE takes, under the names of a result."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from quad_sysid.errors import ResultError
from quad_sysid.physics.rigid_body import Inertia, typical_torque_coefficient_m
from quad_sysid.physics.thrust_curve import hover_thrust_n
from quad_sysid.usable import NEUTRAL_TERMS, UsableModel
from quad_sysid.vehicle import Vehicle

Values = Mapping[str, Any]
_MAY_BE_NEGATIVE = {"center_of_mass", *NEUTRAL_TERMS}


def neutral_values(vehicle: Vehicle) -> dict[str, Any]:
    """Those that a model can do without, each at the value that leaves it out."""
    rotors = {"center_of_mass": [0.0, 0.0], "motor_strength": [1.0] * len(vehicle.rotors)}
    return rotors | dict.fromkeys(("drag", *NEUTRAL_TERMS), 0.0)


def typical_values(vehicle: Vehicle) -> dict[str, Any]:
    """A guess from mass and size alone: every value that the ODE takes, in its order."""
    inertia = Inertia.typical(vehicle)
    return {
        "mass": vehicle.mass,
        "thrust_model_factor": vehicle.thrust_model_factor or 0.0,
        "thrust_curve": [0.0, 0.0, 2 * hover_thrust_n(vehicle)],
        "motor_lag": 0.04,
        "inertia_xx": inertia.xx,
        "inertia_yy": inertia.yy,
        "inertia_zz": inertia.zz,
        "torque_coefficient": typical_torque_coefficient_m(vehicle),
        **neutral_values(vehicle),
    }


def parameter_names(vehicle: Vehicle) -> list[str]:
    """For each entry of the ODE's p, the value that it belongs to."""
    return [name for name, value in typical_values(vehicle).items() for _ in np.ravel(value)]


def parameter_vector(vehicle: Vehicle, model: UsableModel | Values) -> np.ndarray:
    """The ODE's p. A term that the model lacks is left out; any other value raises ResultError."""
    given = vars(model) if isinstance(model, UsableModel) else model
    values = neutral_values(vehicle) | {name: v for name, v in given.items() if v is not None}
    if missing := [name for name in typical_values(vehicle) if name not in values]:
        raise ResultError(
            f"the model has no usable {', '.join(missing)}. Identify a flight with all manoeuvres."
        )
    return np.concatenate([np.ravel(values[name]) for name in typical_values(vehicle)])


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
