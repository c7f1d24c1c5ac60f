"""Borrows a hovering vehicle through PX4's offboard mode, and gives it back.

PX4 watches only the heartbeat, and keeps the last setpoint for ever. So both come from one
`step`: if its caller dies or hangs, PX4's failsafe acts.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, auto

from quad_sysid.piloting.guard import Guard
from quad_sysid.px4 import modes

_PRIMING_S = 1.0  # of heartbeat, which PX4 asks for before the switch
_SWITCH_TIMEOUT_S = 1.5
_HAND_BACK_S, _HOLD_RETRY_S = 2.0, 0.4
_MAX_STEP_S = 0.5  # after a longer pause PX4's failsafe may have begun
# Hold is asked for only while PX4 has lately said that the vehicle is still ours.
_MAX_MODE_AGE_S = 0.8


class Phase(Enum):
    IDLE = auto()
    PRIMING = auto()
    SWITCHING = auto()
    ACTIVE = auto()
    HANDING_BACK = auto()


@dataclass(frozen=True)
class Orders:
    """What to send to PX4 now."""

    heartbeat: bool = False
    mode: int | None = None  # to ask for


class OffboardSession:
    """Asks for offboard once for each `start`, so it never takes the vehicle from the pilot."""

    def __init__(self, guard: Guard) -> None:
        self.guard, self.phase, self.outcome = guard, Phase.IDLE, ""
        self._since_s = self._stepped_s = self._hold_due_s = 0.0
        self._pilots_mode: int | None = None
        self._entered = False

    def start(self, now_s: float) -> str:
        """Begin, or say why not."""
        if self.phase is not Phase.IDLE:
            return "It is running already."
        if refusal := self.guard.refusal(now_s):
            return refusal
        self.guard.begin(now_s)
        self._pilots_mode, self._entered, self.outcome = self.guard.state.mode, False, ""
        self._stepped_s = self._hold_due_s = now_s
        self._enter(Phase.PRIMING, now_s)
        return ""

    def stop(self, reason: str, now_s: float) -> None:
        """Hand back to Hold, if the vehicle is ours or may be about to be."""
        if self.phase is Phase.PRIMING:
            self._end(reason)
        elif self.phase in (Phase.SWITCHING, Phase.ACTIVE):
            self.outcome = reason
            self._enter(Phase.HANDING_BACK, now_s)

    def step(self, now_s: float) -> Orders:
        """Call it many times a second, with the newest messages in the guard's state."""
        if self.phase is Phase.IDLE:
            return Orders()
        state, paused = self.guard.state, now_s - self._stepped_s > _MAX_STEP_S
        self._stepped_s, self._entered = now_s, self._entered or state.in_offboard
        if taken := self._taken():
            self._end(self.outcome or taken)
            return Orders()
        if paused:  # a new heartbeat would draw PX4 out of its failsafe, and back to us
            self._end("The node fell behind, so PX4's failsafe takes over.")
            return Orders()
        if self.phase is not Phase.HANDING_BACK and (breach := self.guard.breach(now_s)):
            self.stop(breach, now_s)
        return self._advance(now_s)

    def _advance(self, now_s: float) -> Orders:
        elapsed_s = now_s - self._since_s
        if self.phase is Phase.PRIMING and elapsed_s > _PRIMING_S:
            self._enter(Phase.SWITCHING, now_s)
            return Orders(True, modes.OFFBOARD)
        if self.phase is Phase.SWITCHING and self._entered:
            self._enter(Phase.ACTIVE, now_s)
        elif self.phase is Phase.SWITCHING and elapsed_s > _SWITCH_TIMEOUT_S:
            self._end("PX4 did not enter offboard mode. Its ground station shows why.")
        elif self.phase is Phase.HANDING_BACK:
            return self._hand_back(now_s)
        return Orders(self.phase is not Phase.IDLE)

    def _hand_back(self, now_s: float) -> Orders:
        state = self.guard.state
        age_s = min(state.age_s(name, now_s) for name in ("vehicle_status", "vehicle_control_mode"))
        if age_s > _MAX_MODE_AGE_S or now_s - self._since_s > _HAND_BACK_S:
            unanswered = " Hold was not confirmed, so PX4's failsafe takes over."
            self._end(self.outcome + (unanswered if self._entered else ""))
            return Orders()
        if not state.in_offboard or now_s < self._hold_due_s:
            return Orders(True)
        self._hold_due_s = now_s + _HOLD_RETRY_S
        return Orders(True, modes.HOLD)

    def _taken(self) -> str:
        """Why the vehicle is in other hands now, if it is."""
        state = self.guard.state
        if not state.armed:
            return "The vehicle was disarmed."
        if state.in_failsafe:
            return "PX4 entered a failsafe."
        if self.phase is Phase.PRIMING:
            changed = state.mode != self._pilots_mode or state.in_offboard
        elif self._entered:
            changed = not state.in_offboard
        else:
            changed = state.mode != self._pilots_mode
        return "The flight mode was changed." if changed else ""

    def _enter(self, phase: Phase, now_s: float) -> None:
        self.phase, self._since_s = phase, now_s

    def _end(self, outcome: str) -> None:
        self.phase, self.outcome = Phase.IDLE, outcome
