"""A stabilising cascade. Its rate loop runs on the noisy gyro, as a real one does."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from quad_sysid.simulation.body import SimulatedVehicle
from quad_sysid.simulation.plans import TAKE_OFF_S, Plan
from quad_sysid.simulation.position_hold import PositionHold
from quad_sysid.vehicle import GRAVITY_M_S2

_HEIGHT_M = 3.0
_SPOOL_S = 1.0
_LANDING_SPEED_M_S = 0.7


class Autopilot:
    """Flies a plan at a fixed height, until it is given a setpoint."""

    def __init__(self, body: SimulatedVehicle, plan: Plan, step_s: float) -> None:
        self._body, self._plan, self._step_s = body, plan, step_s
        self._allocation = np.linalg.pinv(body.rotor_effects()[2:])
        gain_1_s = min(0.5 / (body.truth()["motor_lag"] + 0.01), 14.0)
        self._rate_gains = np.array(body.inertia_kg_m2) * [gain_1_s, gain_1_s, 3.0]
        self._tilt_gain_1_s = gain_1_s / 3
        self._trim_n_m, self._trim_m_s2, self._spool = np.zeros(3), 0.0, 0.0
        self._max_yaw_n_m = 0.22 * body.vehicle.mass * GRAVITY_M_S2 * body.torque_coefficient_m
        self.setpoint: Mapping[str, Any] | None = None  # fields of trajectory_setpoint
        self._hold: PositionHold | None = None

    def motor_signals(
        self,
        time_s: float,
        position: np.ndarray,
        velocity: np.ndarray,
        to_world: np.ndarray,
        gyro: np.ndarray,
    ) -> np.ndarray:
        """Signals from 0 to 1; `position` and `velocity` are NED, and `gyro` is FRD."""
        if self.setpoint is not None:
            self._hold = self._hold or PositionHold(self._body, self._step_s, self._trim_n_m)
            return self._mix(*self._hold.wrench(self.setpoint, position, velocity, to_world, gyro))
        down_m = position[2]
        load_g, *rates = self._plan.sticks(time_s)
        landing = self._plan.landing[0] <= time_s < self._plan.landing[1]
        idling = time_s < TAKE_OFF_S or (landing and down_m >= 0)
        spool = self._spool + (-1 if idling else 1) * self._step_s / _SPOOL_S
        self._spool = spool = min(max(spool, 0.0), 1.0)
        climb_m_s = -_LANDING_SPEED_M_S if landing else min(_HEIGHT_M + down_m, 1.0)
        if down_m < 0:  # the integral carries a payload
            self._trim_m_s2 += 0.6 * self._step_s * (climb_m_s + velocity[2])
        lift_m_s2 = GRAVITY_M_S2 * (1 + load_g) + 1.5 * (climb_m_s + velocity[2]) + self._trim_m_s2
        thrust_n = spool * self._body.vehicle.mass * lift_m_s2 / max(to_world[2, 2], 0.7)
        # Lean against drift: the wanted down axis, seen from the body.
        down = np.array([0.04 * velocity[0], 0.04 * velocity[1], 1.0]) @ to_world
        error = np.array(rates) - gyro
        error[0] -= self._tilt_gain_1_s * down[1]
        error[1] += self._tilt_gain_1_s * down[0]
        torque_n_m = self._rate_gains * error
        if down_m < 0:
            self._trim_n_m += 0.6 * self._step_s * torque_n_m
        return self._mix(thrust_n, spool * (torque_n_m + self._trim_n_m))

    def _mix(self, thrust_n: float, torque_n_m: np.ndarray) -> np.ndarray:
        roll, pitch, yaw = torque_n_m.tolist()
        yaw = min(max(yaw, -self._max_yaw_n_m), self._max_yaw_n_m)
        k0, k1, k2 = self._body.thrust_curve_n
        above_idle_n = np.maximum(self._allocation @ [-thrust_n, roll, pitch, yaw] - k0, 0.0)
        return np.minimum((np.sqrt(k1**2 + 4 * k2 * above_idle_n) - k1) / (2 * k2), 1.0)
