"""What the simulated pilot does."""

from __future__ import annotations

import math
from dataclasses import dataclass

TAKE_OFF_S = 1.0
_AMPLITUDES = (0.3, 1.6, 1.6, 0.9)  # g, then rad/s
_FREQUENCIES_HZ = ((0.7, 1.63), (1.1, 2.9), (1.37, 2.41), (0.53, 1.21))

Span = tuple[float, float]


@dataclass(frozen=True)
class Plan:
    """Take off, wiggle each stick or land during its span of seconds, and hover otherwise."""

    thrust: Span = (0.0, 0.0)
    roll_pitch: Span = (0.0, 0.0)
    yaw: Span = (0.0, 0.0)
    vigour: float = 1.0
    landing: Span = (0.0, 0.0)

    def sticks(self, time_s: float) -> list[float]:
        """Extra load in g, and extra roll, pitch and yaw rates in rad/s."""
        spans = (self.thrust, self.roll_pitch, self.roll_pitch, self.yaw)
        phase = 2 * math.pi * time_s
        return [
            self.vigour
            * amplitude
            * (0.65 * math.sin(slow * phase) + 0.45 * math.sin(fast * phase))
            if start_s <= time_s < end_s
            else 0.0
            for (start_s, end_s), amplitude, (slow, fast) in zip(
                spans, _AMPLITUDES, _FREQUENCIES_HZ, strict=True
            )
        ]


HOVER = Plan()
MANOEUVRES = Plan((5.0, 13.0), (13.0, 22.0), (22.0, 30.0))
ALL_AXES = Plan((4.0, 20.0), (4.0, 20.0), (4.0, 20.0))
