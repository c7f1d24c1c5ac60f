"""The constants of other projects' PX4 controllers, each under that project's own names."""

from __future__ import annotations

from typing import Any

import numpy as np
import yaml

from quad_sysid.control.conversions import Conversions
from quad_sysid.errors import ResultError
from quad_sysid.export.flu_body import flu_body, upright_rotors
from quad_sysid.export.source import Source
from quad_sysid.export.thrust import fit_rotor_speeds, flown_signals, thrust_curve
from quad_sysid.vehicle import GRAVITY_M_S2, command_from_signal

_MIN_K3 = 0.01  # px4ctrl divides by it
_MIN_THRUST_M_S2 = 0.1  # rpg_mpc refuses 0
_PWM_RANGE_US = (1000, 2000)


def write(source: Source) -> str:
    """YAML, with a section for each controller."""
    source.value("thrust_curve")
    thrust = _Collective(source)
    per_newton, offset = thrust.line()
    mass_kg = source.usable.mass
    source.note(
        "px4_mpc has no parameters, so edit its source. mass, hover_thrust and max_thrust (N) are "
        "in multirotor_rate_model.py. thrust_scale and thrust_offset replace the 0.07 and the 0.0 "
        "in mpc_quadrotor.py."
    )
    source.note(
        "rpg_mpc's limits are in m/s^2, whatever its comments say. They, like px4_mpc's "
        "max_thrust, are the motors' own: narrow them to leave the rate loop some room."
    )
    sections = {
        "px4_mpc": {
            "mass": mass_kg,
            "hover_thrust": thrust.hover,
            "max_thrust": thrust.limits_n[1],
            "thrust_scale": per_newton,
            "thrust_offset": offset,
        },
        "mavros_controllers": {
            "normalizedthrust_constant": per_newton * mass_kg,
            "normalizedthrust_offset": offset,
        },
        "px4ctrl": {"mass": mass_kg, "thrust_model": _px4ctrl(source, thrust)},
        "rpg_mpc": {
            "min_thrust": max(thrust.limits_n[0] / mass_kg, _MIN_THRUST_M_S2),
            "max_thrust": thrust.limits_n[1] / mass_kg,
        },
    }
    try:
        sections["px4_offboard_lowlevel"] = {"uav_parameters": _offboard_lowlevel(source)}
    except ResultError:  # its text may be a user's, and so stays out of the file
        source.note(
            "px4_offboard_lowlevel is left out: it needs four upright rotors, with usable inertias "
            "and a usable torque_coefficient."
        )
    return source.comment() + yaml.safe_dump(_plain(sections), sort_keys=False)


class _Collective:
    """Collective thrust over PX4's normalised thrust setpoint, across the range that was flown."""

    def __init__(self, source: Source) -> None:
        self._source, convert = source, Conversions(source.usable)
        scale = source.model.details.get("battery_scale", 1.0)
        if scale is None:
            source.note(
                "MC_BAT_SCALE_EN was on, but its scale was not recorded. These constants hold with "
                "it off."
            )
        elif scale != 1:
            source.note(f"These constants allow for MC_BAT_SCALE_EN, at the {scale:.3g} flown.")
        commands = command_from_signal(flown_signals(source), source.usable.thrust_model_factor)
        self.weight_n = source.usable.mass * GRAVITY_M_S2
        self.hover = convert.thrust_setpoint(self.weight_n) / (scale or 1.0)
        self.setpoints = commands / (scale or 1.0)
        self.thrusts_n = np.array([convert.collective_thrust_n(entry) for entry in commands])
        self.limits_n = convert.collective_thrust_n(0.0), convert.collective_thrust_n(1.0)
        if not self.limits_n[0] < self.weight_n < self.limits_n[1]:
            raise ResultError("thrust_curve does not carry the weight. Identify the flight again.")

    def line(self) -> tuple[float, float]:
        """The best slope and offset of setpoint over newtons that hold in hover."""
        above_n = self.thrusts_n - self.weight_n
        slope = above_n @ (self.setpoints - self.hover) / (above_n @ above_n)
        fitted_n = self.weight_n + (self.setpoints - self.hover) / slope
        self.note_error("The straight line of px4_mpc and mavros_controllers", fitted_n)
        return slope, self.hover - slope * self.weight_n

    def note_error(self, what: str, fitted_n: np.ndarray) -> None:
        """State how far a controller's own kind of curve is from the model's."""
        error = np.abs(fitted_n - self.thrusts_n).max() / self.weight_n
        self._source.note(
            f"{what} is exact in hover, and off by up to {error:.1%} of the weight over that range."
        )


