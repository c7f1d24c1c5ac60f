"""When a whole model is worth refitting. In between, it is only checked against the flight."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from quad_sysid.online.trim import WINDOW_S, TrimHistory

_REST_IN_MANOEUVRES_S, _REST_IN_HOVER_S = 2.5, 19.5
_MANOEUVRE_RATE_RAD_S, _MANOEUVRE_LOAD_G = 0.3, 0.1
_NOTABLE_DRIFT, _DRIFT_WINDOWS = 0.015, round(2.0 / WINDOW_S)  # of the thrust, over so many


@dataclass(frozen=True)
class Rest:
    """The time since the last fit."""

    since_s: float = -math.inf
    eventful: bool = False  # whether the flight in it could teach the model anything

    def is_over(self, now_s: float) -> bool:
        """Whether a refit is due."""
        length_s = _REST_IN_MANOEUVRES_S if self.eventful else _REST_IN_HOVER_S
        return not 0 <= now_s - self.since_s < length_s

    def after(self, body_rates_rad_s: np.ndarray, trim: TrimHistory) -> Rest:
        """Given the flight since the last fit, and the latest seconds' trim."""
        turning = body_rates_rad_s.std(axis=0).max() > _MANOEUVRE_RATE_RAD_S
        bobbing = trim.force_g[-_DRIFT_WINDOWS:, 2].std() > _MANOEUVRE_LOAD_G
        drifting = abs(np.median(trim.efficiency[-_DRIFT_WINDOWS:]) - 1) > _NOTABLE_DRIFT
        return Rest(self.since_s, bool(turning or bobbing or drifting))
