"""A Python module that defines RotorPy's `quad_params`."""

from __future__ import annotations

from quad_sysid.export.damping import inflow_kg_per_rad, rotor_drag_kg_per_rad
from quad_sysid.export.flu_body import flu_body, upright_rotors
from quad_sysid.export.source import Source
from quad_sysid.export.thrust import fit_rotor_speeds, note_refit


def write(source: Source) -> str:
    """The module's text."""
    source.require_four_rotors()  # RotorPy inverts its allocation matrix
    body = flu_body(source)
    rotors = upright_rotors(source, body)
    speeds = fit_rotor_speeds(source)
    note_refit(source, speeds.thrust_curve)
    drag_kg_per_rad = rotor_drag_kg_per_rad(source, body, speeds)
    heave_1_s = source.model.usable_terms().get("heave_damping")
    inflow = inflow_kg_per_rad(source, body, speeds, heave_1_s) if heave_1_s else 0.0
    lag_s = source.lag_s()
    k_eta = rotors.strength * speeds.thrust_n_per_rad2_s2
    xx, yy, zz = body.inertia_kg_m2
    positions = "\n".join(
        f'        "r{number}": np.array([{x:.9g}, {y:.9g}, {z:.9g}], dtype=float),'
        for number, (x, y, z) in enumerate(rotors.positions_flu_m, start=1)
    )
    return f"""{source.comment()}
import numpy as np

quad_params = {{
    "mass": {body.mass_kg:.9g},  # kg
    "Ixx": {xx:.9g},  # kg m^2
    "Iyy": {yy:.9g},
    "Izz": {zz:.9g},
    "Ixy": 0.0,
    "Ixz": 0.0,
    "Iyz": 0.0,
    "num_rotors": 4,
    "rotor_pos": {{  # m, in the vehicle's rotor order
{positions}
    }},
    "rotor_directions": np.array({rotors.yaw_signs_flu.astype(int).tolist()}),  # yaw torque's sign
    "k_eta": {k_eta:.9g},  # N/(rad/s)^2
    "k_m": {k_eta * rotors.torque_coefficient_m:.9g},  # N m/(rad/s)^2
    "tau_m": {lag_s:.9g},  # s
    "rotor_speed_min": {speeds.min_rad_s:.9g},  # rad/s
    "rotor_speed_max": {speeds.max_rad_s:.9g},
    "k_d": {drag_kg_per_rad:.9g},  # kg/rad, rotor drag
    "k_z": {inflow:.9g},  # kg/rad, from the heave damping
    # Not identified, and so switched off. RotorPy's own controllers read these keys.
    "c_Dx": 0.0,
    "c_Dy": 0.0,
    "c_Dz": 0.0,
    "k_h": 0.0,
    "k_flap": 0.0,
    "motor_noise_std": 0.0,
}}
"""
