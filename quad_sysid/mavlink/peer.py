"""One autopilot on a link that may carry several: its frames, and our messages to it."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import Any

from quad_sysid.mavlink import frames
from quad_sysid.mavlink.frames import Frame, FrameScanner, dialect

# No vehicle's, or PX4 would take us for a part of it; and as no ground station, we hold off no
# failsafe.
OUR_SYSTEM, OUR_COMPONENT = 245, 191
SILENCE_S = 3.0
_USUAL_SYSTEM = 1
_ROLL_CALL_S = 1.2  # every autopilot sends a heartbeat within it


class Peer:
    """It has no clock of its own."""

    def __init__(
        self, system: int, message_ids: Collection[int], component: int = OUR_COMPONENT
    ) -> None:
        """`system` is the vehicle's MAV_SYS_ID; 0 takes system 1, or else the first one heard."""
        self.system = system
        self.autopilots: dict[int, float] = {}  # when each PX4 was first heard, by system
        self.heard_s = -math.inf  # anything of our vehicle's
        self.hears_radio = False  # a telemetry radio's reports, which PX4 may also have forwarded
        self.encoder = dialect().MAVLink(None, OUR_SYSTEM, component)
        self._scanner = FrameScanner(any_component=True, message_ids=message_ids)

    def receive(self, data: bytes, now_s: float) -> list[Frame]:
        """Our vehicle's frames among these bytes."""
        found = []
        for frame in self._scanner.scan(data):
            if frame.message_id == frames.RADIO_STATUS:
                self.hears_radio = True
            if frame.component != frames.AUTOPILOT_COMPONENT:
                continue
            if (
                frame.message_id == frames.HEARTBEAT
                and frame.record()["autopilot"] == frames.AUTOPILOT_PX4
            ):
                self.autopilots.setdefault(frame.system, now_s)
                if frame.system == _USUAL_SYSTEM:
                    self.system = self.system or frame.system
            if frame.system == self.system:
                found.append(frame)
        if not self.system and self.autopilots:
            first, since_s = next(iter(self.autopilots.items()))
            self.system = first if now_s - since_s > _ROLL_CALL_S else 0
        if found:
            self.heard_s = now_s
        return found

    def is_there(self, now_s: float) -> bool:
        """Whether it is known to be a PX4, and was heard lately."""
        return self.system in self.autopilots and now_s - self.heard_s < SILENCE_S

    @property
    def target(self) -> tuple[int, int]:
        """The system and component to address."""
        return self.system, frames.AUTOPILOT_COMPONENT

    def command(self, command: int, *parameters: float) -> Any:
        """A COMMAND_LONG."""
        unused = [0.0] * (7 - len(parameters))
        return self.encoder.command_long_encode(*self.target, command, 0, *parameters, *unused)

    def request(self, message_id: int) -> Any:
        """The command that asks for one message."""
        return self.command(dialect().MAV_CMD_REQUEST_MESSAGE, message_id)

    def packed(self, messages: list) -> list[bytes]:
        """As they go on the wire."""
        packed = []
        for message in messages:
            packed.append(bytes(message.pack(self.encoder)))
            self.encoder.seq = (self.encoder.seq + 1) % 256
        return packed
