"""The simulated vehicle with PX4's flight modes: it takes off, holds, and accepts offboard."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from quad_sysid.px4 import modes
from quad_sysid.simulation.body import X500, SimulatedVehicle
from quad_sysid.simulation.plans import HOVER, TAKE_OFF_S
from quad_sysid.simulation.simulator import OFFBOARD_LOSS_S, STEP_S, Simulator, Topics

_HOLD_FROM_S = 4.5  # the take-off is over
_HOLD_POINT_M = (0.0, 0.0, -3.0)
_STATUS_PERIOD_S = 0.5
_STEPS_PER_ODOMETRY = 5
_CHARGE = 0.8


class CommandedVehicle:
    """Messages of /fmu/in go to `hear`, and those of /fmu/out come from `step`."""

    def __init__(self, body: SimulatedVehicle = X500, seed: int = 0) -> None:
        self.simulator = Simulator(body, seed, HOVER, ("battery_status",))
        self.mode, self.failsafe = modes.TAKEOFF, False
        self._motors, self._direct = len(body.vehicle.rotors), False
        self._heartbeat_s, self._status_due_s = -math.inf, 0.0
        self._commands: np.ndarray | None = None

    def hear(self, topic: str, fields: Mapping[str, Any]) -> None:
        """Take in a message."""
        now_s, offboard = self.simulator.time_s, self.mode == modes.OFFBOARD
        if topic == "offboard_control_mode":
            self._heartbeat_s, self._direct = now_s, bool(fields.get("direct_actuator"))
        elif topic == "trajectory_setpoint" and offboard:
            self.simulator.autopilot.setpoint = fields
        elif topic == "actuator_motors" and offboard and self._direct:
            self._commands = np.array(fields["control"][: self._motors], dtype=float)
        elif topic == "vehicle_command" and fields["command"] == modes.SET_MODE:
            asked = tuple(fields[f"param{number}"] for number in (1, 2, 3))
            for mode, parameters in modes.MODE_PARAMETERS.items():
                if asked == parameters and (mode != modes.OFFBOARD or self._has_heartbeat()):
                    self.switch_to(mode)

    def switch_to(self, mode: int, failsafe: bool = False, position_m: Any = None) -> None:
        """As by the pilot's switch. The vehicle holds `position_m`, or else where it is."""
        self.mode, self.failsafe, self._status_due_s, self._commands = mode, failsafe, 0.0, None
        self.simulator.release()
        self.simulator.autopilot.setpoint = {
            "position": np.array(position_m or self.simulator.odometry()["position"]),
            "velocity": np.zeros(3),
            "acceleration": np.zeros(3),
            "yaw": math.nan,
            "yawspeed": 0.0,
        }

    def step(self) -> Topics:
        """Advance by one control period."""
        simulator = self.simulator
        if self.mode == modes.TAKEOFF and simulator.time_s >= _HOLD_FROM_S:
            self.switch_to(modes.HOLD, position_m=_HOLD_POINT_M)
        elif self.mode == modes.OFFBOARD and not self._has_heartbeat():
            self.switch_to(modes.POSITION, failsafe=True)
        messages, self._commands = simulator.step(self._commands), None
        if not round(simulator.time_s / STEP_S) % _STEPS_PER_ODOMETRY:
            messages["vehicle_odometry"] = simulator.odometry()
        if "battery_status" in messages:
            messages["battery_status"]["remaining"] = _CHARGE
        if "vehicle_control_mode" in messages:
            offboard = self.mode == modes.OFFBOARD
            messages["vehicle_control_mode"]["flag_control_offboard_enabled"] = offboard
        if simulator.time_s >= self._status_due_s:
            self._status_due_s = simulator.time_s + _STATUS_PERIOD_S
            messages["vehicle_status"] = {
                "timestamp": messages["sensor_combined"]["timestamp"],
                "arming_state": modes.ARMED if simulator.time_s > TAKE_OFF_S / 2 else 1,
                "nav_state": self.mode,
                "failsafe": self.failsafe,
                "system_id": 1,
            }
        return messages

    def _has_heartbeat(self) -> bool:
        return self.simulator.time_s - self._heartbeat_s < OFFBOARD_LOSS_S
