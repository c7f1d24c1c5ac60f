"""A quadrotor file for Agilicious."""

from __future__ import annotations

import numpy as np
import yaml

from quad_sysid.errors import ResultError
from quad_sysid.export.damping import note_lost_yaw_damping
from quad_sysid.export.flu_body import UprightRotors, flu_body, upright_rotors
from quad_sysid.export.source import Source
from quad_sysid.export.thrust import fit_rotor_speeds, thrust_curve

# In Agilicious's motor order: the signs of forward, left and yaw torque. All three are fixed.
_CORNERS = {
    "tbm_fr": (1, -1, -1),
    "tbm_bl": (-1, 1, -1),
    "tbm_br": (-1, -1, 1),
    "tbm_fl": (1, 1, 1),
}
_BODY_RATE_LIMITS_RAD_S = [6.0, 6.0, 2.0]


def write(source: Source) -> str:
    """The YAML text."""
    source.require_four_rotors()
    body = flu_body(source)
    note_lost_yaw_damping(source)
    rotors = upright_rotors(source, body)
    order = _motor_order(rotors)
    source.note(
        "Agilicious's motors (front right, back left, back right, front left) are the vehicle's "
        f"rotors {', '.join(str(index + 1) for index in order)}, counted from 1."
    )
    speeds = fit_rotor_speeds(source)
    curve = thrust_curve(source)
    span_rad_s = speeds.max_rad_s - speeds.min_rad_s
    at_rest = curve.about(speeds.signal(0.0))
    thrust_map = rotors.strength * np.array(at_rest.coefficients) / span_rad_s ** np.arange(3)
    source.note("thrust_min is that of the idle speed, as the curve says little so far from hover.")
    source.note("omega_max limits the body rates. It is a choice, not a measurement: set your own.")
    content = {
        "mass": body.mass_kg,
        "inertia": body.inertia_kg_m2.tolist(),
        **dict(zip(_CORNERS, rotors.positions_flu_m[order].tolist(), strict=True)),
        "motor_omega_min": speeds.min_rad_s,
        "motor_omega_max": speeds.max_rad_s,
        "motor_tau": source.lag_s(),
        "thrust_map": thrust_map[::-1].tolist(),
        "torque_map": (rotors.torque_coefficient_m * thrust_map[::-1]).tolist(),
        "kappa": rotors.torque_coefficient_m,
        "thrust_min": rotors.strength * speeds.thrust_curve.thrust_n(0.0),
        "thrust_max": rotors.strength * curve.thrust_n(1.0),
        "omega_max": _BODY_RATE_LIMITS_RAD_S,
    }
    return source.comment() + yaml.safe_dump(content, sort_keys=False, default_flow_style=None)


def _motor_order(rotors: UprightRotors) -> list[int]:
    """The vehicle's rotor index for each of Agilicious's motors."""
    signs = np.column_stack([np.sign(rotors.positions_flu_m[:, :2]), rotors.yaw_signs_flu])
    found = [tuple(row) for row in signs]
    if set(found) != set(_CORNERS.values()):
        raise ResultError(
            "it needs an X frame whose front right and back left rotors spin counter-clockwise and "
            "the others clockwise, and the vehicle is not one. The rotorpy, l2f and gazebo formats "
            "take other layouts."
        )
    return [found.index(corner) for corner in _CORNERS.values()]
