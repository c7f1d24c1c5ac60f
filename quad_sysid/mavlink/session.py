"""The conversation with one PX4 over MAVLink: bytes in, bytes out, and no clock of its own.

We send heartbeats and status texts, ask for parameters, and set stream rates. Nothing else.
"""

from __future__ import annotations

import math

from quad_sysid.mavlink import advice, frames
from quad_sysid.mavlink.capacity import FULL_HZ, MODEST_HZ, Capacity, Stage
from quad_sysid.mavlink.frames import Frame, dialect
from quad_sysid.mavlink.parameter_fetch import ParameterFetch
from quad_sysid.mavlink.peer import OUR_COMPONENT, SILENCE_S, Peer
from quad_sysid.mavlink.second_port import SecondPort
from quad_sysid.mavlink.streams import MARKED_INTERVALS_US, StreamRates
from quad_sysid.mavlink.telemetry import ParameterTable, Telemetry
from quad_sysid.px4.live_source import MIN_RATE_HZ
from quad_sysid.px4.wiring import STREAMED_PORTS, Wiring, motor_wiring

_CORE = (frames.HIGHRES_IMU, frames.SERVO_OUTPUT_RAW)
WANTED_INTERVALS_US = {
    **dict.fromkeys(_CORE, 10**6 // FULL_HZ),
    frames.ATTITUDE_QUATERNION: 40_000,
    frames.LOCAL_POSITION_NED: 40_000,
    frames.ATTITUDE_TARGET: 20_000,
    **MARKED_INTERVALS_US,
}
GUARD_INTERVALS_US = {  # what the excitation watches
    frames.ODOMETRY: 33_333,
    frames.CURRENT_MODE: 10_000,  # it is sent only when it may have changed
    frames.ESTIMATOR_STATUS: 200_000,
    frames.EXTENDED_SYS_STATE: 200_000,
    frames.ALTITUDE: 200_000,
    frames.BATTERY_STATUS: 500_000,
}
_ALL_US = WANTED_INTERVALS_US | GUARD_INTERVALS_US
_MODEST_US = {
    **dict.fromkeys(_CORE, 10**6 // MODEST_HZ),
    frames.SYS_STATUS: MARKED_INTERVALS_US[frames.SYS_STATUS],
}
_ANSWERS = (frames.PARAM_VALUE, frames.MESSAGE_INTERVAL)
_HEARD = (*frames.TELEMETRY, frames.MESSAGE_INTERVAL, frames.RADIO_STATUS, frames.AUTOPILOT_VERSION)
_FRAMING_BYTES = 12
_HEARTBEAT_PERIOD_S = 1.0
_REBOOT_US = 1e6  # by which the IMU's stamp falls back
_MEASURE_S = 1.5  # over which the motors' rate is taken
_TEXT_BYTES = 50


class MavlinkSession:
    """Chooses a vehicle, tries its link, fetches its parameters, and keeps its streams fast."""

    def __init__(
        self, system: int = 0, url: str = "", guarded: bool = False, on_bench: bool = False
    ) -> None:
        """`guarded` adds the streams that the excitation needs. `url` only shapes the advice.

        `on_bench`, it leaves an armed vehicle alone, asks for the firmware's version, and fetches
        the parameters even over a slow link, which takes a radio half a minute.
        """
        self.peer, self.telemetry = Peer(system, _HEARD), Telemetry()
        self.armed, self.version = False, 0  # the firmware's, as in AUTOPILOT_VERSION
        self.wiring: Wiring | None = None
        self.motor_rate_hz = 0.0
        self._url, self._on_bench, self._leaving = url, on_bench, False
        self._usual_us = _ALL_US if guarded else WANTED_INTERVALS_US
        self._rates = StreamRates(self.peer, _ALL_US, self.telemetry.counts)
        self._second_port, self._texts = SecondPort(self.peer), list[str]()
        self._imu_us, self._heartbeat_due_s = 0, -math.inf
        self._start_over(0.0)

    @property
    def has_left(self) -> bool:
        """Whether, after `leave`, all is put back that can be."""
        return self._rates.are_put_back and (self.armed or not self._second_port.is_busy)

    def parameters_settled(self, now_s: float) -> bool:
        """Whether all parameters have come, or there is no point in waiting for more."""
        in_vain = self._fetch.is_in_vain(now_s) and self.peer.is_there(now_s)
        return self.telemetry.parameters.complete or in_vain

    def is_prepared(self, now_s: float) -> bool:
        """Whether nothing is left to find out about the link."""
        return self._is_set_up(now_s) and self._motor_rate_is_known

    def _is_set_up(self, now_s: float) -> bool:
        tried = self.capacity.stage in (Stage.SETTLED, Stage.TOO_SLOW)
        busy = self._parameters_changed or (self._second_port.is_busy and not self.armed)
        return tried and self.parameters_settled(now_s) and not busy

    @property
    def motor_count(self) -> int:
        """The frames so far of the motors' port, or of the busier one while that is not known."""
        return max((self.telemetry.output_counts[port] for port in self._motor_ports), default=0)

    @property
    def link_name(self) -> str:
        """For messages."""
        return advice.link_name(self._url, self._is_radio)

    @property
    def rate_remedy(self) -> str:
        """How to make this link carry more."""
        return advice.rate_remedy(self._url, self._is_radio)

    def problem(self) -> str:
        """What keeps the link from bringing the IMU and the motors fast enough, if it is known."""
        if self.is_too_slow:
            return (
                f"The IMU comes under {MIN_RATE_HZ:.0f} times a second over {self.link_name}, so "
                f"its streams are left as they were. {self.rate_remedy}"
            )
        return self.motor_problem()

    def motor_problem(self) -> str:
        """What keeps the motors' port from being streamed fast, if anything does."""
        wiring, port = self.wiring, self._second_port
        if wiring and wiring.port not in STREAMED_PORTS:
            return advice.unstreamed(wiring)
        slow = self._motor_rate_is_known and self.motor_rate_hz < MIN_RATE_HZ
        given_up = port.searched and not port.is_raised
        unraised = given_up or (self.armed and not port.is_raised)
        if wiring and wiring.port and unraised and slow:
            return advice.slow_second_port(wiring, given_up)
        return ""

    def announce(self, text: str) -> None:
        """Send a status text to the ground station."""
        self._texts.append(text)

    def leave(self) -> None:
        """From now on, only put back what we have changed."""
        self._leaving = True

    def receive(self, data: bytes, now_s: float) -> None:
        """Take in bytes from the link."""
        silent = now_s - self.peer.heard_s > SILENCE_S
        found, other_bytes = self.peer.receive(data, now_s), len(data)
        if found and silent:  # it may have rebooted, or be another vehicle
            self._start_over(now_s)
        for frame in found:
            if frame.message_id in self._usual_us or frame.message_id in _ANSWERS:
                other_bytes -= len(frame.payload) + _FRAMING_BYTES
            self._take(frame, now_s)
        self.capacity.count(len(data), other_bytes)
        self._second_port.count = self.telemetry.output_counts[1]

    def due(self, now_s: float) -> list[bytes]:
        """The messages to send now."""
        mavlink, messages = dialect(), []
        if now_s >= self._heartbeat_due_s:
            self._heartbeat_due_s = now_s + _HEARTBEAT_PERIOD_S
            kind = (mavlink.MAV_TYPE_ONBOARD_CONTROLLER, mavlink.MAV_AUTOPILOT_INVALID)
            encode = self.peer.encoder.heartbeat_encode
            messages.append(encode(*kind, 0, 0, mavlink.MAV_STATE_ACTIVE))
            if self._on_bench and self.peer.is_there(now_s) and not self.version:
                messages.append(self.peer.request(frames.AUTOPILOT_VERSION))
        if not self.peer.is_there(now_s):
            return self.peer.packed(messages)
        if not (self._leaving or (self._on_bench and self.armed)):
            messages += self._find_out(now_s)
        self._plan_streams(now_s)
        messages += self._rates.due(now_s) + self._second_port.due(now_s)
        return self.peer.packed(messages) + self._status_texts()

    @property
    def _motor_ports(self) -> list[int]:
        return [port for port in STREAMED_PORTS if not self.wiring or self.wiring.port == port]

    @property
    def _is_radio(self) -> bool:
        return self.is_too_slow and self.peer.hears_radio

    def _take(self, frame: Frame, now_s: float) -> None:
        if frame.message_id == frames.HIGHRES_IMU:
            imu_us = int.from_bytes(frame.payload[:8], "little")
            if imu_us < self._imu_us - _REBOOT_US:
                self._start_over(now_s)
            self._imu_us = imu_us
            self.capacity.count_imu(imu_us)
        elif frame.message_id == frames.HEARTBEAT:
            self.armed = bool(frame.record()["base_mode"] & frames.ARMED_FLAG)
            self._second_port.disarmed_s = -math.inf if self.armed else now_s
        elif frame.message_id == frames.MESSAGE_INTERVAL:
            self._rates.note(*map(int, frame.record().tolist()))
        elif frame.message_id == frames.AUTOPILOT_VERSION:
            self.version = int(frame.record()["version"])
        elif frame.message_id == frames.PARAM_VALUE:
            self._parameters_changed = True
            if not self.telemetry.parameters.complete:
                self._fetch.note_answer(now_s)
        if frame.message_id in frames.TELEMETRY:
            self.telemetry.add(frame)

    def _start_over(self, now_s: float) -> None:
        self.telemetry.parameters, self._fetch = ParameterTable(), ParameterFetch(self.peer)
        self.capacity, self.is_too_slow, self._parameters_changed = Capacity(now_s), False, False
        self._measured = (now_s, list(self.telemetry.output_counts))
        self._motor_rate_is_known = False
        self._second_port.begin_anew()
        self._rates.forget_reports()

    def _find_out(self, now_s: float) -> list:
        capacity, table = self.capacity, self.telemetry.parameters
        capacity.update(now_s, self._rates.is_granted(frames.HIGHRES_IMU), self.armed)
        if tried := capacity.stage in (Stage.SETTLED, Stage.TOO_SLOW):
            self.is_too_slow = capacity.stage is Stage.TOO_SLOW
        if self._parameters_changed and self.parameters_settled(now_s):
            self._parameters_changed = False
            self.wiring = motor_wiring(table.values) if table.complete else None
        since_s, counts = self._measured
        if not self._is_set_up(now_s):
            self._measured = (now_s, list(self.telemetry.output_counts))
            self._motor_rate_is_known = False
        elif now_s - since_s > _MEASURE_S:
            totals = self.telemetry.output_counts
            arrived = max((totals[port] - counts[port] for port in self._motor_ports), default=0)
            self.motor_rate_hz, self._motor_rate_is_known = arrived / (now_s - since_s), True
            self._measured = (now_s, list(self.telemetry.output_counts))
        if tried and (self._on_bench or not self.is_too_slow):
            return self._fetch.due(table, now_s)
        return []

    def _plan_streams(self, now_s: float) -> None:
        rate_hz, port = self.capacity.rate_hz, self.wiring.port if self.wiring else 0
        if self._leaving or self.is_too_slow:
            self._second_port.put_back()
        if self._leaving or not rate_hz:
            self._rates.want({})
            return
        wanted_us = dict(self._usual_us if rate_hz == FULL_HZ else _MODEST_US)
        if port:
            del wanted_us[frames.SERVO_OUTPUT_RAW]  # that is port 0's
        self._rates.want(wanted_us)
        if port == 1 and self.capacity.stage is Stage.SETTLED:
            parameters, inherited = self.telemetry.parameters.values, self._rates.inherited
            self._second_port.raise_to(rate_hz, parameters, inherited, now_s)

    def _status_texts(self) -> list[bytes]:
        """Ground stations show only those that come from a part of the vehicle."""
        texts, self._texts = self._texts, []
        if not texts:
            return []
        mavlink, packed = dialect(), []
        part = mavlink.MAVLink(None, self.peer.system, OUR_COMPONENT)
        for text in texts:
            part.seq = self.peer.encoder.seq
            shown = text.encode("ascii", "replace")[:_TEXT_BYTES]
            packed.append(
                bytes(part.statustext_encode(mavlink.MAV_SEVERITY_NOTICE, shown).pack(part))
            )
        return packed
