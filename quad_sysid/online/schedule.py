"""When a whole model is worth refitting. In between, it is only checked against the flight."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from quad_sysid.model import Model
from quad_sysid.online.trim import WINDOW_S, TrimHistory

_SHORT_REST_S, _SETTLED_REST_S, _REST_IN_HOVER_S = 2.5, 9.5, 19.5
_SETTLED_SHARE = 0.01  # by which the last fit moved a value, at most
_WATCHED = ("motor_lag", "hover_command", "inertia_xx", "inertia_yy", "yaw_ratio")
_MANOEUVRE_RATE_RAD_S, _MANOEUVRE_LOAD_G = 0.3, 0.1
_NOTABLE_DRIFT, _DRIFT_WINDOWS = 0.015, round(2.0 / WINDOW_S)  # of the thrust, over so many


@dataclass(frozen=True)
class Rest:
    """The time since the last fit."""

    since_s: float = -math.inf
    settled: bool = False  # whether that fit hardly moved the model
    length_s: float = _REST_IN_HOVER_S  # by how much the flight since could teach it

    @classmethod
    def following(cls, now_s: float, old: Model | None, new: Model) -> Rest:
        """After a fit that turned the `old` model into the `new` one."""
        if not (old and old.is_whole and new.is_whole):
            return cls(now_s)
        ratios = [new.require(name) / old.require(name) for name in _WATCHED]
        return cls(now_s, all(abs(ratio - 1) < _SETTLED_SHARE for ratio in ratios))

    def is_over(self, now_s: float) -> bool:
        """Whether a refit is due."""
        return not 0 <= now_s - self.since_s < self.length_s

    def after(self, body_rates_rad_s: np.ndarray, trim: TrimHistory) -> Rest:
        """Given the flight since the last fit, and the latest seconds' trim."""
        turning = body_rates_rad_s.std(axis=0).max() > _MANOEUVRE_RATE_RAD_S
        bobbing = trim.force_g[-_DRIFT_WINDOWS:, 2].std() > _MANOEUVRE_LOAD_G
        drifting = abs(np.median(trim.efficiency[-_DRIFT_WINDOWS:]) - 1) > _NOTABLE_DRIFT
        length_s = _REST_IN_HOVER_S
        if drifting or turning or bobbing:
            length_s = _SETTLED_REST_S if self.settled and not drifting else _SHORT_REST_S
        return replace(self, length_s=length_s)
