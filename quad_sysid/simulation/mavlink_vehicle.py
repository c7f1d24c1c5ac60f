"""The simulated vehicle behind stock PX4's MAVLink: slow streams until asked, and parameters."""

from __future__ import annotations

import math
import re
import struct
from collections import Counter
from typing import Any

import numpy as np

from quad_sysid.mavlink import frames
from quad_sysid.mavlink.frames import dialect
from quad_sysid.px4 import modes
from quad_sysid.simulation.board import PWM_RANGE, Board
from quad_sysid.simulation.mavlink_state import commander_inputs, state_message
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
RADIO_INTERVALS_US = {frames.ATTITUDE: 20_000, frames.SERVO_OUTPUT_RAW: 1_000_000}
SECOND_PORT = -frames.SERVO_OUTPUT_RAW  # as a key of the intervals: no command reaches it
OUTPUT_RANGE = PWM_RANGE
_HEARTBEAT_US = 1_000_000
_PARAMETERS_PER_STEP = 3
_VERSION = 0x011100FF  # 1.17.0
_SIZES_BYTES = {frames.HIGHRES_IMU: 75, frames.ATTITUDE: 40, frames.ODOMETRY: 245}
_USUAL_SIZE_BYTES, _MIN_RATE_SHARE = 49, 0.05
_STREAM_COMMAND = re.compile(r"mavlink stream (-\w \S+) -s SERVO_OUTPUT_RAW_1(?: -r (\d+))?\n")


