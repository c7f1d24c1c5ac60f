"""Shakes a hovering vehicle until its model is whole. PX4 holds the position meanwhile."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from quad_sysid.model import Model
from quad_sysid.piloting import goal
from quad_sysid.piloting.guard import Guard, Limits
from quad_sysid.piloting.headroom import Headroom
from quad_sysid.piloting.multisine import Multisine
from quad_sysid.piloting.offboard import OffboardSession, Phase
from quad_sysid.piloting.orders import Orders, Setpoint
from quad_sysid.piloting.signal_clock import SignalClock
from quad_sysid.piloting.vehicle_state import VehicleState
from quad_sysid.vehicle import GRAVITY_M_S2

FLOWN = "The run is over. Identify the vehicle from its ULog."
_TIME_IS_UP = "Time is up without a whole model. The identification node says what is lacking."
_ULOG_INSTEAD = "To read the ULog afterwards instead, ask for a run of fixed length: duration:=15."
_PEAKS = np.array([5.5, 6.5, 6.5, 1.4])  # at full strength: m/s^2 up and sideways, and rad/s
_FADE_S = 0.5
_CENTRING_1_S = 0.6  # keeps the turn about the heading of the start
_SPRING_1_S2, _DAMPER_1_S = 6.0, 4.0  # and these the bobbing about its height
_FIRST_LEVELS = np.array([0.25, 0.1, 0.1, 0.25])  # a rate loop that rings multiplies roll and pitch
_RETREAT_1_S = 3.0
_GROWTH_1_S = np.array([0.8, 0.4, 0.4, 0.25])  # yaw is slow to show what it takes
_RECOVERY_1_S = 0.05  # of a ceiling, which a gust may have lowered
_PATIENCE_S = 0.6  # after a retreat, in which the signal does not grow: its next peak is to come
# The shares of the limits beyond which the signal retreats. Wind alone uses much of the last two.
_RATE_ROOM, _TILT_ROOM, _DISTANCE_ROOM = 0.5, 0.45, 0.75
_SATURATION_ROOM = 0.3
_URGENCY_PER_USAGE = 3.0  # of the motors: gentler, as its measures linger for half a second
_URGENCY_PER_SHARE = 30.0  # of a limit, beyond its room
_DONE_LEVEL = 0.7  # of a channel whose parameter is known, which leaves the motors to the others
_REFOCUS_S = 0.7  # in which the emphasis follows the model
_TILTS = (-1.2, 0.0, 0.7)  # of the spectrum, for each of the answers of `goal.focus`
_MAX_DEAFNESS_S = 2.5  # of the identification, after which shaking is for nothing


class Excitation:
    """Feed `state`, `model` and `obstacle`, and send what `step` returns."""

    def __init__(
        self,
        limits: Limits,
        max_duration_s: float = 15.0,
        strength: float = 1.0,
        duration_s: float = 0.0,
    ) -> None:
        """`max_duration_s` counts from `start`; `strength` scales the largest signal.

        With `duration_s`, the signal lasts that long, whatever the identification says.
        """
        self.state = VehicleState()
        self.session = OffboardSession(Guard(limits, self.state), "position")
        self.model: Model | None = None  # the newest since the start
        self.obstacle = ""  # why the identification does not receive what it needs
        self._max_duration_s, self._duration_s = max_duration_s, duration_s
        self._peaks = strength * _PEAKS
        self._shapes = [[Multisine(channel, tilt) for tilt in _TILTS] for channel in range(4)]

    def start(self, now_s: float) -> str:
        """Begin, or say why not."""
        if self.obstacle and not (self._duration_s or self.session.running):
            reasons = (self.session.guard.refusal(now_s), self.obstacle, _ULOG_INSTEAD)
            return " ".join(filter(None, reasons))
        if refusal := self.session.start(now_s):
            return refusal
        self.model, self._heading_rad, self._turned_rad = None, self.state.heading_rad, 0.0
        self._deadline_s = now_s + self._max_duration_s
        self._stepped_s = self._unobstructed_s = now_s
        self._elapsed_s = self._fade = self._sharpness = self._risen_m = self._climb_m_s = 0.0
        self._ending, self._grow_from_s, self._clock = "", np.zeros(4), SignalClock()
        self._hover_commands: list[np.ndarray] = []
        return ""

    def step(self, now_s: float) -> Orders:
        """What to send now."""
        session = self.session
        if session.phase is Phase.ACTIVE and self._ending and not self._fade:
            session.stop(self._ending, now_s)
        orders = session.step(now_s)
        if session.phase in (Phase.PRIMING, Phase.SWITCHING):
            self._stepped_s = now_s
            self._watch_hover()
        if session.phase is not Phase.ACTIVE:
            return orders
        step_s = self._clock.step_s(now_s, now_s - self._stepped_s, self.state.clock_lead_s)
        self._stepped_s = now_s
        if not self._elapsed_s:
            self._plan()
        self._elapsed_s += step_s
        self._ending = self._ending or self._reason_to_end(now_s)
        self._fade = min(max(self._fade + (-1 if self._ending else 1) * step_s / _FADE_S, 0.0), 1.0)
        self._adapt(now_s, step_s)
        return replace(orders, setpoint=self._setpoint(step_s))

    def _watch_hover(self) -> None:
        if self.session.guard.sees_motors and len(commands := self.state.commands):
            self._hover_commands.append(commands)

    def _plan(self) -> None:
        """Size the signal for the room that the hover has left the motors."""
        self._headroom, self._tops = None, np.ones(4)
        if rows := [r for r in self._hover_commands if len(r) == len(self.state.commands)]:
            self._headroom = Headroom(np.array(rows))
            self._tops[0] = min(self._headroom.max_push_m_s2 / _PEAKS[0], 1.0)
            self._tops[1:] = self._headroom.share
        self._ceilings, self._levels = self._tops.copy(), _FIRST_LEVELS * self._tops

    def _reason_to_end(self, now_s: float) -> str:
        if self._duration_s:
            over = self._elapsed_s > self._duration_s - _FADE_S
            return (goal.achievement(self.model) or FLOWN) if over else ""
        if not self.obstacle:
            self._unobstructed_s = now_s
        if now_s - self._unobstructed_s > _MAX_DEAFNESS_S:
            return self.obstacle
        if goal.is_reached(self.model, self._elapsed_s) or now_s > self._deadline_s - _FADE_S:
            return goal.achievement(self.model) or _TIME_IS_UP
        return ""

    def _adapt(self, now_s: float, step_s: float) -> None:
        done, sharp = goal.focus(self.model)
        self._sharpness += (sharp - self._sharpness) * min(step_s / _REFOCUS_S, 1.0)
        pressure = self._pressure()
        self._ceilings = np.minimum(self._ceilings + _RECOVERY_1_S * step_s, self._tops)
        if self._headroom and len(commands := self.state.commands) == self._headroom.motors:
            self._headroom.hear(commands, step_s)
            usage = self._headroom.usage()
            self._ceilings = np.where(usage > 1, self._levels, self._ceilings)
            pressure = np.maximum(pressure, _URGENCY_PER_USAGE * (usage - 1))
        self._grow_from_s[pressure > 0] = now_s + _PATIENCE_S
        wanted = np.where(
            done, np.minimum(self._ceilings, _DONE_LEVEL * self._tops), self._ceilings
        )
        reach = _GROWTH_1_S * self._tops * step_s
        change = np.clip(wanted - self._levels, -reach, reach * (now_s >= self._grow_from_s))
        retreat = np.minimum(_RETREAT_1_S * pressure * step_s, 1.0) * self._levels
        self._levels = self._levels + np.where(pressure > 0, -retreat, change)

    def _pressure(self) -> np.ndarray:
        """For each channel, how urgently it must give way to the guard's limits."""
        state, guard = self.state, self.session.guard
        limits, offset_m = guard.limits, state.odometry["position"] - guard.origin_m
        rates_deg_s = np.degrees(np.abs(state.odometry["angular_velocity"]))
        pressure = np.append(0.0, _urgency(rates_deg_s / limits.max_rate_deg_s, _RATE_ROOM))
        leaning = _urgency(math.degrees(state.tilt_rad) / limits.max_tilt_deg, _TILT_ROOM)
        pressure = np.maximum(pressure, leaning)  # a turn, too, upsets a slow vehicle's hold
        if (
            np.linalg.norm(offset_m) > _DISTANCE_ROOM * limits.max_distance_m
            or abs(offset_m[2]) > _DISTANCE_ROOM * limits.max_height_change_m
        ):
            pressure = np.maximum(pressure, 1.0)
        if guard.sees_motors:
            excess = state.saturated_share - _SATURATION_ROOM * limits.max_saturation
            pressure = np.maximum(pressure, _URGENCY_PER_USAGE * excess)
        return pressure

    def _signal(self, channel: int) -> float:
        """With a peak of at most 1. Only roll and pitch shift their spectrum."""
        values = [shape.at(self._elapsed_s) for shape in self._shapes[channel]]
        return float(np.interp(self._sharpness if channel in (1, 2) else 0.0, (-1, 0, 1), values))

    def _setpoint(self, step_s: float) -> Setpoint:
        signals = np.array([self._signal(channel) for channel in range(4)])
        fade = math.sin(math.pi / 2 * self._fade) ** 2
        up, right, forward, yaw_rate = (fade * self._levels * self._peaks * signals).tolist()
        up -= _SPRING_1_S2 * self._risen_m + _DAMPER_1_S * self._climb_m_s
        if self._headroom:
            up = self._headroom.clipped(up)
        # PX4 is told of the motion that follows. Else its height loop would fight the signal, and
        # rebound from each dip into the motors' upper end.
        self._climb_m_s += up * step_s
        self._risen_m += self._climb_m_s * step_s
        # PX4 adds the thrust for a tilt at once, but the vehicle hardly follows so quick a tilt.
        up = (GRAVITY_M_S2 + up) / math.hypot(1, math.hypot(right, forward) / GRAVITY_M_S2)
        up -= GRAVITY_M_S2
        yaw_rate -= fade * _CENTRING_1_S * self._turned_rad
        self._turned_rad += yaw_rate * step_s
        yaw = math.remainder(self._heading_rad + self._turned_rad, math.tau)
        cosine, sine = math.cos(self.state.heading_rad), math.sin(self.state.heading_rad)
        acceleration = [forward * cosine - right * sine, forward * sine + right * cosine, -up]
        position_m = self.session.guard.origin_m - [0, 0, self._risen_m]
        velocity_m_s = np.array([0, 0, -self._climb_m_s])
        return Setpoint(position_m, velocity_m_s, np.array(acceleration), yaw, yaw_rate)


def _urgency(share: Any, room: float) -> Any:
    return np.maximum(share - room, 0.0) * _URGENCY_PER_SHARE
