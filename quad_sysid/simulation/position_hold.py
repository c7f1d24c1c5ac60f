"""A cascade like PX4's, from a trajectory_setpoint to thrust and torque, tuned for its vehicle."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from quad_sysid.simulation.body import SimulatedVehicle
from quad_sysid.vehicle import GRAVITY_M_S2, signal_from_command

_MAX_TILT_RAD = math.radians(45)
_DERIVATIVE_FILTER_S = 0.008
_YAW_GAIN_1_S, _YAW_RATE_GAIN_1_S = 2.0, 4.0


class PositionHold:
    """Position, velocity, attitude and rate loops. The last sees the noisy gyro."""

    def __init__(self, body: SimulatedVehicle, step_s: float, trim_n_m: np.ndarray) -> None:
        self._body, self._step_s, self._trim_n_m = body, step_s, trim_n_m.copy()
        # The derivative term halves the motors' time constant.
        delay_s = body.truth()["motor_lag"] - body.time_constant_s / 2 + 0.015
        rate_gain_1_s = min(0.5 / delay_s, 16.0)
        self._rate_gains_1_s = np.array([rate_gain_1_s, rate_gain_1_s, _YAW_RATE_GAIN_1_S])
        self._tilt_gain_1_s = min(rate_gain_1_s / 2.2, 6.5)
        lateral_1_s = min(self._tilt_gain_1_s / 2.2, 1.8)
        self._velocity_gains_1_s = np.array([lateral_1_s, lateral_1_s, 3.5])
        self._position_gains_1_s = np.array([lateral_1_s / 2.2, lateral_1_s / 2.2, 1.0])
        self._trim_m_s2 = np.zeros(3)
        self._slow_gyro: np.ndarray | None = None

    def wrench(
        self,
        setpoint: Mapping[str, Any],
        position: np.ndarray,
        velocity: np.ndarray,
        to_world: np.ndarray,
        gyro: np.ndarray,
    ) -> tuple[float, np.ndarray]:
        """Thrust in N and FRD torque in N m. NaN in the setpoint leaves that part free.

        The fields of a vehicle_rates_setpoint go straight to the rate loop.
        """
        if "thrust_body" in setpoint:
            vehicle = self._body.vehicle
            signal = signal_from_command(
                -setpoint["thrust_body"][2], vehicle.thrust_model_factor or 0
            )
            thrust_n = len(vehicle.rotors) * self._body.rotor_thrust_n(signal)
            return thrust_n, self._torque_n_m([setpoint[n] for n in ("roll", "pitch", "yaw")], gyro)
        wanted = setpoint["position"] - position, setpoint["velocity"], setpoint["acceleration"]
        offset_m, speed_m_s, push_m_s2 = np.where(np.isnan(wanted), 0.0, wanted)
        pull = self._velocity_gains_1_s * (
            self._position_gains_1_s * offset_m + speed_m_s - velocity
        )
        self._trim_m_s2 += 0.3 * self._step_s * pull
        north, east, down = (pull + self._trim_m_s2 + push_m_s2).tolist()
        # As in PX4, the tilt is that which would give the acceleration in hover.
        lean = np.array([-north, -east, 0.0]) / GRAVITY_M_S2
        lean *= min(1.0, math.tan(_MAX_TILT_RAD) / (math.hypot(*lean) + 1e-9))
        length = math.sqrt(1 + lean @ lean)
        axis = (lean + [0, 0, 1]) @ to_world / length
        heading_rad = math.atan2(to_world[1, 0], to_world[0, 0])
        error_rad = setpoint["yaw"] - heading_rad if math.isfinite(setpoint["yaw"]) else 0.0
        turn = _YAW_GAIN_1_S * math.remainder(error_rad, math.tau) + setpoint["yawspeed"]
        rates = self._tilt_gain_1_s * np.array([-axis[1], axis[0], 0.0]) + turn * to_world[2]
        thrust_n = self._body.vehicle.mass * max(GRAVITY_M_S2 - down, 1.0) * length
        return thrust_n, self._torque_n_m(rates, gyro)

    def _torque_n_m(self, rates: Any, gyro: np.ndarray) -> np.ndarray:
        slow = gyro if self._slow_gyro is None else self._slow_gyro
        change = (gyro - slow) / (_DERIVATIVE_FILTER_S + self._step_s)
        self._slow_gyro = slow + change * self._step_s
        torque_n_m = self._rate_gains_1_s * (rates - gyro) * self._body.inertia_kg_m2
        self._trim_n_m += 0.6 * self._step_s * torque_n_m
        torque_n_m[:2] = 2 * torque_n_m[:2] - change[:2] * self._body.inertia_kg_m2[:2]
        return torque_n_m + self._trim_n_m
