"""Live data from stock PX4 over MAVLink."""

from __future__ import annotations

import contextlib
import threading
import time
from dataclasses import replace

from quad_sysid.mavlink import frames
from quad_sysid.mavlink.connection import MavlinkConnection, check_url
from quad_sysid.mavlink.records import MavlinkRecords
from quad_sysid.mavlink.session import SILENCE_S, MavlinkSession
from quad_sysid.mavlink.telemetry import RATE_REMEDY
from quad_sysid.px4.live_source import SourceFacts
from quad_sysid.px4.output_ranges import OUTPUT_PREFIXES
from quad_sysid.px4.recorder import Records, no_records
from quad_sysid.vehicle import Vehicle

_READ_PERIOD_S = 0.02
_RECONNECT_S = 1.0
_REOPEN_AFTER_S = 10.0  # of silence: a device that was plugged in again is a new one
_FAREWELL_TRIES, _FAREWELL_WAIT_S = 5, 0.2
_MAX_WAITING_BYTES = 4 << 20  # of frames, while parameters are fetched: some minutes
_MIN_RATE_HZ = 40.0  # below it the link gives no time constant
_SETTLING_S = 10.0  # after connecting, in which the streams may still be slow
_STREAMS = {"HIGHRES_IMU": frames.HIGHRES_IMU, "SERVO_OUTPUT_RAW": frames.SERVO_OUTPUT_RAW}
_RELEVANT = (*OUTPUT_PREFIXES, "CA_ROTOR", "THR_MDL_FAC", "MC_BAT_SCALE_EN")


class MavlinkSource:
    """A thread of its own talks to the link, as connecting can block."""

    def __init__(self, url: str, system: int, described: Vehicle | None) -> None:
        check_url(url)
        self._url, self._described, self._system_given = url, described, bool(system)
        self._session, self._lock = MavlinkSession(system), threading.Lock()
        self._records: MavlinkRecords | None = None
        self._relevant: dict[str, float] = {}
        self._failure, self._stop = "", threading.Event()
        self._started_s = self._counted_s = self._quick_s = time.monotonic()
        self._counts, self._peeked = dict.fromkeys(_STREAMS, 0), 0
        self._thread = threading.Thread(target=self._talk, daemon=True)
        self._thread.start()

    def poll(self) -> None:
        """Nothing to do: the thread takes data in."""

    def drain(self) -> Records:
        """What has arrived since the last call, once the parameters say what it means."""
        with self._lock:
            telemetry = self._session.telemetry
            if not self._session.parameters_settled(time.monotonic()):
                if telemetry.size_bytes > _MAX_WAITING_BYTES:
                    telemetry.take()
                return no_records()
            values = telemetry.parameters.values
            relevant = {name: values[name] for name in values if name.startswith(_RELEVANT)}
            # After a reconnection, half a table says less than the whole one before it.
            trusted = telemetry.parameters.explains_outputs
            if self._records is None or (trusted and relevant != self._relevant):
                self._records, self._relevant = MavlinkRecords(telemetry, self._described), relevant
            taken = telemetry.take()
        return self._records.convert(*taken)

    def latest_commands(self) -> list[float] | None:
        """Each motor's newest command, if one has come since the last call."""
        with self._lock:
            telemetry = self._session.telemetry
            count, self._peeked = self._peeked, telemetry.counts[frames.SERVO_OUTPUT_RAW]
            if self._records is None or count == self._peeked:
                return None
            return self._records.latest_commands(telemetry.outputs())

    def facts(self) -> SourceFacts | None:
        """As they held for the last batch; None before the first."""
        if self._records is None:
            return None
        facts, system = self._records.facts, self._session.system
        with self._lock:
            others = sorted(self._session.autopilots.keys() - {system})
        if others and not self._system_given:
            warning = (
                f"This is the vehicle with the system id {system}. The link also carries "
                f"{', '.join(map(str, others))}: set mavlink_system to choose."
            )
            facts = replace(facts, warnings=(*facts.warnings, warning))
        return facts

    def figures(self) -> dict[str, str]:
        """Counts, and the rates since the last call."""
        now_s, figures, rates_hz = time.monotonic(), {"system id": str(self._session.system)}, []
        with self._lock:
            counts = {name: self._session.telemetry.counts[key] for name, key in _STREAMS.items()}
        for name, count in counts.items():
            rates_hz.append((count - self._counts[name]) / max(now_s - self._counted_s, 1e-3))
            figures |= {f"{name} (Hz)": f"{rates_hz[-1]:.0f}", f"{name} (count)": str(count)}
        self._counts, self._counted_s = counts, now_s
        if min(rates_hz) >= _MIN_RATE_HZ or now_s - self._session.heard_s > SILENCE_S:
            self._quick_s = now_s
        return figures

    def problem(self) -> str:
        """What keeps the needed data from arriving, if anything does."""
        now_s, session = time.monotonic(), self._session
        if now_s - max(session.heard_s, self._started_s) > SILENCE_S:
            whom = f"system {session.system}" if self._system_given else "a PX4"
            cause = f" ({self._failure})" if self._failure else ""
            return (
                f"Nothing is heard from {whom} on {self._url}{cause}. Check the address, the cable "
                "and the autopilot's power; the node keeps trying, and keeps its model."
            )
        if now_s - self._quick_s > _SETTLING_S:
            return f"The link carries under {_MIN_RATE_HZ:.0f} samples a second. {RATE_REMEDY}"
        return self._records.problem if self._records else ""

    def close(self) -> None:
        """Put the stream rates back, and let go of the link."""
        self._stop.set()
        self._thread.join(_FAREWELL_TRIES * _FAREWELL_WAIT_S + 1)

    def _talk(self) -> None:
        while not self._stop.is_set():
            try:
                with contextlib.closing(MavlinkConnection(self._url)) as connection:
                    self._converse(connection)
            except (OSError, ValueError) as error:  # pyserial refuses a baud rate with the second
                # The first cause stands, so that retries don't each make a new message.
                self._failure = self._failure or getattr(error, "strerror", None) or str(error)
                self._stop.wait(_RECONNECT_S)

    def _converse(self, connection: MavlinkConnection) -> None:
        opened_s = time.monotonic()
        while not self._stop.wait(_READ_PERIOD_S):
            now_s = self._listen(connection)
            with self._lock:
                messages = self._session.due(now_s)
            connection.write(messages)
            if now_s - max(self._session.heard_s, opened_s) > _REOPEN_AFTER_S:
                return
        for _ in range(_FAREWELL_TRIES):
            if not (messages := self._session.farewell()):
                return
            connection.write(messages)
            time.sleep(_FAREWELL_WAIT_S)
            self._listen(connection)

    def _listen(self, connection: MavlinkConnection) -> float:
        data, now_s = connection.read(), time.monotonic()
        with self._lock:
            self._session.receive(data, now_s)
        if self._session.heard_s == now_s:
            self._failure = ""
        return now_s
