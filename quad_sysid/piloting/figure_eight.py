"""Flies a figure-eight with the MPC, from odometry to PX4's setpoints."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from quad_sysid.control.ode import ATTITUDE, POSITION
from quad_sysid.control.values import MOTORS, Values
from quad_sysid.physics.motor import Motor
from quad_sysid.piloting.mpc import HORIZON_S, Mpc, Reference
from quad_sysid.piloting.vehicle_state import ODOMETRY_FIELDS
from quad_sysid.vehicle import Vehicle

PERIOD_S = 0.02  # the step that the MPC is tuned for
LAP_S = 6.0
_EXTENTS_M = np.array([3.0, 1.25, 0.2])  # north, east and down
_CYCLES_PER_LAP = np.array([1, 2, 2])
_HEADING_SWING_RAD = 0.4
_RUN_UP_S = 1.5
_MAX_STEP_S = 0.1  # between stamps; a longer or a backward one is a jump of the bridge's clock


class FigureEight:
    """The figure is centred on the place and heading of the first odometry."""

    def __init__(self, vehicle: Vehicle, values: Values, level: str = MOTORS) -> None:
        self._mpc, self._values = Mpc(vehicle, values, level), values
        self._previous_s: float | None = None
        self._lagged = self._sent = self._mpc.drive.hover
        self.error_m = 0.0  # from the figure, at the latest odometry

    def set_values(self, values: Values) -> None:
        """Fly on with another model."""
        self._values = values
        self._mpc.set_values(values)

    def restart(self) -> None:
        """Centre a new figure on the next odometry."""
        self._previous_s = None

    def commands(self, odometry: Mapping[str, Any]) -> np.ndarray:
        """What `Drive.for_px4` gives, from the fields of vehicle_odometry in NED."""
        time_s = odometry["timestamp_sample"] / 1e6
        body = np.concatenate([odometry[part] for part in ODOMETRY_FIELDS], dtype=float)
        if self._previous_s is None:
            self._begin(body)
        else:
            step_s = time_s - self._previous_s
            step_s = step_s if 0 <= step_s < _MAX_STEP_S else PERIOD_S
            self._elapsed_s += step_s
            # The rotors are not measured, so they are predicted from the commands sent.
            motor = Motor(self._values["motor_lag"])
            self._lagged = motor.signal_after(self._lagged, self._sent, step_s)
        self._previous_s, elapsed_s = time_s, self._elapsed_s
        target_m = self._reference(np.array([elapsed_s])).position_m[0]
        self.error_m = float(np.linalg.norm(body[POSITION] - target_m))
        state = np.append(body, self._lagged)
        inputs = self._mpc.step(state, self._reference(elapsed_s + HORIZON_S))
        self._sent = inputs[: len(self._lagged)]
        return self._mpc.drive.for_px4(inputs)

    def _begin(self, body: np.ndarray) -> None:
        self._elapsed_s, self._center_m = 0.0, body[POSITION]
        self._heading_rad = 2 * np.arctan2(body[ATTITUDE][3], body[ATTITUDE][0])
        self._lagged = self._sent = self._mpc.drive.hover
        self._mpc.restart(np.append(body, self._lagged))

    def _reference(self, elapsed_s: np.ndarray) -> Reference:
        run_up = np.tanh(elapsed_s / _RUN_UP_S)
        phase = 2 * np.pi / LAP_S * (elapsed_s - _RUN_UP_S * run_up)
        angles = np.outer(phase, _CYCLES_PER_LAP)
        speeds = np.outer(2 * np.pi / LAP_S * run_up**2, _CYCLES_PER_LAP)
        return Reference(
            self._center_m + _EXTENTS_M * np.sin(angles),
            _EXTENTS_M * np.cos(angles) * speeds,
            self._heading_rad + _HEADING_SWING_RAD * np.sin(phase),
        )
