"""Shakes a hovering vehicle until its model is whole. PX4 holds the position meanwhile."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from quad_sysid.estimation.assessment.terms import PURPOSES
from quad_sysid.model import IDENTIFIED, Model
from quad_sysid.piloting.guard import Guard, Limits
from quad_sysid.piloting.multisine import Multisine
from quad_sysid.piloting.offboard import OffboardSession, Orders, Phase
from quad_sysid.piloting.vehicle_state import VehicleState

PERIOD_S = 0.02  # of `step`
WHOLE = "The model is whole."
_TIME_IS_UP = "Time is up without a whole model. The identification node says what is lacking."
_ROLL, _PITCH, _YAW = 1, 2, 3  # channels, after thrust
_PEAKS = np.array([5.5, 6.5, 6.5, 1.4])  # at full strength: m/s^2 up and sideways, and rad/s
_FADE_S = 0.5
_CENTRING_1_S = 0.6  # keeps the turn about the heading of the start
_FIRST_LEVEL, _GROWTH_1_S, _RETREAT_1_S = 0.25, 0.4, 3.0
_PATIENCE_S = 0.6  # after a retreat, in which the signal does not grow: its next peak is to come
# The shares of the limits beyond which the signal retreats. Wind alone uses much of the last two.
_RATE_ROOM, _TILT_ROOM, _DISTANCE_ROOM = 0.5, 0.45, 0.75
_URGENCY_PER_SHARE = 30.0  # of a limit, beyond its room
# Likewise for the commands. Wide swings would also show the rotors' coasting more than their lag.
_COMMAND_MARGIN, _MAX_COMMAND_SPREAD = 0.05, 0.55
_SPREAD_RETREAT = np.array([0.0, 0.15, 0.15, 0.3])  # yaw takes the most of the motors' range
_DONE_LEVEL = 0.7  # of a channel whose parameter is known, which leaves the motors to the others
# The first whole model is still rough, and I_zz takes longer than the rest.
_MIN_DURATION_S, _YAW_INERTIA_S = 7.0, 9.0
_REFOCUS_S = 0.7  # in which the emphasis follows the model
_SHARP_TILT = 0.7


@dataclass(frozen=True)
class Setpoint:
    """As in trajectory_setpoint: NED, with NaN for what is left free."""

    position: np.ndarray
    velocity: np.ndarray
    acceleration: np.ndarray
    yaw: float
    yawspeed: float


_BRAKE = Setpoint(np.full(3, np.nan), np.zeros(3), np.full(3, np.nan), math.nan, 0.0)


class Excitation:
    """Feed `state` and `model`, and send what `step` returns."""

    def __init__(self, limits: Limits, max_duration_s: float = 15.0, strength: float = 1.0) -> None:
        """`max_duration_s` counts from `start`; `strength` scales the largest signal."""
        self.state = VehicleState()
        self.session = OffboardSession(Guard(limits, self.state))
        self.model: Model | None = None  # the newest since the start
        self._max_duration_s, self._peaks = max_duration_s, strength * _PEAKS
        self._shapes = [(Multisine(c), Multisine(c, _SHARP_TILT)) for c in range(4)]

    def start(self, now_s: float) -> str:
        """Begin, or say why not."""
        if refusal := self.session.start(now_s):
            return refusal
        self.model, self._heading_rad, self._turned_rad = None, self.state.heading_rad, 0.0
        self._deadline_s, self._stepped_s = now_s + self._max_duration_s, now_s
        self._elapsed_s = self._fade = self._sharpness = 0.0
        self._levels, self._ending = np.full(4, _FIRST_LEVEL), ""
        self._grow_from_s = np.zeros(4)
        return ""

    def step(self, now_s: float) -> tuple[Orders, Setpoint | None]:
        """What to send now."""
        session = self.session
        if session.phase is Phase.ACTIVE and self._ending and not self._fade:
            session.stop(self._ending, now_s)
        orders = session.step(now_s)
        if session.phase is Phase.IDLE:
            return orders, None
        step_s, self._stepped_s = now_s - self._stepped_s, now_s
        if session.phase is Phase.ACTIVE:
            self._adapt(now_s, step_s)
            return orders, self._setpoint(step_s)
        if session.phase is Phase.SWITCHING:
            return orders, self._setpoint(0.0)
        # In any other mode PX4 makes setpoints of its own, which ours would fight.
        return orders, _BRAKE if self.state.in_offboard else None

    def _adapt(self, now_s: float, step_s: float) -> None:
        self._elapsed_s += step_s
        if self._is_done():
            self._ending = self._ending or WHOLE
        elif now_s > self._deadline_s - _FADE_S:
            whole = self.model and self.model.is_whole
            self._ending = self._ending or (WHOLE if whole else _TIME_IS_UP)
        self._fade = min(max(self._fade + (-1 if self._ending else 1) * step_s / _FADE_S, 0.0), 1.0)
        ceilings, sharp = self._focus()
        self._sharpness += (sharp - self._sharpness) * min(step_s / _REFOCUS_S, 1.0)
        pressure = self._pressure()
        self._grow_from_s[pressure > 0] = now_s + _PATIENCE_S
        growth_1_s = _GROWTH_1_S * (now_s >= self._grow_from_s)
        rates_1_s = np.where(self._levels <= ceilings, growth_1_s, -_GROWTH_1_S)
        rates_1_s = np.where(pressure > 0, -_RETREAT_1_S * pressure * self._levels, rates_1_s)
        self._levels = np.clip(self._levels + rates_1_s * step_s, 0.0, 1.0)

    def _is_done(self) -> bool:
        if not (self.model and self.model.is_whole):
            return False
        measured = self.model.parameters["inertia_zz"].status == IDENTIFIED
        return self._elapsed_s > (_MIN_DURATION_S if measured else _YAW_INERTIA_S)

    def _focus(self) -> tuple[np.ndarray, bool]:
        """The most that each channel is to get, and whether the lag's split is what is lacking."""
        if self.model is None:
            return np.ones(4), False
        known = {name for name, p in self.model.parameters.items() if p.status == IDENTIFIED}
        done = np.array([name in known for name in PURPOSES])
        done[[_ROLL, _PITCH]] &= {"motor_time_constant", "inertia_zz"} <= known
        done[_YAW] &= "inertia_zz" in known or "motor_time_constant" not in known
        sharp = {"inertia_xx", "inertia_yy"} <= known and "motor_time_constant" not in known
        return np.where(done, _DONE_LEVEL, 1.0), sharp

    def _pressure(self) -> np.ndarray:
        """For each channel, how urgently it must give way."""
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
        low, high = state.command_range
        if guard.sees_motors and min(low, 1 - high) < _COMMAND_MARGIN:
            pressure = np.maximum(pressure, 1.0)
        elif guard.sees_motors and high - low > _MAX_COMMAND_SPREAD:
            pressure = np.maximum(pressure, _SPREAD_RETREAT)
        return pressure

    def _setpoint(self, step_s: float) -> Setpoint:
        values = np.array([[shape.at(self._elapsed_s) for shape in pair] for pair in self._shapes])
        shares = self._sharpness * np.array([0, 1, 1, 0])
        fade = math.sin(math.pi / 2 * self._fade) ** 2
        signals = (1 - shares) * values[:, 0] + shares * values[:, 1]
        up, right, forward, yaw_rate = (fade * self._levels * self._peaks * signals).tolist()
        yaw_rate -= fade * _CENTRING_1_S * self._turned_rad
        self._turned_rad += yaw_rate * step_s
        yaw = math.remainder(self._heading_rad + self._turned_rad, math.tau)
        cosine, sine = math.cos(self.state.heading_rad), math.sin(self.state.heading_rad)
        acceleration = [forward * cosine - right * sine, forward * sine + right * cosine, -up]
        origin_m = self.session.guard.origin_m
        return Setpoint(origin_m, np.zeros(3), np.array(acceleration), yaw, yaw_rate)


def _urgency(share: Any, room: float) -> Any:
    return np.maximum(share - room, 0.0) * _URGENCY_PER_SHARE
