"""The conversation with one PX4 over MAVLink: bytes in, bytes out, and no clock of its own.

We send heartbeats, ask for parameters, and read and set stream rates. Nothing else.
"""

from __future__ import annotations

import math

from quad_sysid.mavlink import frames
from quad_sysid.mavlink.frames import Frame, FrameScanner, dialect
from quad_sysid.mavlink.telemetry import ParameterTable, Telemetry

WANTED_INTERVALS_US = {
    frames.HIGHRES_IMU: 4000,
    frames.SERVO_OUTPUT_RAW: 4000,
    frames.ESC_STATUS: 10_000,
    frames.ATTITUDE_QUATERNION: 40_000,
    frames.LOCAL_POSITION_NED: 40_000,
    frames.SYS_STATUS: 100_000,
}
# No vehicle's, or PX4 would take us for a part of it; and as no ground station, we hold off no
# failsafe.
_OUR_SYSTEM, _OUR_COMPONENT = 245, 191
_USUAL_SYSTEM = 1
_ROLL_CALL_S = 1.2  # every autopilot sends a heartbeat within it
_HEARTBEAT_PERIOD_S = 1.0
_RETRY_S = 0.5
_RATE_CHECK_S = 5.0  # a ground station may have set other rates
_RATE_QUESTIONS = 4  # unanswered, after which a stream's old rate counts as its default
_MAX_SINGLE_REQUESTS = 25  # at a time; a slow link must not be flooded
_PARAMETER_PATIENCE_S = 5.0  # without an answer; then the vehicle file has to do
_LIST_RETRY_S = 2.0
SILENCE_S = 3.0
_REBOOT_US = 1e6  # by which the IMU's stamp falls back
_OFF, _DEFAULT = -1, 0  # as intervals; PX4 also answers -1 for an unlimited stream


