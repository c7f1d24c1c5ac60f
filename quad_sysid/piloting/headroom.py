"""How much of the motors' range the excitation may use, and how much it does use.

Roll and pitch are quick, so they only brush an end of the range. It is the slow channels, thrust
and yaw, that can hold a motor there. Each gets a share of the room that the hover leaves.
"""

from __future__ import annotations

import math

import numpy as np

from quad_sysid.vehicle import GRAVITY_M_S2

_MAX_ROOM = 0.45  # wider swings would show the rotors' coasting more than their lag
_THRUST_SHARE, _YAW_SHARE = 0.85, 0.42  # of the room, at their peaks
# Likewise as an RMS, with no room and with the most. Roll and pitch stand out of the noise far more
# than thrust and yaw do, so they make way where room is scarce.
_TILT_SHARES = (0.21, 0.35)
_MARGIN = 0.01  # kept free at each end
_SLOW_S = 0.1  # what passes a low-pass of this time constant counts as yaw, and the rest as tilt
_LEAD_S = 0.15  # makes up for that low-pass, and for the link
_POWER_S = 0.25  # over which the RMS is taken


class Headroom:
    """Built from the hover's motor commands, and then fed with those of the excitation."""

    def __init__(self, hover_commands: np.ndarray) -> None:
        """`hover_commands` has a row for each sample, and a column for each motor."""
        self._trim = hover_commands.mean(axis=0)
        self.motors, self._hover = len(self._trim), float(self._trim.mean())
        self._room = float(np.clip(min(self._trim.min(), 1 - self._trim.max()), 0.02, _MAX_ROOM))
        self._slow, self._slope_1_s = np.zeros_like(self._trim), np.zeros_like(self._trim)
        # The gyro's noise reaches the motors in a hover too, and is not the signal's doing.
        self._power = self._hover_power = float(
            np.mean([np.abs(self._spread(row)).max() ** 2 for row in hover_commands])
        )

    @property
    def share(self) -> float:
        """Of the room that a vehicle has if it hovers at half throttle."""
        return self._room / _MAX_ROOM

    @property
    def max_push_m_s2(self) -> float:
        """The acceleration that takes the thrust's share, as PX4 scales the hover command."""
        return GRAVITY_M_S2 * _THRUST_SHARE * self._room / self._hover

    def hear(self, commands: np.ndarray, step_s: float) -> None:
        """Take in the newest commands."""
        spread = self._spread(commands)
        weight = min(step_s / _SLOW_S, 1.0)
        self._slope_1_s += ((spread - self._slow) / _SLOW_S - self._slope_1_s) * weight
        self._slow += (spread - self._slow) * weight
        power = np.abs(spread - self._slow).max() ** 2
        self._power += (power - self._power) * min(step_s / _POWER_S, 1.0)

    def usage(self) -> np.ndarray:
        """By channel, the part of its share that it uses now. That of thrust is planned, so 0."""
        allowed = self._room * float(np.interp(self.share, (0, 1), _TILT_SHARES))
        tilt = math.sqrt(max(self._power - self._hover_power, 0.0)) / allowed
        return np.array([0.0, tilt, tilt, np.abs(self._slow).max() / (_YAW_SHARE * self._room)])

    def clipped(self, push_m_s2: float) -> float:
        """An upward acceleration, less what would drive a motor to its end beside the others."""
        levels = self._trim + self._slow + _LEAD_S * self._slope_1_s
        quick = math.sqrt(self._power)
        below, above = (max(gap - quick - _MARGIN, 0.0) for gap in (levels.min(), 1 - levels.max()))
        per_command = GRAVITY_M_S2 / self._hover
        return float(min(max(push_m_s2, -below * per_command), above * per_command))

    def _spread(self, commands: np.ndarray) -> np.ndarray:
        change = commands - self._trim
        return change - change.mean()
