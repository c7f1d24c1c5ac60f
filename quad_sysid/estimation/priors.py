"""What is known of the coefficients before the data is seen."""

from __future__ import annotations

import numpy as np

from quad_sysid.estimation.dynamics import AXES, Coefficients, Dynamics, arm_length_m
from quad_sysid.vehicle import GRAVITY_M_S2, YAW_INERTIA_RATIO

Priors = dict[str, tuple[float, float]]  # mean and standard deviation, by coefficient


def initial_priors(dynamics: Dynamics, excited: np.ndarray) -> Priors:
    """Wide physical priors: they keep a weak fit finite, and decide no status."""
    vehicle, center = dynamics.vehicle, dynamics.curve_center
    hover_n = vehicle.mass * GRAVITY_M_S2 / len(vehicle.rotors)
    arm_m = arm_length_m(vehicle) + 1e-6
    gain = 1 / (0.2 * vehicle.mass * arm_m**2)
    priors = {
        "time_constant": (0.04, 0.1),
        "dead_time": (0.008, 0.02),
        "curve_0": (hover_n, hover_n),
        "curve_1": (1.5 * hover_n / center, hover_n / center),
        "curve_2": (0.6 * hover_n / center**2, hover_n / center**2),
    }
    priors["heave_damping"] = (0.0, 0.4)
    priors |= {f"imu_offset_{axis}": (0.0, 0.2 * min(arm_m, 0.3)) for axis in "xyz"}
    for channel, axis in enumerate(AXES, 1):
        if not excited[:, channel].any():
            continue
        priors[f"{axis}_gain"] = (0.0, 1e3 * gain)
        priors[f"{axis}_collective"] = (0.0, 1e2 * gain * arm_m)
        priors[f"{axis}_damping"] = (0.0, 1.0)
        priors[f"{axis}_gyroscopic"] = (0.0, 1.0)  # until `with_euler_priors` centres it
        if axis == "yaw":
            priors["yaw_rotor_acceleration"] = (0.0, 100.0)
        else:
            priors[f"{axis}_drag"] = (0.0, 2.5 / min(arm_m, 0.3))
    return with_euler_priors(priors, {})


def with_euler_priors(priors: Priors, coefficients: Coefficients) -> Priors:
    """Centre the gyroscopic terms on what Euler's equations give for the fitted gains."""
    roll, pitch = (coefficients.get(f"{axis}_gain", 0.0) for axis in ("roll", "pitch"))
    known = roll > 0 and pitch > 0
    xx, yy = float(np.clip(pitch / roll, 0.3, 3)) if known else 1.0, 1.0
    zz = YAW_INERTIA_RATIO * (xx + yy) / 2
    # In roll and pitch they are free to measure I_zz. In yaw the gains leave little open.
    euler = {
        "roll_gyroscopic": ((yy - zz) / xx, 0.4),
        "pitch_gyroscopic": ((zz - xx) / yy, 0.4),
        "yaw_gyroscopic": ((xx - yy) / zz, 0.01 + 0.15 * abs(xx - yy) / zz if known else 0.3),
    }
    return {name: euler.get(name, prior) for name, prior in priors.items()}