class MavlinkSession:
    """Chooses a vehicle, fetches its parameters, and keeps its streams fast."""

    def __init__(self, system: int = 0) -> None:
        """`system` is the vehicle's MAV_SYS_ID; 0 takes system 1, or else the first one heard."""
        self.system, self.telemetry = system, Telemetry()
        self.autopilots: dict[int, float] = {}  # when each PX4 was first heard, by system
        self.heard_s = -math.inf  # anything of our vehicle's
        self._scanner = FrameScanner()
        self._encoder = dialect().MAVLink(None, _OUR_SYSTEM, _OUR_COMPONENT)
        self._old_intervals_us: dict[int, int] = {}
        self._intervals_us: dict[int, int] = {}  # as last reported
        self._changed: set[int] = set()
        self._rate_questions, self._imu_us = 0, 0
        self._heartbeat_due_s = self._rates_due_s = self._parameters_due_s = -math.inf
        self._parameter_heard_s = math.inf

    def parameters_settled(self, now_s: float) -> bool:
        """Whether all parameters have come, or there is no point in waiting for more."""
        table = self.telemetry.parameters
        given_up = now_s - self._parameter_heard_s > _PARAMETER_PATIENCE_S
        return table.complete or (given_up and now_s - self.heard_s < SILENCE_S)

    def receive(self, data: bytes, now_s: float) -> None:
        """Take in bytes from the link."""
        for frame in self._scanner.scan(data):
            if (
                frame.message_id == frames.HEARTBEAT
                and frame.record()["autopilot"] == frames.AUTOPILOT_PX4
            ):
                self.autopilots.setdefault(frame.system, now_s)
                if frame.system == _USUAL_SYSTEM:
                    self.system = self.system or frame.system
            if frame.system == self.system:
                self._take(frame, now_s)

    def due(self, now_s: float) -> list[bytes]:
        """The messages to send now."""
        mavlink, messages = dialect(), []
        if not self.system and self.autopilots:
            first, since_s = next(iter(self.autopilots.items()))
            self.system = first if now_s - since_s > _ROLL_CALL_S else 0
        if now_s >= self._heartbeat_due_s:
            self._heartbeat_due_s = now_s + _HEARTBEAT_PERIOD_S
            kind = (mavlink.MAV_TYPE_ONBOARD_CONTROLLER, mavlink.MAV_AUTOPILOT_INVALID)
            messages.append(self._encoder.heartbeat_encode(*kind, 0, 0, mavlink.MAV_STATE_ACTIVE))
        if self.system in self.autopilots and now_s - self.heard_s < SILENCE_S:
            messages += self._parameter_requests(now_s) + self._rate_requests(now_s)
        return self._packed(messages)

    def farewell(self) -> list[bytes]:
        """The messages that put back the rates which PX4 has not yet confirmed as put back."""
        messages = []
        for message_id in sorted(self._changed):
            old_us = self._old_intervals_us.get(message_id, _DEFAULT)
            if self._intervals_us.get(message_id) != old_us:
                messages += self._set_interval(message_id, old_us)
        return self._packed(messages)

    def _take(self, frame: Frame, now_s: float) -> None:
        if frame.message_id == frames.HIGHRES_IMU:
            imu_us = int.from_bytes(frame.payload[:8], "little")
            if imu_us < self._imu_us - _REBOOT_US:
                self._start_over(now_s)
            self._imu_us = imu_us
        if now_s - self.heard_s > SILENCE_S:  # it may have rebooted, or be another vehicle
            self._start_over(now_s)
        self.heard_s = now_s
        if frame.message_id == frames.MESSAGE_INTERVAL:
            self._note_interval(*map(int, frame.record().tolist()))
            return
        if frame.message_id == frames.PARAM_VALUE and not self.telemetry.parameters.complete:
            self._parameter_heard_s, self._parameters_due_s = now_s, now_s + _RETRY_S
        self.telemetry.add(frame)

    def _start_over(self, now_s: float) -> None:
        self.telemetry.parameters, self._intervals_us = ParameterTable(), {}
        self._parameter_heard_s = self._parameters_due_s = self._rates_due_s = now_s

    def _note_interval(self, interval_us: int, message_id: int) -> None:
        if message_id in WANTED_INTERVALS_US:
            self._intervals_us[message_id] = interval_us
            if message_id not in self._changed:
                self._old_intervals_us[message_id] = interval_us

    def _parameter_requests(self, now_s: float) -> list:
        table, target = self.telemetry.parameters, (self.system, frames.AUTOPILOT_COMPONENT)
        if table.complete or now_s < self._parameters_due_s:
            return []
        missing = table.missing
        if not missing or len(missing) > len(table.values):
            self._parameters_due_s = now_s + _LIST_RETRY_S
            return [self._encoder.param_request_list_encode(*target)]
        self._parameters_due_s = now_s + _RETRY_S
        read = self._encoder.param_request_read_encode
        return [read(*target, b"", index) for index in missing[:_MAX_SINGLE_REQUESTS]]

    def _rate_requests(self, now_s: float) -> list:
        if now_s < self._rates_due_s:
            return []
        self._rate_questions += 1
        messages, patient = [], self._rate_questions <= _RATE_QUESTIONS
        for message_id, wanted_us in WANTED_INTERVALS_US.items():
            reported_us = self._intervals_us.pop(message_id, None)
            ours = message_id in self._changed
            if reported_us is None:
                raise_it = ours or not (patient or message_id in self._old_intervals_us)
            elif reported_us == _OFF:  # or unlimited, if it was flowing before we asked
                raise_it = ours or not self.telemetry.counts[message_id]
            else:
                raise_it = reported_us > wanted_us
            if raise_it:
                self._changed.add(message_id)
                messages += self._set_interval(message_id, wanted_us)
            else:
                messages.append(self._command(dialect().MAV_CMD_GET_MESSAGE_INTERVAL, message_id))
        urgent = len(messages) > len(WANTED_INTERVALS_US) or patient
        self._rates_due_s = now_s + (_RETRY_S if urgent else _RATE_CHECK_S)
        return messages

    def _set_interval(self, message_id: int, interval_us: int) -> list:
        """The request, and the question whose answer confirms it."""
        mavlink = dialect()
        return [
            self._command(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, message_id, interval_us),
            self._command(mavlink.MAV_CMD_GET_MESSAGE_INTERVAL, message_id),
        ]

    def _command(self, command: int, message_id: int, interval_us: int = 0) -> object:
        target = (self.system, frames.AUTOPILOT_COMPONENT)
        return self._encoder.command_long_encode(
            *target, command, 0, message_id, interval_us, *[0] * 5
        )

    def _packed(self, messages: list) -> list[bytes]:
        packed = []
        for message in messages:
            packed.append(message.pack(self._encoder))
            self._encoder.seq = (self._encoder.seq + 1) % 256
        return packed
