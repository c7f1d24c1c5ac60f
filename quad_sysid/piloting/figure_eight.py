"""Flies a figure-eight with the MPC, from odometry to PX4's setpoints."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from quad_sysid.control.ode import ATTITUDE, BODY_RATE, POSITION, VELOCITY
from quad_sysid.control.values import MOTORS, Values
from quad_sysid.piloting.mpc import HORIZON_S, Mpc, Reference
from quad_sysid.piloting.vehicle_state import ODOMETRY_FIELDS
from quad_sysid.vehicle import Vehicle

PERIOD_S = 0.02  # the step that the MPC is tuned for
LAP_S = 6.0
# Late commands make the loop ring. That shows in the rates long before it does in the tilt.
MAX_RATE_ERROR_DEG_S = 100.0
_RATE_MEMORY_S = 0.1  # over which the errors of single steps add up
_EXTENTS_M = np.array([3.0, 1.25, 0.2])  # north, east and down
_CYCLES_PER_LAP = np.array([1, 2, 2])
_HEADING_SWING_RAD = 0.4
_RUN_UP_S = 1.5
_CLOCK_JUMP_S = 0.1  # by which a step of the stamps may exceed the time that was waited


class FigureEight:
    """The figure is centred on the place and heading of the first odometry."""

    def __init__(self, vehicle: Vehicle, values: Values, level: str = MOTORS) -> None:
        self._mpc = Mpc(vehicle, values, level)
        self._previous_s: float | None = None
        self._state = self._sent = np.zeros(0)
        self.error_m = 0.0  # from the figure, at the latest odometry
        self.rate_error_rad_s = np.zeros(3)  # from the body rates that the commands predict

    def set_values(self, values: Values) -> None:
        """Fly on with another model."""
        self._mpc.set_values(values)

    def restart(self) -> None:
        """Centre a new figure on the next odometry."""
        self._previous_s = None

    def commands(self, odometry: Mapping[str, Any], waited_s: float = PERIOD_S) -> np.ndarray:
        """What `Drive.for_px4` gives, from the fields of vehicle_odometry in NED.

        `waited_s`, since the last call, tells a gap in the odometry from a jump of its clock.
        """
        time_s = odometry["timestamp_sample"] / 1e6
        body = np.concatenate([odometry[part] for part in ODOMETRY_FIELDS], dtype=float)
        if self._previous_s is None:
            self._begin(body)
        else:
            step_s = time_s - self._previous_s
            step_s = step_s if 0 <= step_s < waited_s + _CLOCK_JUMP_S else PERIOD_S
            self._elapsed_s += step_s
            predicted = self._mpc.predicted(self._state, self._sent, step_s)
            self._state = np.append(body, predicted[len(body) :])  # the rotors are not measured
            self.rate_error_rad_s *= np.exp(-step_s / _RATE_MEMORY_S)
            self.rate_error_rad_s += body[BODY_RATE] - predicted[BODY_RATE]
        self._previous_s, elapsed_s = time_s, self._elapsed_s
        target_m = self._reference(np.array([elapsed_s])).position_m[0]
        self.error_m = float(np.linalg.norm(body[POSITION] - target_m))
        self._sent = self._mpc.step(self._state, self._reference(elapsed_s + HORIZON_S))
        return self._mpc.drive.for_px4(self._sent)

    def _begin(self, body: np.ndarray) -> None:
        self._elapsed_s, self._center_m, self._drift_m_s = 0.0, body[POSITION], body[VELOCITY]
        self._heading_rad = 2 * np.arctan2(body[ATTITUDE][3], body[ATTITUDE][0])
        self._state, self.rate_error_rad_s = np.append(body, self._mpc.drive.hover), np.zeros(3)
        self._mpc.restart(self._state)

    def _reference(self, elapsed_s: np.ndarray) -> Reference:
        run_up = np.tanh(elapsed_s / _RUN_UP_S)
        phase = 2 * np.pi / LAP_S * (elapsed_s - _RUN_UP_S * run_up)
        angles = np.outer(phase, _CYCLES_PER_LAP)
        speeds = np.outer(2 * np.pi / LAP_S * run_up**2, _CYCLES_PER_LAP)
        # To stop the hover's drift at once would take a jerk.
        drift_m_s = np.outer(np.exp(-elapsed_s / _RUN_UP_S), self._drift_m_s)
        return Reference(
            self._center_m + _EXTENTS_M * np.sin(angles) + drift_m_s * elapsed_s[:, None],
            _EXTENTS_M * np.cos(angles) * speeds + drift_m_s * (1 - elapsed_s[:, None] / _RUN_UP_S),
            self._heading_rad + _HEADING_SWING_RAD * np.sin(phase),
        )
