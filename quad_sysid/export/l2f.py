"""The `dynamics` section of the parameters of rl-tools' l2f simulator."""

from __future__ import annotations

import json

import numpy as np

from quad_sysid.export.damping import note_lost_yaw_damping
from quad_sysid.export.flu_body import flu_body
from quad_sysid.export.source import Source
from quad_sysid.export.thrust import flown_signals
from quad_sysid.vehicle import GRAVITY_M_S2


def write(source: Source) -> str:
    """The JSON text."""
    source.require_four_rotors()  # l2f would read the first four and ignore the rest
    body = flu_body(source)
    note_lost_yaw_damping(source)
    flown_signals(source)  # for its note
    rising_s, falling_s = source.rising_and_falling_lags_s()
    source.note("An action a from -1 to 1 is the motor signal (a + 1) / 2.")
    dynamics = {
        "rotor_positions": body.positions_flu_m.tolist(),
        "rotor_thrust_directions": body.axes_flu.tolist(),
        "rotor_torque_directions": body.torque_directions_flu.tolist(),
        "rotor_thrust_coefficients": np.outer(
            body.strengths, source.value("thrust_curve")
        ).tolist(),
        "rotor_torque_constants": [body.torque_coefficient_m] * 4,
        "rotor_time_constants_rising": [rising_s] * 4,
        "rotor_time_constants_falling": [falling_s] * 4,
        "mass": body.mass_kg,
        "gravity": [0.0, 0.0, -GRAVITY_M_S2],
        "J": np.diag(body.inertia_kg_m2).tolist(),
        "J_inv": np.diag(1 / body.inertia_kg_m2).tolist(),
        "hovering_throttle_relative": source.hover_signal(),
        "action_limit": {"min": 0.0, "max": 1.0},
    }
    return json.dumps({"notes": source.notes, "dynamics": dynamics}, indent=2) + "\n"
