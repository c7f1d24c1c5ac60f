"""The vehicle for PX4's own simulator, SIH, in QGroundControl's file format."""

from __future__ import annotations

import math

import numpy as np

from quad_sysid.errors import ResultError
from quad_sysid.export.flu_body import flu_body, upright_rotors
from quad_sysid.export.source import Source
from quad_sysid.export.thrust import thrust_curve
from quad_sysid.files.parameter_file import parameter_file
from quad_sysid.physics.thrust_curve import hover_thrust_n
from quad_sysid.rate_loop.record import RATE_LOOP, flown_parameters
from quad_sysid.vehicle import command_from_signal

_STEP_S = 0.004  # SIH's explicit step, in SITL, shortens the motors' lag by itself
_SIXTY = math.sqrt(3) / 2
# By rotor count: the airframe, SIH_VEHICLE_TYPE, and each rotor's place and spin.
_FRAMES = {
    4: ("sihsim_quadx", 0, [(1, 1, 1), (-1, -1, 1), (1, -1, -1), (-1, 1, -1)]),
    6: (
        "sihsim_hex",
        4,
        [
            (_SIXTY, 0.5, 1),
            (0, 1, -1),
            (-_SIXTY, 0.5, 1),
            (-_SIXTY, -0.5, -1),
            (0, -1, 1),
            (_SIXTY, -0.5, -1),
        ],
    ),
}
_SAME_PLACE = 0.4  # in arms


def write(source: Source) -> str:
    """The file's text."""
    vehicle, factor = source.model.vehicle, source.usable.thrust_model_factor
    if len(vehicle.rotors) not in _FRAMES:
        raise ResultError(
            f"it simulates four or six rotors, and the vehicle has {len(vehicle.rotors)}. The "
            "gazebo and mujoco formats take other numbers."
        )
    airframe, kind, layout = _FRAMES[len(vehicle.rotors)]
    source.note(
        "This file is for the simulator alone: never load it onto a vehicle. Start PX4's "
        f"{airframe}, load it, and restart PX4."
    )
    body = flu_body(source, "forward-right-down")
    rotors, curve, places = upright_rotors(source, body), thrust_curve(source), np.array(layout)
    hover = curve.hover_signal(vehicle)
    if not 0 < hover < 1:
        raise ResultError("thrust_curve does not carry the weight. Identify the flight again.")
    # SIH's thrust is in proportion to the signal, which fixes its slope once it hovers right.
    full_n = rotors.strength * hover_thrust_n(vehicle) / hover
    shrink = hover_thrust_n(vehicle) / hover / curve.slope_n(hover)
    source.note(
        "SIH's thrust is in proportion to the motor signal. It hovers at the vehicle's command, "
        f"and its slope there is {shrink:.2f} times the vehicle's. The inertias are scaled alike, "
        "so that it rolls, pitches and yaws as the vehicle does."
    )
    inertia_kg_m2 = shrink * body.inertia_kg_m2
    arms_m = np.linalg.norm(rotors.positions_flu_m[:, :2], axis=0) / np.linalg.norm(
        places[:, :2], axis=0
    )
    usable = source.usable
    damping_1_s = [
        usable.roll_damping or 0.0,
        usable.pitch_damping or 0.0,
        usable.yaw_damping or 0.0,
    ]
    source.note(
        "SIH has one drag for all directions, one damping torque for all axes, and its centre of "
        f"mass in the middle. SIH_T_TAU is motor_lag plus SITL's step of {1e3 * _STEP_S:g} ms."
    )
    values = {
        "SIH_MASS": body.mass_kg,
        **dict(zip(("SIH_IXX", "SIH_IYY", "SIH_IZZ"), inertia_kg_m2, strict=True)),
        **dict.fromkeys(("SIH_IXY", "SIH_IXZ", "SIH_IYZ"), 0.0),
        "SIH_L_PITCH": arms_m[0],
        "SIH_L_ROLL": arms_m[1],
        "SIH_T_MAX": full_n,
        "SIH_Q_MAX": full_n * rotors.torque_coefficient_m,
        "SIH_T_TAU": source.value("motor_lag") + _STEP_S,
        "SIH_KDV": body.mass_kg * (source.optional("drag", "SIH gets none") or 0.0),
        "SIH_KDW": max(np.median(damping_1_s * inertia_kg_m2), 0.0),
        "THR_MDL_FAC": factor,
        "MPC_THR_HOVER": np.clip(command_from_signal(hover, factor), 0.1, 0.8),
        **_allocation(source, places, arms_m),
        **_gains(source),
    }
    parameters = {name: float(value) for name, value in values.items()}
    return parameter_file(source.notes, parameters | {"SIH_VEHICLE_TYPE": kind})


def _allocation(source: Source, places: np.ndarray, arms_m: np.ndarray) -> dict[str, float]:
    """Only positions that would do no harm on the vehicle, should the file be loaded there."""
    positions_m = source.model.vehicle.positions_frd_m[:, :2]
    offsets = (positions_m - positions_m.mean(axis=0)) / arms_m - places[:, :2]
    if np.abs(offsets).max() > _SAME_PLACE or (source.model.vehicle.spins != places[:, 2]).any():
        source.note(
            "SIH's rotors are in another order or layout than the vehicle's, so the airframe's "
            "CA_ROTOR values stay. Describe SIH's own rotors if you identify it."
        )
        return {}
    source.note(
        "The CA_ROTOR positions have the vehicle's proportions. If those on your vehicle don't, "
        "the same gains act differently in roll and in pitch."
    )
    return {
        f"CA_ROTOR{index}_P{axis}": position_m
        for index, place_m in enumerate(places[:, :2] * arms_m)
        for axis, position_m in zip("XY", place_m, strict=True)
    }


def _gains(source: Source) -> dict[str, float]:
    if RATE_LOOP not in source.model.details:
        source.note("The result has no gains of PX4. Set those of your vehicle yourself.")
        return {}
    source.note("The rate and attitude gains, and the gyro's fixed filters, are those flown.")
    return {name: v for name, v in flown_parameters(source.model).items() if "_DNF_" not in name}
