"""Borrows a hovering vehicle through PX4's offboard mode, and gives it back.

PX4 watches only the heartbeat, and keeps the last setpoint for ever. So both come from one
`step`: if its caller dies or hangs, PX4's failsafe acts. It does so after COM_OF_LOSS_T, by default
a second, in which a held body rate turns the vehicle over. So at such levels the heartbeat is dated
back, which uses up most of that time.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from enum import Enum, auto

from quad_sysid.piloting.guard import Guard
from quad_sysid.piloting.orders import BRAKE, Link, Orders
from quad_sysid.piloting.return_modes import (
    NO_RETURN,
    STICK_MODES,
    return_modes,
    sure_return_mode,
)
from quad_sysid.px4 import modes

PERIOD_S = 0.019  # of `step`; at 20 ms it would lock to PX4's default log, and bias the lag
_PRIMING_S = 1.0  # of heartbeat, which PX4 asks for before the switch
# The bridge sends two statuses in a row only after a pause. A pilot's change of mode takes two, so
# we wait for such a pause, but no longer than the status' period.
_STATUS_PAUSE_S, _STATUS_PERIOD_S = 0.25, 0.5
_OFFBOARD_RETRY_S, _SWITCH_TIMEOUT_S = 0.8, 1.5
_RETRY_S, _TRIES_PER_MODE = 0.3, 3
# After a longer pause PX4's failsafe may have begun. The second counts from the odometry by which
# a heartbeat was dated back.
_MAX_PAUSE_S, _MAX_BACKDATED_PAUSE_S = 0.5, 0.3
_MAX_MODE_AGE_S = 0.8  # after which our setpoints might be fighting another mode's
_CROSSING_S = 0.5  # within which a request of ours can overtake the pilot's
_LATE_OFFBOARD_S = 1.5  # after the last heartbeat, in which PX4 can still enter offboard
_UNSTABLE_LEVELS = ("body_rate", "direct_actuator")
_BACKDATED_US = 650_000  # leaves a little more than the age at which the guard stops on odometry
_PILOTS_MODES = (*STICK_MODES, modes.STABILIZED, modes.MANUAL)


class Phase(Enum):
    IDLE = auto()
    PRIMING = auto()
    SWITCHING = auto()
    ACTIVE = auto()
    HANDING_BACK = auto()  # PX4's own loops hold the vehicle still, until it grants a mode
    WATCHING = auto()  # silent, until no request is under way and offboard is no longer intended


class OffboardSession:
    """The hand-over, the same on both links and at every level of control."""

    def __init__(self, guard: Guard, level: str) -> None:
        """`level` is the flag of offboard_control_mode at which the caller gives setpoints."""
        self.guard, self.phase, self.outcome = guard, Phase.IDLE, ""
        self.return_mode = modes.HOLD  # as foreseen at the start
        self._state, self._level = guard.state, level
        self._start_mode: int | None = None
        self._since_s = self._step_due_s = self._beat_s = -math.inf
        self._requests: list[tuple[float, int]] = []  # since the start: when, and for which mode
        self._to_ask: list[int] = []  # in the hand-back; the last is repeated for ever
        self._fell_silent = False  # in offboard, so that a failsafe is our doing
        self._backdates = self._end_is_news = False

    @property
    def running(self) -> bool:
        """Whether the vehicle is ours, or about to be."""
        return self.phase not in (Phase.IDLE, Phase.WATCHING)

    def start(self, now_s: float) -> str:
        """Begin, or say why not."""
        if self.running:
            return "It is running already."
        if refusal := self.guard.refusal(now_s):
            return refusal
        if (return_mode := sure_return_mode(self._state, self._state.mode)) is None:
            return NO_RETURN
        self.guard.begin(now_s)
        self._start_mode, self.return_mode = self._state.mode, return_mode
        self.outcome, self._requests, self._fell_silent = "", [], False
        self._step_due_s, self._backdates = now_s + _MAX_PAUSE_S, self._level in _UNSTABLE_LEVELS
        self._end_is_news = True
        self._enter(Phase.PRIMING, now_s)
        return ""

    def has_just_ended(self) -> bool:
        """True once for each run, when the vehicle is no longer ours."""
        if self.running or not self._end_is_news:
            return False
        self._end_is_news = False
        return True

    def stop_on_request(self, now_s: float) -> str:
        """`stop`, with an answer for whoever asked."""
        answer = "Stopping." if self.running else "It is idle."
        self.stop("It was told to stop.", now_s)
        return answer

    def stop(self, reason: str, now_s: float) -> None:
        """Give the vehicle back, if it is ours or may be about to be."""
        if self.phase is Phase.PRIMING:
            self.phase, self.outcome = Phase.IDLE, reason
        elif self.phase is Phase.SWITCHING:
            self._let_go(reason, now_s)
        elif self.phase is Phase.ACTIVE:
            self.outcome = reason
            self._begin_hand_back(now_s)

    def step(self, now_s: float) -> Orders:
        """Call it every `PERIOD_S`, with the newest messages in the guard's state.

        While the phase is `ACTIVE`, the caller adds its own setpoint.
        """
        if self.phase is Phase.IDLE:
            return Orders()
        paused, self._step_due_s = now_s > self._step_due_s, now_s + _MAX_PAUSE_S
        if paused and self.running:
            self._fell_silent = True
            self.stop("The node fell behind.", now_s)
        if not self._state.armed:
            self.phase, self.outcome = Phase.IDLE, self.outcome or "The vehicle was disarmed."
            return Orders()
        if (choice := self._overridden_choice()) is not None:
            self.outcome = self.outcome or "The flight mode was changed."
            if not self._state.in_offboard:
                return Orders(mode=self._request(choice, now_s))
            self._begin_hand_back(now_s, choice)
        elif self.running and (taken := self._taken()):
            self._let_go(taken, now_s)
        elif self.running and (breach := self.guard.breach(now_s)):
            self.stop(breach, now_s)
        orders = self._advance(now_s)
        if orders.level:
            self._beat_s = now_s
        if self._backdates and orders.level == self._level:
            dated_s = now_s - self._state.age_s("vehicle_odometry", now_s)
            self._step_due_s = dated_s + _MAX_BACKDATED_PAUSE_S
            stamp_us = int(self._state.odometry["timestamp_sample"]) - _BACKDATED_US
            return replace(orders, heartbeat_us=max(stamp_us, 0))
        return orders

    def finish(self, reason: str, link: Link, step: Callable[[], None]) -> None:
        """Give the vehicle back before the process ends, even if `step` or the link fails.

        `step` is the caller's own, which polls the link and obeys this session.
        """
        self.stop(reason, time.monotonic())
        while self.running or time.monotonic() - self._since_s < self._watch_s():
            try:
                step()
            except Exception:  # the one that ends the process is reported, and this may be its twin
                orders = self.step(time.monotonic())
                with suppress(Exception):
                    link.obey(orders)
            time.sleep(PERIOD_S)

    def _advance(self, now_s: float) -> Orders:
        if self.phase is Phase.WATCHING:
            return self._watch(now_s)
        if self.phase is Phase.HANDING_BACK:
            return self._hand_back(now_s)
        if self.phase is Phase.PRIMING:
            return self._prime(now_s)
        if self.phase is Phase.SWITCHING:
            return self._switch(now_s)
        return Orders(self._level) if self.phase is Phase.ACTIVE else Orders()

    def _prime(self, now_s: float) -> Orders:
        waited_s = now_s - self._since_s - _PRIMING_S
        paused = self._state.age_s("vehicle_status", now_s) > _STATUS_PAUSE_S
        if waited_s < 0 or (
            self._state.thins_status and not paused and waited_s < _STATUS_PERIOD_S
        ):
            return Orders(self._level)
        self._enter(Phase.SWITCHING, now_s)
        return Orders(self._level, mode=self._request(modes.OFFBOARD, now_s))

    def _switch(self, now_s: float) -> Orders:
        if self._state.in_offboard:
            self._enter(Phase.ACTIVE, now_s)
        elif now_s - self._since_s > _SWITCH_TIMEOUT_S:
            self._let_go("PX4 did not enter offboard mode. Its ground station shows why.", now_s)
            return Orders()
        elif now_s - self._requests[-1][0] > _OFFBOARD_RETRY_S:
            if self._state.latest("failsafe_flags").get("offboard_control_signal_lost"):
                self._backdates = False  # COM_OF_LOSS_T is short already
            return Orders(self._level, mode=self._request(modes.OFFBOARD, now_s))
        return Orders(self._level)

    def _begin_hand_back(self, now_s: float, choice: int | None = None) -> None:
        wanted = return_modes(self._state, self._start_mode)
        if choice is not None:
            wanted.insert(0, choice)
        self._to_ask = [mode for mode in wanted for _ in range(_TRIES_PER_MODE)]
        self._enter(Phase.HANDING_BACK, now_s)

    def _hand_back(self, now_s: float) -> Orders:
        asked_s, asked = self._requests[-1]
        first = asked_s < self._since_s or asked == modes.OFFBOARD
        deaf = self._state.mode_age_s(now_s) > _MAX_MODE_AGE_S
        if deaf and not first:
            self._fell_silent = True
            self.outcome += " PX4 did not confirm a mode, so its failsafe may take over."
            self._enter(Phase.WATCHING, now_s)
            return Orders()
        if not first and now_s - asked_s < _RETRY_S:
            return Orders("velocity", BRAKE)
        mode = self._to_ask.pop(0) if len(self._to_ask) > 1 else self._to_ask[0]
        if not first and mode != asked:
            refused = modes.NAMES.get(asked, "the pilot's mode")
            self.outcome += f" PX4 refused {refused}, so {modes.NAMES[mode]} was asked for."
        return Orders("velocity", BRAKE, self._request(mode, now_s))

    def _watch(self, now_s: float) -> Orders:
        state = self._state
        if state.mode_age_s(now_s) > _MAX_MODE_AGE_S:
            return Orders()
        if state.in_failsafe and state.intended_mode == modes.OFFBOARD:
            # Any program's setpoints would take the vehicle, so we ask for the mode that PX4 has
            # fallen back to. That counts as a take-over, which must not end a rescue of PX4's own.
            rescuing = state.mode not in _PILOTS_MODES and (
                not self._fell_silent or state.latest("battery_status").get("warning")
            )
            due = not self._requests or now_s - self._requests[-1][0] > _RETRY_S
            if due and not rescuing and state.mode in modes.MODE_PARAMETERS:
                return Orders(mode=self._request(state.mode, now_s))
        elif state.in_offboard and self._requests and now_s - self._beat_s < _LATE_OFFBOARD_S:
            self._begin_hand_back(now_s)
            return self._hand_back(now_s)
        elif now_s - self._since_s > self._watch_s():
            self.phase = Phase.IDLE
        return Orders()

    def _watch_s(self) -> float:
        """For how long a request of ours may still take effect."""
        if self.phase is not Phase.WATCHING or not self._requests:
            return 0.0
        return _LATE_OFFBOARD_S if self._requests[-1][1] == modes.OFFBOARD else _CROSSING_S

    def _overridden_choice(self) -> int | None:
        """The mode that the pilot chose just before our last request took effect, if any."""
        if not self._requests or self._state.in_failsafe:
            return None
        (asked_s, asked), state = self._requests[-1], self._state
        if asked != (modes.OFFBOARD if state.in_offboard else state.mode):
            return None
        ours = {mode for _, mode in self._requests}
        choices = [
            mode
            for heard_s, mode in state.chosen_modes
            if asked_s < heard_s < asked_s + _CROSSING_S and mode not in ours
        ]
        return choices[-1] if choices and choices[-1] in modes.MODE_PARAMETERS else None

    def _taken(self) -> str:
        """Why the vehicle is in other hands now, if it is."""
        state = self._state
        if state.in_failsafe:
            return "PX4 entered a failsafe."
        if self.phase in (Phase.ACTIVE, Phase.HANDING_BACK):
            changed = not state.in_offboard
        elif self.phase is Phase.SWITCHING:
            changed = not state.in_offboard and state.mode != self._start_mode
        else:
            changed = state.in_offboard or state.mode != self._start_mode
        return "The flight mode was changed." if changed else ""

    def _request(self, mode: int, now_s: float) -> int:
        self._requests.append((now_s, mode))
        return mode

    def _let_go(self, outcome: str, now_s: float) -> None:
        self.outcome = self.outcome or outcome
        self._enter(Phase.WATCHING, now_s)

    def _enter(self, phase: Phase, now_s: float) -> None:
        self.phase, self._since_s = phase, now_s
