"""The excitation's time, kept in step with PX4's clock.

The fit recognises the signal by its steady phase on that clock. A simulated PX4 loses time whenever
its computer is busy, which a signal on the wall clock would not.
"""

from __future__ import annotations

from collections import deque

_WINDOW_S = 0.25  # its quickest message tells PX4's time, so that a late one moves nothing
_MAX_SLIP_SHARE = 0.5  # of a step: no stamp may hold the signal still, or make it jump
_MAX_OWED_S = 1.0  # more is a step of PX4's clock, and is not followed


class SignalClock:
    """Turns steps of our steady clock into steps of PX4's."""

    def __init__(self) -> None:
        self._followed_s = float("inf")
        self._leads: deque[tuple[float, float]] = deque()

    def step_s(self, now_s: float, own_step_s: float, lead_s: float) -> float:
        """`lead_s` is the newest message's stamp, less the steady time at which it came."""
        self._leads.append((now_s, lead_s))
        while self._leads[0][0] < now_s - _WINDOW_S:
            self._leads.popleft()
        lead_s = max(lead for _, lead in self._leads)
        if abs(lead_s - self._followed_s) > _MAX_OWED_S:
            self._followed_s = lead_s
        room_s = _MAX_SLIP_SHARE * own_step_s
        slip_s = min(max(lead_s - self._followed_s, -room_s), room_s)
        self._followed_s += slip_s
        return own_step_s + slip_s
