"""Raises the rate of the second output port, which only PX4's shell can do.

The shell gets one command, `mavlink stream`, and only while the vehicle is disarmed. That command
names the link by PX4's own device, which no message tells. So the devices are tried in turn, at a
rate too low to harm a radio, until the port shows up here.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator

from quad_sysid.mavlink.frames import dialect
from quad_sysid.mavlink.peer import Peer
from quad_sysid.px4.fields import Parameters
from quad_sysid.px4.live_source import MIN_RATE_HZ

_USB = "-d /dev/ttyACM0"
_UARTS = tuple(f"-d /dev/ttyS{number}" for number in range(8))
_SITL_PORTS = (14580, 18570)
_TRIAL_HZ = 10
_FRESH_S = 0.3  # of the heartbeat that says "disarmed"
_MEASURE_S, _COMMAND_S = 0.8, 0.2
_DATA_BYTES = 70

Step = tuple[str, float]  # a line for the shell or, if empty, its closing; and how long to wait


class SecondPort:
    """Feed `count` and `disarmed_s`, and send what `due` returns."""

    def __init__(self, peer: Peer) -> None:
        self.count, self.disarmed_s = 0, -math.inf  # its frames so far; the last such heartbeat
        self._peer, self._steps = peer, iter(list[Step]())
        self._raised_on = ""  # the device on which the rate may differ from its default
        self._due_s, self._rate_hz, self._counted = -math.inf, 0.0, (0, 0.0)
        self.begin_anew()

    def begin_anew(self) -> None:
        """PX4 may have rebooted."""
        self.searched = False  # whether there is nothing more to try
        self.is_raised = self.is_busy = self._begun = False

    def raise_to(self, rate_hz: int, parameters: Parameters, inherited: bool, now_s: float) -> None:
        """Only the first call counts. With `inherited`, a high rate is a killed run's."""
        if not self._begun:
            self._begun = self.is_busy = True
            self._counted, self._due_s = (self.count, now_s), now_s + _MEASURE_S
            self._steps = self._search(rate_hz, parameters, inherited)

    def put_back(self) -> None:
        """Return to the link's default rate, as soon as the vehicle is disarmed."""
        if self._begun:
            self.begin_anew()
            self.is_busy, self._due_s = bool(self._raised_on), -math.inf
            self._steps = self._undo()

    def due(self, now_s: float) -> list:
        """The message to send now, if any."""
        if not self.is_busy or now_s < self._due_s or now_s - self.disarmed_s > _FRESH_S:
            return []
        count, since_s = self._counted
        self._rate_hz = (self.count - count) / max(now_s - since_s, _COMMAND_S)
        self._counted = (self.count, now_s)
        if (step := next(self._steps, None)) is None:
            self.is_busy = False
            return []
        line, self._due_s = step[0].encode(), now_s + step[1]
        mavlink = dialect()
        # Without this flag PX4 closes the shell.
        flags = mavlink.SERIAL_CONTROL_FLAG_RESPOND if line else 0
        data = list(line.ljust(_DATA_BYTES, b"\0"))
        shell = mavlink.SERIAL_CONTROL_DEV_SHELL
        return [self._peer.encoder.serial_control_encode(shell, flags, 0, 0, len(line), data)]

    def _search(self, rate_hz: int, parameters: Parameters, inherited: bool) -> Iterator[Step]:
        before_hz = self._rate_hz
        if before_hz >= MIN_RATE_HZ:
            self._raised_on = self._raised_on or (_USB if inherited else "")
            self.searched = self.is_raised = True
            return
        ports = [parameters.get(f"MAV_{index}_UDP_PRT", 0) for index in range(3)]
        network = [f"-u {port:.0f}" for port in (*ports, *_SITL_PORTS) if port > 0]
        for device in dict.fromkeys([_USB, *_UARTS, *network]):
            if (yield from self._try(device, rate_hz, before_hz)):
                self.is_raised = True
                break
        self.searched = True
        yield "", 0.0

    def _try(self, device: str, rate_hz: int, before_hz: float) -> Generator[Step, None, bool]:
        self._raised_on = device
        first_hz = rate_hz if device == _USB else round(before_hz + _TRIAL_HZ)
        yield _command(device, first_hz), _MEASURE_S
        if self._rate_hz < before_hz + _TRIAL_HZ / 2:
            yield _command(device), _COMMAND_S
            self._raised_on = ""
            return False
        if first_hz != rate_hz:
            yield _command(device, rate_hz), _COMMAND_S
        return True

    def _undo(self) -> Iterator[Step]:
        yield _command(self._raised_on), _COMMAND_S
        self._raised_on = ""
        yield "", 0.0


def _command(device: str, rate_hz: int | None = None) -> str:
    """No rate means the link's default. PX4's help gives -1 for that, but it refuses -1."""
    rate = f" -r {rate_hz}" if rate_hz else ""
    return f"mavlink stream {device} -s SERVO_OUTPUT_RAW_1{rate}\n"