class MavlinkVehicle:
    """Bytes in, bytes out. `step` takes the simulator's messages, and so sets the pace."""

    def __init__(
        self,
        vehicle: Vehicle,
        system: int = 1,
        board: Board | None = None,
        device: str = "-d /dev/ttyACM0",
        bytes_per_s: float = math.inf,
        default_intervals_us: dict[int, int] = DEFAULT_INTERVALS_US,
    ) -> None:
        """`device` is this link's name in PX4's shell, and `bytes_per_s` its MAV_n_RATE."""
        self._link = dialect().MAVLink(None, system, frames.AUTOPILOT_COMPONENT)
        self._link.robust_parsing = True
        self._vehicle, self._system, self._board = vehicle, system, board or Board()
        self._device, self._defaults_us = device, default_intervals_us
        self.bytes_per_s = bytes_per_s
        self.parameters = vehicle_parameters(vehicle) | {"IMU_INTEG_RATE": 10**6 // STEP_US}
        self.parameters |= self._board.parameters(len(vehicle.rotors))
        self.heard: list[Any] = []  # every message received
        self.inputs: list[tuple[str, dict[str, Any]]] = []  # for a commander to take
        self.sent = Counter[int]()  # by stream
        self._latest: Topics = {}
        self.reboot()

    def reboot(self) -> None:
        """Forget the requested rates and what was still to be sent."""
        self.intervals_us = dict(self._defaults_us)
        self._unsent: list[int] = []
        self._answers: list[Any] = []
        self._due_us: dict[int, float] = {}
        self._mode_is_news = False

    def set_parameter(self, name: str, value: float) -> None:
        """Change a parameter, and announce it as PX4 does."""
        self.parameters[name] = value
        self._unsent.append(list(self.parameters).index(name))

    def receive(self, data: bytes) -> None:
        """Take in requests."""
        for message in self._link.parse_buffer(data) or ():
            self.heard.append(message)
            if message.get_type() == "SERIAL_CONTROL":
                self._shell(bytes(message.data[: message.count]).decode())
            if getattr(message, "target_system", None) != self._system:
                continue
            mode = self._latest.get("vehicle_status", {}).get("nav_state")
            self.inputs += commander_inputs(message, mode == modes.OFFBOARD)
            if message.get_type() == "PARAM_REQUEST_LIST":
                self._unsent = list(range(len(self.parameters)))
            elif message.get_type() == "PARAM_REQUEST_READ":
                self._unsent.append(message.param_index)
            elif message.get_type() == "COMMAND_LONG":
                self._command(message)

    def step(self, topics: Topics) -> list[bytes]:
        """The frames that go out with one step's messages."""
        self._latest |= topics
        self._mode_is_news |= "vehicle_status" in topics
        now_us = int(topics["sensor_combined"]["timestamp"])
        messages, self._answers = self._answers, []
        share = self._rate_share()
        intervals_us = {stream: us / share for stream, us in self.intervals_us.items() if us > 0}
        for stream, interval_us in {frames.HEARTBEAT: _HEARTBEAT_US, **intervals_us}.items():
            due_us = self._due_us.get(stream, now_us)
            waiting = 0 < due_us - now_us <= interval_us
            if not waiting and (message := self._stream_message(stream, topics, now_us)):
                behind = 0 <= now_us - due_us < interval_us
                self._due_us[stream] = (due_us if behind else now_us) + interval_us
                self.sent[stream] += 1
                messages.append(message)
        messages += map(self._parameter, self._unsent[:_PARAMETERS_PER_STEP])
        del self._unsent[:_PARAMETERS_PER_STEP]
        return [self._packed(message) for message in messages]

    def _rate_share(self) -> float:
        """PX4 scales all streams down together, when they exceed the link's rate."""
        wanted_b_s = sum(
            1e6 * _SIZES_BYTES.get(stream, _USUAL_SIZE_BYTES) / interval_us
            for stream, interval_us in self.intervals_us.items()
            if interval_us > 0
        )
        return min(max(self.bytes_per_s / max(wanted_b_s, 1.0), _MIN_RATE_SHARE), 1.0)

    def _stream_message(self, stream: int, topics: Topics, now_us: int) -> Any:
        if stream == frames.HIGHRES_IMU:
            imu = topics["sensor_combined"]
            sensors = (*imu["accelerometer_m_s2"], *imu["gyro_rad"])
            return self._link.highres_imu_encode(now_us, *sensors, *[0.0] * 7, 63)
        if stream in (frames.SERVO_OUTPUT_RAW, SECOND_PORT):
            if "actuator_motors" not in topics:
                return None
            port, control = int(stream == SECOND_PORT), topics["actuator_motors"]["control"]
            outputs = self._board.outputs(self._signals(control), port)
            return (
                self._link.servo_output_raw_encode(now_us % 2**32, port, *outputs)
                if outputs
                else None
            )
        if stream == frames.CURRENT_MODE:
            news, self._mode_is_news = self._mode_is_news, False
            if not news:
                return None
        return state_message(self._link, stream, self._latest, now_us)

    def _command(self, message: Any) -> None:
        stream = int(message.param1)
        if message.command == dialect().MAV_CMD_SET_MESSAGE_INTERVAL:
            self._set_interval(stream, int(message.param2))
        elif message.command == dialect().MAV_CMD_GET_MESSAGE_INTERVAL:
            interval_us = self.intervals_us.get(stream, -1)
            self._answers.append(self._link.message_interval_encode(stream, interval_us))
        elif message.command == dialect().MAV_CMD_REQUEST_MESSAGE:
            if stream == frames.HEARTBEAT:
                self._answers.append(state_message(self._link, stream, self._latest, 0))
            elif stream == frames.AUTOPILOT_VERSION:
                hashes = [[0] * 8] * 3
                version = self._link.autopilot_version_encode(
                    0, _VERSION, 0, 0, 0, *hashes, 0, 0, 0
                )
                self._answers.append(version)

    def _shell(self, line: str) -> None:
        if (match := _STREAM_COMMAND.fullmatch(line)) and match[1] == self._device:
            rate_hz = int(match[2] or -1)  # without one, the default; a negative one is refused
            self._set_interval(SECOND_PORT, max(10**6 // rate_hz, 0) if rate_hz else -1)

    def _set_interval(self, stream: int, interval_us: int) -> None:
        """0 is the default, and a negative one stops the stream."""
        self.intervals_us[stream] = interval_us or self._defaults_us.get(stream, -1)
        if self.intervals_us[stream] < 0 and stream not in self._defaults_us:
            del self.intervals_us[stream]

    def _signals(self, control: np.ndarray) -> np.ndarray:
        factor = self._vehicle.thrust_model_factor or 0.0
        return signal_from_command(control[: len(self._vehicle.rotors)], factor)

    def _parameter(self, index: int) -> Any:
        name, value = list(self.parameters.items())[index]
        kind = dialect().MAV_PARAM_TYPE_REAL32
        if isinstance(value, int):
            kind, (value,) = (
                dialect().MAV_PARAM_TYPE_INT32,
                struct.unpack("<f", struct.pack("<i", value)),
            )
        return self._link.param_value_encode(
            name.encode(), value, kind, len(self.parameters), index
        )

    def _packed(self, message: Any) -> bytes:
        self._link.seq = (self._link.seq + 1) % 256
        return bytes(message.pack(self._link))