def _px4ctrl(source: Source, thrust: _Collective) -> dict[str, float]:
    """Newtons = K1 volts^K2 (K3 u^2 + (1 - K3) u)."""
    shares = np.linspace(_MIN_K3, 1.0, 100)
    in_hover = thrust.hover + shares * (thrust.hover**2 - thrust.hover)
    shapes = thrust.setpoints + np.outer(shares, thrust.setpoints**2 - thrust.setpoints)
    fitted_n = thrust.weight_n * shapes / in_hover[:, None]
    best = ((fitted_n - thrust.thrusts_n) ** 2).sum(axis=1).argmin()
    thrust.note_error("px4ctrl's curve", fitted_n[best])
    voltage_v, exponent = source.usable.battery_voltage, source.usable.voltage_exponent
    if not (voltage_v and exponent) or source.model.details.get("battery_scale", 1.0) not in (
        1,
        None,
    ):
        voltage_v, exponent = 1.0, 0.0
        source.note("px4ctrl's K2 is 0, so its thrust does not follow the battery's voltage.")
    return {
        "K1": thrust.weight_n / in_hover[best] / voltage_v**exponent,
        "K2": exponent,
        "K3": shares[best],
        "hover_percentage": thrust.hover,
    }


def _offboard_lowlevel(source: Source) -> dict[str, Any]:
    """Its throttle is (x_2 speed^2 + x_1 speed + x_0 - PWM_MIN) / (PWM_MAX - PWM_MIN)."""
    source.require_four_rotors()
    body = flu_body(source)
    rotors, speeds = upright_rotors(source, body), fit_rotor_speeds(source)
    signals, (low_us, high_us) = flown_signals(source), _PWM_RANGE_US
    thrusts_n = np.maximum(thrust_curve(source).thrust_n(signals), 0.0)
    commands = command_from_signal(signals, source.usable.thrust_model_factor)
    speeds_rad_s = np.sqrt(thrusts_n / speeds.thrust_n_per_rad2_s2)
    pwm = np.polyfit(speeds_rad_s, low_us + (high_us - low_us) * commands, 2)
    forward_m, left_m = np.sqrt(np.mean(rotors.positions_flu_m[:, :2] ** 2, axis=0))
    source.note(
        "px4_offboard_lowlevel takes a square X, so its roll and pitch torques are off by "
        f"{abs(np.sqrt(forward_m / left_m) - 1):.0%} here. Its PWM_MIN and PWM_MAX only scale its "
        "coefficients: keep these, whatever your outputs' range."
    )
    return {
        "mass": body.mass_kg,
        "arm_length": np.sqrt(2 * forward_m * left_m),
        "num_of_arms": 4,
        "inertia": dict(zip("xyz", body.inertia_kg_m2, strict=True)),
        "moment_constant": rotors.torque_coefficient_m,
        "thrust_constant": rotors.strength * speeds.thrust_n_per_rad2_s2,
        "max_rotor_speed": round(speeds.max_rad_s),
        "omega_to_pwm_coefficient": dict(zip(("x_2", "x_1", "x_0"), pwm, strict=True)),
        "PWM_MIN": low_us,
        "PWM_MAX": high_us,
    }


def _plain(value: Any) -> Any:
    """Floats of six digits, which YAML can write. The controllers' integers stay integers."""
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    return value if isinstance(value, int) else float(f"{value:.6g}")
