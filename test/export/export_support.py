"""Models to export, and the accelerations that they stand for."""

from dataclasses import replace

import numpy as np

from quad_sysid.export import export_model
from quad_sysid.model import OPTIONAL_UNITS, UNITS, Model, Parameter
from quad_sysid.vehicle import Rotor, Vehicle

FLU = np.array([1.0, -1.0, -1.0])
# Lopsided, and in no format's own order, so that a swapped axis, sign or rotor shows.
ROTORS = (
    Rotor((-0.15, 0.21, 0.01), "cw"),
    Rotor((0.18, 0.16, -0.02), "ccw"),
    Rotor((0.19, -0.17, -0.02), "cw"),
    Rotor((-0.14, -0.2, 0.01), "ccw"),
)
TILTED_ROTORS = tuple(
    replace(rotor, axis=(-0.5 * rotor.position[0], -0.5 * rotor.position[1], -1.0))
    for rotor in ROTORS
)
VALUES = {
    "motor_time_constant": 0.04,
    "motor_dead_time": 0.006,
    "motor_lag": 0.046,
    "thrust_curve": [0.1, 2.6, 7.5],
    "hover_command": 0.535,
    "inertia_xx": 0.02,
    "inertia_yy": 0.027,
    "inertia_zz": 0.043,
    "yaw_ratio": 2.15,
    "torque_coefficient": 0.02,
    "center_of_mass": [0.012, -0.007],
}
UNEQUAL_MOTORS = {
    "motor_strength": [1.08, 0.9, 1.0, 1.02],
    "motor_time_constant_rising": 0.03,
    "motor_time_constant_falling": 0.05,
}


def make_model(rotors=ROTORS, factor=0.0, uncertain=(), **values):
    parameters = {
        name: Parameter(value, None, (UNITS | OPTIONAL_UNITS)[name], "identified")
        for name, value in (VALUES | values).items()
    }
    for name in uncertain:
        parameters[name] = replace(parameters[name], status="uncertain", reason="Fly more.")
    details = {"thrust_range": {"signal": [0.3, 0.8], "command": [0.3, 0.8]}}
    return Model("default", Vehicle(1.5, rotors, "frd", factor), parameters, details=details)


def with_yaw_damping(model, damping_1_s):
    terms = {"yaw_damping": {"value": damping_1_s, "unit": "1/s"}}
    return replace(model, details=model.details | {"terms": terms})


def operating_points(model):
    """Motor signals across the flown range, and body rates in FRD."""
    random = np.random.default_rng(0)
    low, high = model.details["thrust_range"]["signal"]
    signals = random.uniform(low, high, (40, len(model.vehicle.rotors)))
    return signals, random.uniform(-2, 2, (40, 3))


def accelerations_frd(model, signals, rates):
    """Specific force and angular acceleration, (points, 6), written apart from the exports."""
    values, vehicle = model.usable_values(), model.vehicle
    thrusts = np.polyval(values["thrust_curve"][::-1], signals) * values.get("motor_strength", 1)
    arms = vehicle.positions_frd_m - [*values["center_of_mass"], 0]
    axes = vehicle.axes_frd
    reaction = -values["torque_coefficient"] * vehicle.spins[:, None] * axes
    inertia = np.array([values[f"inertia_{axis}"] for axis in ("xx", "yy", "zz")])
    torque = thrusts @ (np.cross(arms, axes) + reaction) - np.cross(rates, inertia * rates)
    return np.hstack([thrusts @ axes / vehicle.mass, torque / inertia])


def worst_errors(found, expected):
    """The largest error on each axis, over the RMS of that axis (of the whole force, for force)."""
    scale = np.sqrt(np.mean(expected**2, axis=0))
    scale[:3] = np.linalg.norm(scale[:3])
    return np.abs(found - expected).max(axis=0) / scale


def px4_parameters(model, format_name="px4"):
    lines = export_model(model, format_name).text.splitlines()
    rows = [line.split("\t") for line in lines if not line.startswith("#")]
    return {name: {"6": int, "9": float}[kind](value) for _, _, name, value, kind in rows}
