"""The simulated vehicle with PX4's flight modes, which it grants, refuses and loses as PX4 does."""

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
_LANDING_M_S = (0.0, 0.0, 0.7)
_STATUS_PERIOD_S = 0.5
_STEPS_PER_ODOMETRY = 5
_CHARGE = 0.8
_LEVELS = ("position", "velocity", "body_rate", "direct_actuator")  # the first that is set counts
_LEVELS_BY_TOPIC = {"trajectory_setpoint": _LEVELS[:2], "vehicle_rates_setpoint": ("body_rate",)}
_STICK_MODES = (modes.MANUAL, modes.STABILIZED, modes.ALTITUDE, modes.POSITION, modes.POSITION_SLOW)
_GLOBAL_MODES = (modes.HOLD, modes.MISSION, modes.RETURN)


class CommandedVehicle:
    """Messages of /fmu/in go to `hear`, and those of /fmu/out come from `step`.

    `mode` is the one that it flies in. In a failsafe it differs from `intended_mode`, to which the
    vehicle returns by itself as soon as it can.
    """

    def __init__(
        self, body: SimulatedVehicle = X500, seed: int = 0, gnss: bool = True, sticks: bool = True
    ) -> None:
        """Without `gnss` it flies by motion capture. Without `sticks` no transmitter is on."""
        self.simulator = Simulator(body, seed, HOVER, ("battery_status",))
        self.gnss, self.sticks = gnss, sticks
        self.offboard_loss_s = OFFBOARD_LOSS_S
        self.mode = self.intended_mode = modes.TAKEOFF
        self.failsafe = False
        self.rescue: int | None = None  # the mode of another failsafe, such as a low battery's
        self.level = ""  # in offboard; PX4 takes it from the heartbeat only as it sends its status
        self._motors, self._heard_level = len(body.vehicle.rotors), ""
        self._heartbeat_s, self._status_due_s = -math.inf, 0.0
        self._commands: np.ndarray | None = None

    @property
    def armed(self) -> bool:
        return self.simulator.time_s > TAKE_OFF_S / 2

    def hear(self, topic: str, fields: Mapping[str, Any]) -> None:
        """Take in a message."""
        if topic == "offboard_control_mode":
            now_us = self.simulator.odometry()["timestamp"]
            age_us = max(now_us - (fields.get("timestamp") or now_us), 0)
            self._heartbeat_s = self.simulator.time_s - age_us / 1e6
            self._heard_level = next((level for level in _LEVELS if fields.get(level)), "")
        elif self.level in _LEVELS_BY_TOPIC.get(topic, ()):
            self.simulator.autopilot.setpoint = fields
        elif topic == "actuator_motors" and self.level == "direct_actuator":
            self._commands = np.array(fields["control"][: self._motors], dtype=float)
        elif topic == "vehicle_command" and fields["command"] == modes.SET_MODE:
            asked = tuple(fields[f"param{number}"] for number in (1, 2, 3))
            for mode, parameters in modes.MODE_PARAMETERS.items():
                if asked == parameters:
                    self.switch_to(mode)

    def switch_to(self, mode: int) -> None:
        """As by the pilot's switch, or by a command. If it is granted, it ends a failsafe."""
        self._status_due_s = 0.0
        if self._can_run(mode):
            self.intended_mode, self.rescue = mode, None

    def step(self) -> Topics:
        """Advance by one control period."""
        simulator = self.simulator
        if self.mode == modes.TAKEOFF and round((simulator.time_s - _HOLD_FROM_S) / STEP_S) == 0:
            self.switch_to(modes.HOLD if self.gnss else modes.POSITION)
            self.mode = self.intended_mode
            self._hold(np.array(_HOLD_POINT_M))
        if (mode := self._mode_to_fly()) != self.mode:
            self.mode, self._status_due_s = mode, 0.0
            self._hold(simulator.odometry()["position"])
        self.failsafe = self.mode != self.intended_mode
        status_is_due = simulator.time_s >= self._status_due_s
        level = self._heard_level if self.mode == modes.OFFBOARD else ""
        if status_is_due and level != self.level:
            self.level = level
            self._hold(simulator.odometry()["position"])
        messages, self._commands = simulator.step(self._commands), None
        if not round(simulator.time_s / STEP_S) % _STEPS_PER_ODOMETRY:
            messages["vehicle_odometry"] = simulator.odometry()
        if "battery_status" in messages:
            messages["battery_status"]["remaining"] = _CHARGE
        messages.pop("vehicle_control_mode", None)
        if status_is_due:
            self._status_due_s = simulator.time_s + _STATUS_PERIOD_S
            stamp = {"timestamp": messages["sensor_combined"]["timestamp"]}
            messages |= {topic: stamp | fields for topic, fields in self._status().items()}
        return messages

    def _can_run(self, mode: int) -> bool:
        if mode == modes.OFFBOARD:
            return self.simulator.time_s - self._heartbeat_s < self.offboard_loss_s
        if mode in _STICK_MODES:
            return self.sticks
        return self.gnss or mode not in _GLOBAL_MODES

    def _mode_to_fly(self) -> int:
        if self.rescue is not None:
            return self.rescue
        choices = (self.intended_mode, modes.POSITION, modes.RETURN, modes.LAND)
        return next(filter(self._can_run, choices))

    def _hold(self, position_m: np.ndarray) -> None:
        """PX4's own loops take over."""
        landing, self._commands = self.mode == modes.LAND, None
        self.simulator.release()
        self.simulator.autopilot.setpoint = {
            "position": np.append(position_m[:2], math.nan) if landing else position_m,
            "velocity": np.array(_LANDING_M_S) if landing else np.zeros(3),
            "acceleration": np.zeros(3),
            "yaw": math.nan,
            "yawspeed": 0.0,
        }

    def _status(self) -> Topics:
        return {
            "vehicle_control_mode": {
                "flag_control_offboard_enabled": self.mode == modes.OFFBOARD,
                "flag_control_velocity_enabled": self.level not in _LEVELS[2:],
                "control_loops": np.full(8, self.level != "direct_actuator", dtype=np.uint8),
            },
            "vehicle_status": {
                "arming_state": modes.ARMED if self.armed else modes.DISARMED,
                "nav_state": self.mode,
                "nav_state_user_intention": self.intended_mode,
                "failsafe": self.failsafe,
                "system_id": 1,
            },
            "failsafe_flags": {
                "global_position_invalid": not self.gnss,
                "manual_control_signal_lost": not self.sticks,
                "offboard_control_signal_lost": not self._can_run(modes.OFFBOARD),
            },
        }
