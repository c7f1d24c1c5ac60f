"""The true values of a simulated vehicle, and of the air and sensors around it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from quad_sysid.vehicle import GRAVITY_M_S2, Rotor, Vehicle, command_from_signal


@dataclass(frozen=True)
class SimulatedVehicle:
    """The defaults are an X500's."""

    vehicle: Vehicle
    thrust_curve_n: tuple[float, float, float] = (0.1923, 2.18, 6.1763)
    inertia_kg_m2: tuple[float, float, float] = (0.0239, 0.0239, 0.044)
    torque_coefficient_m: float = 0.016
    time_constant_s: float = 0.04
    dead_time_s: float = 0.006
    center_of_mass_frd_m: tuple[float, float] = (0.0, 0.0)
    lag_asymmetry: float = 0.0  # T_m is this share shorter when rising, and longer when falling
    motor_strengths: tuple[float, ...] | None = None
    rotor_momentum_n_m_s: float = 0.0  # of one rotor at a signal of 1
    drag_1_s: tuple[float, float] = (0.25, 0.1)  # in the rotor plane, and along its normal
    drag_height_m: float = 0.0  # of the rotor plane above the centre of mass
    wind_m_s: float = 0.0  # from the north, with gusts
    imu_position_frd_m: tuple[float, float, float] = (0.0, 0.0, 0.0)  # from the centre of mass
    gyro_noise_rad_s: float = 0.005
    accelerometer_noise_m_s2: float = 0.15
    # The battery's voltage, as shares of `voltage_v`, at which the thrust curve holds.
    voltage_v: float = 15.0  # in hover, at the start
    voltage_dip: float = 0.0  # lost to the current of hover; it grows with the cube of the speed
    discharge_per_s: float = 0.0
    speed_governed: bool = False  # the ESCs hold the speed, whatever the voltage
    max_speed_rad_s: float = 1000.0
    # Effects that the estimator's model lacks.
    inflow_1_s: float = 0.0  # each rotor loses thrust as it moves along its axis; as heave damping
    coasting: float = 0.0  # unbraked, a rotor slows from hover at its speed over this many T_m
    turbulence: float = 0.0  # RMS share by which each rotor's thrust wanders
    battery_sag_per_s: float = 0.0  # share of thrust lost
    esc_time_constant_s: float = 0.0  # a second lag
    product_of_inertia: float = 0.0  # share of roll torque that acts in pitch, and the reverse

    def with_payload(self, share: float) -> SimulatedVehicle:
        """The vehicle with this share of its mass added, in a compact load at its centre."""
        xx, yy, zz = (entry * (1 + 0.3 * share) for entry in self.inertia_kg_m2)
        vehicle = replace(self.vehicle, mass=self.vehicle.mass * (1 + share))
        return replace(self, vehicle=vehicle, inertia_kg_m2=(xx, yy, zz))

    def rotor_thrust_n(self, signal: Any) -> Any:
        """The thrust curve."""
        k0, k1, k2 = self.thrust_curve_n
        return k0 + k1 * signal + k2 * signal**2

    def rotor_speed(self, signal: Any) -> Any:
        """As a share of the speed at full signal. It is linear in the signal, from an idle."""
        _, k1, k2 = self.thrust_curve_n
        return (k1 + 2 * k2 * signal) / (k1 + 2 * k2)

    @cached_property
    def hover_signal(self) -> float:
        """The signal that carries the weight."""
        k0, k1, k2 = self.thrust_curve_n
        share_n = self.vehicle.mass * GRAVITY_M_S2 / -self.vehicle.axes_frd[:, 2].sum()
        return float(np.roots([k2, k1, k0 - share_n]).max())

    def at_voltage(self, voltage_v: float) -> SimulatedVehicle:
        """The same vehicle, with its thrust curve stated for another voltage."""
        factor = 1.0 if self.speed_governed else (voltage_v / self.voltage_v) ** 2
        k0, k1, k2 = (factor * entry for entry in self.thrust_curve_n)
        return replace(self, thrust_curve_n=(k0, k1, k2), voltage_v=voltage_v)

    def rotor_effects(self) -> np.ndarray:
        """Force and torque about the centre of mass, FRD, per newton of each rotor; (6, rotors)."""
        axes = self.vehicle.axes_frd
        arms_m = self.vehicle.positions_frd_m - [*self.center_of_mass_frd_m, 0.0]
        reaction_m = -self.torque_coefficient_m * self.vehicle.spins[:, None] * axes
        return np.hstack([axes, np.cross(arms_m, axes) + reaction_m]).T

    def truth(self) -> dict[str, Any]:
        """True values under the result's parameter names."""
        return {
            "motor_time_constant": self.time_constant_s,
            "motor_dead_time": self.dead_time_s + self.esc_time_constant_s,
            "motor_lag": self.time_constant_s + self.dead_time_s + self.esc_time_constant_s,
            "thrust_curve": list(self.thrust_curve_n),
            "hover_command": command_from_signal(
                self.hover_signal, self.vehicle.thrust_model_factor or 0.0
            ),
            "inertia_xx": self.inertia_kg_m2[0],
            "inertia_yy": self.inertia_kg_m2[1],
            "inertia_zz": self.inertia_kg_m2[2],
            "yaw_ratio": self.inertia_kg_m2[2] / self.torque_coefficient_m,
            "torque_coefficient": self.torque_coefficient_m,
            "center_of_mass": list(self.center_of_mass_frd_m),
        }


X500 = SimulatedVehicle(
    Vehicle(
        2.064,
        tuple(
            Rotor((0.174 * x, 0.174 * y, 0.0), "ccw" if x == y else "cw")
            for x, y in ((1, 1), (-1, -1), (1, -1), (-1, 1))
        ),
    )
)
