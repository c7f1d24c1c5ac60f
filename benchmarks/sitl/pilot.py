"""A pilot with a ground station and two sticks."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from pymavlink import mavutil

ALTITUDE, POSITION, OFFBOARD, HOLD, LAND = (2, 0), (3, 0), (6, 0), (4, 3), (4, 6)  # PX4's modes
Sticks = tuple[float, float, float, float]  # throttle, roll, pitch and yaw, each from -1 to 1
CENTRED: Sticks = (0.0, 0.0, 0.0, 0.0)
_STICK_PERIOD_S = 0.02
_MANOEUVRE_S = 15.0
_PATIENCE_S = 30.0  # on the computer's clock


class Pilot:
    """Times are PX4's own, so that a busy computer changes nothing."""

    def __init__(self, meanwhile: Callable[[], None] = lambda: None) -> None:
        self._link = mavutil.mavlink_connection("udpin:127.0.0.1:14550", dialect="common")
        self._meanwhile, self._sent_s, self._beat_s = meanwhile, 0.0, -math.inf
        self.time_s, self.position_m, self.speed_m_s = 0.0, (0.0, 0.0, 0.0), 0.0
        self.armed, self.mode, self._ticked_s = False, (0, 0), time.monotonic()

    def fly(
        self,
        duration_s: float,
        sticks: Callable[[float], Sticks] = lambda _: CENTRED,
        until: Callable[[], object] = lambda: False,
    ) -> bool:
        """Move the sticks for so long, or `until`; whether that came about."""
        start_s = self.time_s
        while self.time_s < start_s + duration_s:
            self._listen()
            if self.time_s - self._sent_s >= _STICK_PERIOD_S - 1e-3:
                self._sent_s = self.time_s
                throttle, roll, pitch, yaw = sticks(self.time_s - start_s)
                values = (1e3 * pitch, 1e3 * roll, 500 + 500 * throttle, 1e3 * yaw)
                self._link.mav.manual_control_send(1, *map(round, values), 0)
                self._meanwhile()
                if until():
                    return True
        return False

    def ask_for(self, mode: tuple[int, int]) -> None:
        self._command(mavutil.mavlink.MAV_CMD_DO_SET_MODE, 1, *mode)

    def switch_to(self, mode: tuple[int, int], sticks: Sticks = CENTRED) -> None:
        for _ in range(30):
            self.ask_for(mode)
            if self.fly(1.5, lambda _: sticks, lambda: self.mode == mode):
                return
        raise RuntimeError(f"PX4 refuses the mode {mode}")

    def take_off(self, mode: tuple[int, int], height_m: float) -> None:
        down: Sticks = (-1.0, 0.0, 0.0, 0.0)
        self.fly(8, lambda _: down)
        self.switch_to(mode, down)
        for _ in range(30):
            self._command(mavutil.mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 1)
            if self.fly(1.5, lambda _: down, lambda: self.armed):
                break
        if not self.fly(40, lambda _: (0.7, 0, 0, 0), lambda: -self.position_m[2] > height_m):
            raise RuntimeError("the vehicle did not take off")
        self.fly(4)

    def fly_manoeuvres(self) -> None:
        """As docs/flying.md describes them."""

        def wave(time_s: float, slow_hz: float, fast_hz: float) -> float:
            turns = 2 * math.pi * time_s
            return 0.6 * math.sin(slow_hz * turns) + 0.4 * math.sin(fast_hz * turns)

        def rock(time_s: float, slow_hz: float, fast_hz: float) -> float:
            """Quick reversals: the stick crosses over in about a tenth of a second."""
            return 0.45 * math.tanh(4 * wave(time_s, slow_hz, fast_hz))

        self.fly(_MANOEUVRE_S, lambda t: (wave(t, 0.7, 1.3), 0, 0, 0))
        self.fly(_MANOEUVRE_S, lambda t: (0, rock(t, 1.1, 2.3), 0, 0))
        self.fly(_MANOEUVRE_S, lambda t: (0, 0, rock(t, 1.2, 2.1), 0))
        self.fly(_MANOEUVRE_S, lambda t: (0, 0, 0, 0.8 * wave(t, 0.5, 1.2)))

    def land(self) -> None:
        self.switch_to(LAND)
        if not self.fly(90, until=lambda: not self.armed):
            raise RuntimeError("the vehicle did not land")
        self.fly(3)

    def _command(self, command: int, *parameters: float) -> None:
        padded = (*parameters, *[0] * (7 - len(parameters)))
        self._link.mav.command_long_send(1, 1, command, 0, *padded)

    def _listen(self) -> None:
        message = self._link.recv_match(blocking=True, timeout=_PATIENCE_S)
        if message is None or time.monotonic() - self._ticked_s > _PATIENCE_S:
            raise RuntimeError("PX4 sends no attitude: see px4.log")
        if message.get_type() == "ATTITUDE":
            self.time_s, self._ticked_s = message.time_boot_ms / 1e3, time.monotonic()
        elif message.get_type() == "LOCAL_POSITION_NED":
            self.position_m = (message.x, message.y, message.z)
            self.speed_m_s = math.hypot(message.vx, message.vy, message.vz)
        elif message.get_type() == "HEARTBEAT" and message.get_srcSystem() == 1:
            self.armed = bool(message.base_mode & mavutil.mavlink.MAV_MODE_FLAG_SAFETY_ARMED)
            self.mode = (message.custom_mode >> 16 & 255, message.custom_mode >> 24)
        if self.time_s - self._beat_s >= 0.5:
            self._beat_s = self.time_s
            station = (mavutil.mavlink.MAV_TYPE_GCS, mavutil.mavlink.MAV_AUTOPILOT_INVALID)
            self._link.mav.heartbeat_send(*station, 0, 0, 0)
