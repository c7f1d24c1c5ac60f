"""The MPC's prediction model, with the identified values as run-time parameters."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from quad_sysid.physics.motor import Motor
from quad_sysid.physics.rigid_body import (
    Inertia,
    Rotors,
    angular_acceleration_rad_s2,
    typical_torque_coefficient_m,
)
from quad_sysid.physics.thrust_curve import ThrustCurve, hover_thrust_n
from quad_sysid.vehicle import GRAVITY_M_S2, Vehicle

# A state is NED position and velocity, the attitude (w first, FRD to NED), body rates, and
# each rotor's lagged signal.
POSITION, VELOCITY, ATTITUDE, BODY_RATE = slice(0, 3), slice(3, 6), slice(6, 10), slice(10, 13)
SIGNALS = slice(13, None)

Values = Mapping[str, Any]  # by the names of a result


def typical_values(vehicle: Vehicle) -> dict[str, Any]:
    """A guess from mass and size alone: every value that the prediction takes."""
    count, inertia = len(vehicle.rotors), Inertia.typical(vehicle)
    return {
        "mass": vehicle.mass,
        "thrust_model_factor": vehicle.thrust_model_factor or 0.0,
        "thrust_curve": [0.0, 0.0, 2 * hover_thrust_n(vehicle)],
        "motor_lag": 0.04,
        "inertia_xx": inertia.xx,
        "inertia_yy": inertia.yy,
        "inertia_zz": inertia.zz,
        "torque_coefficient": typical_torque_coefficient_m(vehicle),
        "center_of_mass": [0.0, 0.0],
        "motor_strength": [1.0] * count,
    }


def problem_with(name: str, value: Any, typical: Any) -> str:
    """Why the prediction can't take this value, or nothing."""
    array = np.asarray(value)
    if array.shape != np.shape(typical) or array.dtype.kind != "f" or not np.isfinite(array).all():
        return f"must be {np.size(typical)} finite number(s)."
    if name == "thrust_curve":
        return "" if array[1] + array[2] > 0 else "must give more thrust at full signal than at 0."
    if name == "thrust_model_factor":
        return "" if 0 <= array <= 1 else "must lie between 0 and 1."
    return "" if name == "center_of_mass" or (array > 0).all() else "must be positive."


def parameter_vector(vehicle: Vehicle, values: Values) -> np.ndarray:
    """The values in the order that `stage_function` takes them."""
    return np.concatenate([np.ravel(values[name]) for name in typical_values(vehicle)])


def stage_function(vehicle: Vehicle, drag_1_s: float) -> ca.Function:
    """(state, signals commanded, duration, parameter vector) to the next state and its Jacobian."""
    count = len(vehicle.rotors)
    state, command, duration_s = ca.SX.sym("x", 13 + count), ca.SX.sym("u", count), ca.SX.sym("t")
    values = {name: ca.SX.sym(name, np.size(v)) for name, v in typical_values(vehicle).items()}

    def signals(elapsed_s: ca.SX) -> ca.SX:
        # In closed form, which stays stable however short the lag is.
        return Motor(values["motor_lag"]).signal_after(state[SIGNALS], command, elapsed_s, ca.exp)

    def slope(body: ca.SX, elapsed_s: ca.SX) -> ca.SX:
        return _body_derivative(vehicle, values, drag_1_s, body, signals(elapsed_s))

    body, half_s = state[:13], duration_s / 2
    first = slope(body, 0 * half_s)
    second = slope(body + half_s * first, half_s)
    third = slope(body + half_s * second, half_s)
    fourth = slope(body + duration_s * third, duration_s)
    body = body + duration_s / 6 * (first + 2 * second + 2 * third + fourth)
    following = ca.vertcat(body, signals(duration_s))
    jacobian = ca.densify(ca.jacobian(following, ca.vertcat(state, command)))
    inputs = [state, command, duration_s, ca.vertcat(*values.values())]
    return ca.Function("stage", inputs, [following, jacobian], {"cse": True})


def _body_derivative(
    vehicle: Vehicle, values: Values, drag_1_s: float, body: ca.SX, signals: ca.SX
) -> ca.SX:
    curve = ThrustCurve(*ca.vertsplit(values["thrust_curve"]))
    thrusts_n = values["motor_strength"] * curve.thrust_n(signals)
    rotors = Rotors(vehicle, values["torque_coefficient"], values["center_of_mass"])
    inertia = Inertia(*(values[f"inertia_{axes}"] for axes in ("xx", "yy", "zz")))
    velocity, rate = body[VELOCITY], body[BODY_RATE]
    scalar, vector = body[ATTITUDE][0], body[ATTITUDE][1:]

    def to_world(frd: ca.SX) -> ca.SX:
        return frd + 2 * ca.cross(vector, ca.cross(vector, frd) + scalar * frd)

    down = to_world(ca.SX([0, 0, 1]))
    drag_m_s2 = -drag_1_s * (velocity - down * ca.dot(down, velocity))  # in the rotor plane
    return ca.vertcat(
        velocity,
        to_world(rotors.force_n(thrusts_n) / values["mass"]) + drag_m_s2 + [0, 0, GRAVITY_M_S2],
        -ca.dot(vector, rate) / 2,
        (scalar * rate + ca.cross(vector, rate)) / 2,
        *angular_acceleration_rad_s2(inertia, rotors.torque_n_m(thrusts_n), rate),
    )
