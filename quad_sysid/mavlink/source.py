"""Live data from stock PX4 over MAVLink."""

from __future__ import annotations

import contextlib
import threading
import time
from dataclasses import replace

from quad_sysid.mavlink import frames
from quad_sysid.mavlink.connection import Port, check_url
from quad_sysid.mavlink.hub import HubConnection
from quad_sysid.mavlink.peer import SILENCE_S
from quad_sysid.mavlink.records import MavlinkRecords
from quad_sysid.mavlink.session import MavlinkSession
from quad_sysid.px4.live_source import MIN_RATE_HZ, SourceFacts
from quad_sysid.px4.output_ranges import OUTPUT_PREFIXES
from quad_sysid.px4.recorder import Records, no_records
from quad_sysid.vehicle import Vehicle

_READ_PERIOD_S = 0.02
_FAREWELL_S = 3.0
_MAX_WAITING_BYTES = 4 << 20  # of frames, while parameters are fetched: some minutes
_RELEVANT = (*OUTPUT_PREFIXES, "CA_ROTOR", "THR_MDL_FAC", "MC_BAT_SCALE_EN")
_START_UP_S = 2.0  # more, for a hub to start


class MavlinkSource:
    """A thread of its own talks to the link, as connecting can block."""

    def __init__(
        self,
        url: str,
        system: int,
        described: Vehicle | None,
        excited: bool = False,
        on_bench: bool = False,
    ) -> None:
        """If `excited`, it shares the link with the excitation, and asks for what that needs.

        `on_bench` is explained in `MavlinkSession`.
        """
        check_url(url)
        self._url, self._described, self._system_given = url, described, bool(system)
        self._port = Port(url, HubConnection) if excited else Port(url)
        self.session = MavlinkSession(system, url, excited or on_bench, on_bench)
        self._lock = threading.Lock()
        self._records: MavlinkRecords | None = None
        self._relevant: dict[str, float] = {}
        self._stop, self._counted_s = threading.Event(), time.monotonic()
        self._started_s = self._counted_s + (_START_UP_S if excited else 0.0)
        self._counts, self._peeked = self._core_counts(), 0
        self._thread = threading.Thread(target=self._talk, daemon=True)
        self._thread.start()

    def poll(self) -> None:
        """Nothing to do: the thread takes data in."""

    def drain(self) -> Records:
        """What has arrived since the last call, once the parameters say what it means."""
        with self._lock:
            telemetry = self.session.telemetry
            if not self.session.parameters_settled(time.monotonic()):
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

    def fresh_commands(self) -> list[list[float]]:
        """The motor commands since the last call, a row for each."""
        with self._lock:
            count, self._peeked = self._peeked, self.session.motor_count
            if self._records is None or count >= self._peeked:
                return []
            outputs = self.session.telemetry.outputs()
            return self._records.last_commands(outputs, self._peeked - count)

    def facts(self) -> SourceFacts | None:
        """As they held for the last batch; None before the first."""
        if self._records is None:
            return None
        facts, peer = self._records.facts, self.session.peer
        facts = replace(facts, rate_remedy=self.session.problem() or self.session.rate_remedy)
        with self._lock:
            others = sorted(peer.autopilots.keys() - {peer.system})
        if others and not self._system_given:
            warning = (
                f"This is the vehicle with the system id {peer.system}. The link also carries "
                f"{', '.join(map(str, others))}: set mavlink_system to choose."
            )
            facts = replace(facts, warnings=(*facts.warnings, warning))
        return facts

    def figures(self) -> dict[str, str]:
        """Counts, and the rates since the last call."""
        now_s, counts = time.monotonic(), self._core_counts()
        figures = {"system id": str(self.session.peer.system)}
        for name, count in counts.items():
            rate_hz = (count - self._counts[name]) / max(now_s - self._counted_s, 1e-3)
            figures |= {f"{name} (Hz)": f"{rate_hz:.0f}", f"{name} (count)": str(count)}
        self._counts, self._counted_s = counts, now_s
        return figures

    def silence(self) -> str:
        """That nothing is heard, and what to check, if that is so."""
        peer, now_s = self.session.peer, time.monotonic()
        if peer.is_there(now_s) or now_s - self._started_s < SILENCE_S:
            return ""
        whom = f"system {peer.system}" if self._system_given else "a PX4"
        cause = f" ({self._port.failure})" if self._port.failure else ""
        return (
            f"Nothing is heard from {whom} on {self._url}{cause}. Check the address, the cable "
            "and the autopilot's power"
        )

    def problem(self) -> str:
        """What keeps the needed data from arriving, if anything does."""
        if silence := self.silence():
            return f"{silence}; the node keeps trying, and keeps its model."
        return self.session.problem() or (self._records.problem if self._records else "")

    def shortfall(self) -> str:
        """Like `problem`, but also while the data is too slow, or has not begun to arrive."""
        if problem := self.problem():
            return problem
        if self._records is None or not self.session.is_prepared(time.monotonic()):
            return "The link is still being tried, and PX4's parameters fetched. Wait a moment."
        if (rate_hz := self.session.motor_rate_hz) < MIN_RATE_HZ:
            return f"The motor outputs come at {rate_hz:.0f} Hz. {self.session.rate_remedy}"
        return ""

    def announce(self, text: str) -> None:
        """Send a status text to the ground station."""
        with self._lock:
            self.session.announce(text)

    def close(self) -> None:
        """Put the stream rates back, and let go of the link."""
        self._stop.set()
        self._thread.join(_FAREWELL_S + 1)

    def _core_counts(self) -> dict[str, int]:
        with self._lock:
            imu = self.session.telemetry.counts[frames.HIGHRES_IMU]
            return {"HIGHRES_IMU": imu, "SERVO_OUTPUT_RAW": self.session.motor_count}

    def _talk(self) -> None:
        with contextlib.closing(self._port):
            try:
                while not self._stop.wait(_READ_PERIOD_S):
                    self._exchange()
            finally:
                self._say_farewell()

    def _say_farewell(self) -> None:
        self.session.leave()
        end_s = time.monotonic() + _FAREWELL_S
        self._exchange()
        while not self.session.has_left and self.session.peer.is_there(now_s := time.monotonic()):
            if now_s > end_s:
                return
            time.sleep(_READ_PERIOD_S)
            self._exchange()

    def _exchange(self) -> None:
        data, now_s = self._port.read(), time.monotonic()
        with self._lock:
            self.session.receive(data, now_s)
            messages = self.session.due(now_s)
        self._port.write(messages)
