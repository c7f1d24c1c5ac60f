"""The simulated vehicle behind stock PX4's MAVLink: slow streams until asked, and parameters."""

from __future__ import annotations

import struct
from typing import Any

import numpy as np

from quad_sysid.mavlink import frames
from quad_sysid.simulation.simulator import STEP_US, Topics
from quad_sysid.simulation.writers import vehicle_parameters
from quad_sysid.vehicle import Vehicle, signal_from_command

DEFAULT_INTERVALS_US = {  # of a link in Onboard mode
    frames.HIGHRES_IMU: 20_000,
    frames.SERVO_OUTPUT_RAW: 100_000,
    frames.ESC_STATUS: 100_000,
    frames.ATTITUDE_QUATERNION: 20_000,
    frames.LOCAL_POSITION_NED: 33_333,
    frames.SYS_STATUS: 200_000,
}
OUTPUT_RANGE = (1100, 1900)
_HEARTBEAT_US = 1_000_000
_PARAMETERS_PER_STEP = 3


class MavlinkVehicle:
    """Bytes in, bytes out. `step` takes the simulator's messages, and so sets the pace."""

    def __init__(self, vehicle: Vehicle, system: int = 1) -> None:
        self._dialect = frames.dialect()
        self._link = self._dialect.MAVLink(None, system, frames.AUTOPILOT_COMPONENT)
        self._link.robust_parsing = True
        self._vehicle, self._system = vehicle, system
        self.parameters = vehicle_parameters(vehicle) | {"IMU_INTEG_RATE": 10**6 // STEP_US}
        for channel in range(1, len(vehicle.rotors) + 1):
            values = {"FUNC": 100 + channel, "MIN": OUTPUT_RANGE[0], "MAX": OUTPUT_RANGE[1]}
            self.parameters |= {f"PWM_MAIN_{key}{channel}": v for key, v in values.items()}
        self.heard: list[Any] = []  # every message received
        self.reboot()

    def reboot(self) -> None:
        """Forget the requested rates and what was still to be sent."""
        self.intervals_us = dict(DEFAULT_INTERVALS_US)
        self._unsent: list[int] = []
        self._answers: list[Any] = []
        self._sent_us: dict[int, int] = {}

    def set_parameter(self, name: str, value: float) -> None:
        """Change a parameter, and announce it as PX4 does."""
        self.parameters[name] = value
        self._unsent.append(list(self.parameters).index(name))

    def receive(self, data: bytes) -> None:
        """Take in requests."""
        for message in self._link.parse_buffer(data) or ():
            self.heard.append(message)
            if getattr(message, "target_system", None) != self._system:
                continue
            if message.get_type() == "PARAM_REQUEST_LIST":
                self._unsent = list(range(len(self.parameters)))
            elif message.get_type() == "PARAM_REQUEST_READ":
                self._unsent.append(message.param_index)
            elif message.get_type() == "COMMAND_LONG":
                self._command(message)

    def step(self, topics: Topics) -> list[bytes]:
        """The frames that go out with one step's messages."""
        imu, link = topics["sensor_combined"], self._link
        now_us = int(imu["timestamp"])
        messages, self._answers = self._answers, []
        if self._is_due(frames.HEARTBEAT, _HEARTBEAT_US, now_us):
            quadrotor = self._dialect.MAV_TYPE_QUADROTOR
            messages.append(link.heartbeat_encode(quadrotor, frames.AUTOPILOT_PX4, 0, 0, 4))
        if self._is_due(frames.HIGHRES_IMU, self.intervals_us[frames.HIGHRES_IMU], now_us):
            sensors = (*imu["accelerometer_m_s2"], *imu["gyro_rad"])
            messages.append(link.highres_imu_encode(now_us, *sensors, *[0.0] * 7, 63))
        interval_us = self.intervals_us[frames.SERVO_OUTPUT_RAW]
        if "actuator_motors" in topics and self._is_due(
            frames.SERVO_OUTPUT_RAW, interval_us, now_us
        ):
            outputs = self._outputs(topics["actuator_motors"]["control"])
            messages.append(link.servo_output_raw_encode(now_us % 2**32, 0, *outputs))
        messages += map(self._parameter, self._unsent[:_PARAMETERS_PER_STEP])
        del self._unsent[:_PARAMETERS_PER_STEP]
        return [self._packed(message) for message in messages]

    def _command(self, message: Any) -> None:
        stream = int(message.param1)
        if message.command == self._dialect.MAV_CMD_SET_MESSAGE_INTERVAL:
            self.intervals_us[stream] = int(message.param2) or DEFAULT_INTERVALS_US.get(stream, -1)
        elif message.command == self._dialect.MAV_CMD_GET_MESSAGE_INTERVAL:
            interval_us = self.intervals_us.get(stream, -1)
            self._answers.append(self._link.message_interval_encode(stream, interval_us))

    def _is_due(self, stream: int, interval_us: int, now_us: int) -> bool:
        if interval_us < 0 or now_us - self._sent_us.get(stream, -interval_us) < interval_us:
            return False
        self._sent_us[stream] = now_us
        return True

    def _outputs(self, control: np.ndarray) -> list[int]:
        count, (low, high) = len(self._vehicle.rotors), OUTPUT_RANGE
        signals = signal_from_command(control[:count], self._vehicle.thrust_model_factor or 0.0)
        return [round(low + (high - low) * signal) for signal in signals] + [0] * (16 - count)

    def _parameter(self, index: int) -> Any:
        name, value = list(self.parameters.items())[index]
        kind = self._dialect.MAV_PARAM_TYPE_REAL32
        if isinstance(value, int):
            kind, (value,) = (
                self._dialect.MAV_PARAM_TYPE_INT32,
                struct.unpack("<f", struct.pack("<i", value)),
            )
        return self._link.param_value_encode(
            name.encode(), value, kind, len(self.parameters), index
        )

    def _packed(self, message: Any) -> bytes:
        self._link.seq = (self._link.seq + 1) % 256
        return bytes(message.pack(self._link))
