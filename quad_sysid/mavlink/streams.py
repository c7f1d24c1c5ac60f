"""Raises the rates of PX4's streams, and puts them back."""

from __future__ import annotations

import math
from collections.abc import Mapping

from quad_sysid.mavlink import frames
from quad_sysid.mavlink.capacity import MODEST_HZ
from quad_sysid.mavlink.frames import dialect
from quad_sysid.mavlink.peer import Peer

# PX4 keeps a rate until it reboots. Nobody else asks for these odd intervals, so they tell that a
# run of ours was killed before it could put the rates back.
MARKED_INTERVALS_US = {frames.SYS_STATUS: 99_900, frames.ESC_STATUS: 9_990}
_OFF, _DEFAULT = -1, 0  # as intervals; PX4 also answers -1 for an unlimited stream
_ROUNDING_US = 2  # PX4 passes an interval through a float's reciprocal
_RETRY_S = 0.4
_CHECK_S = 5.0  # a ground station may have set other rates
_PATIENCE = 5  # unanswered requests, after which we do without the answer


class StreamRates:
    """Streams that are no longer wanted are put back, and faster ones are left alone."""

    def __init__(self, peer: Peer, usual_us: Mapping[int, int], counts: Mapping[int, int]) -> None:
        """`usual_us` has each stream that may be wanted. `counts` are of frames heard."""
        self.wanted_us: Mapping[int, int] = {}
        self.inherited = False  # whether a killed run had left its rates
        self._peer, self._usual_us, self._counts = peer, usual_us, counts
        self._old_us: dict[int, int] = {}
        self._reported_us: dict[int, int] = {}  # since we last asked
        self._set_us: dict[int, int] = {}  # what we have asked for, and not yet put back
        self._examined: set[int] = set()  # for whether a killed run left them
        self._ever_set: set[int] = set()
        self._tries: dict[int, int] = dict.fromkeys(usual_us, 0)
        self._due_s = dict.fromkeys(usual_us, -math.inf)

    @property
    def are_put_back(self) -> bool:
        """Whether every stream is as it was found, or PX4 will not say."""
        return not self._set_us

    def is_granted(self, message_id: int) -> bool:
        """Whether PX4 has confirmed the wanted rate or a higher one, or will not say."""
        if message_id not in self._old_us:
            return False
        return self._is_fast(message_id) or self._tries[message_id] > _PATIENCE

    def want(self, wanted_us: Mapping[int, int]) -> None:
        """From now on."""
        for message_id in self._usual_us:
            if wanted_us.get(message_id) != self.wanted_us.get(message_id):
                self._due_s[message_id], self._tries[message_id] = -math.inf, 0
        self.wanted_us = wanted_us

    def forget_reports(self) -> None:
        """PX4 may have rebooted. The rates from before our first change still stand."""
        self._reported_us = {}
        self._old_us = {key: self._old_us[key] for key in self._set_us}
        self._tries = dict.fromkeys(self._usual_us, 0)
        self._due_s = dict.fromkeys(self._usual_us, -math.inf)

    def note(self, interval_us: int, message_id: int) -> None:
        """Take in a MESSAGE_INTERVAL."""
        if message_id in self._usual_us:
            self._reported_us[message_id] = interval_us
            if message_id not in self._set_us:
                self._old_us[message_id] = interval_us
            if message_id in MARKED_INTERVALS_US and message_id not in self._ever_set:
                self.inherited |= _same(interval_us, MARKED_INTERVALS_US[message_id])

    def due(self, now_s: float) -> list:
        """The commands to send now. They concern one stream, as PX4 queues only a few answers."""
        self._recognise_a_killed_run()
        messages: list = []
        for message_id in self._usual_us:
            if message_id not in self.wanted_us and self._is_put_back(message_id):
                self._set_us.pop(message_id, None)
            if not messages and now_s >= self._due_s[message_id]:
                messages = self._requests(message_id, now_s)
        return messages

    def _requests(self, message_id: int, now_s: float) -> list:
        self._due_s[message_id] = now_s + _RETRY_S
        if message_id not in self._old_us:
            self._tries[message_id] += 1
            if self._tries[message_id] <= _PATIENCE:
                return [self._question(message_id)]
            self._old_us[message_id], self._tries[message_id] = _DEFAULT, 0
        if message_id not in self.wanted_us:
            ours = message_id in self._set_us
            return self._change(message_id, self._old_us[message_id]) if ours else []
        if not self._is_fast(message_id):
            if self._tries[message_id] > _PATIENCE:
                self._due_s[message_id] = now_s + _CHECK_S
            self._set_us[message_id] = self.wanted_us[message_id]
            return self._change(message_id, self.wanted_us[message_id])
        self._due_s[message_id], self._tries[message_id] = now_s + _CHECK_S, 0
        return [self._question(message_id)]

    def _is_fast(self, message_id: int) -> bool:
        reported_us, wanted_us = self._reported_us.get(message_id), self.wanted_us.get(message_id)
        if reported_us is None or wanted_us is None:
            return False
        if message_id in self._set_us:
            return _same(reported_us, wanted_us)
        if reported_us == _OFF:  # or unlimited, if it was flowing before we asked
            return bool(self._counts.get(message_id))
        return reported_us <= wanted_us + _ROUNDING_US

    def _is_put_back(self, message_id: int) -> bool:
        reported_us, ours_us = self._reported_us.get(message_id), self._set_us.get(message_id)
        if ours_us is None or self._tries[message_id] > 2 * _PATIENCE:
            return True
        if reported_us is None or not self._tries[message_id]:
            return False
        if self._old_us[message_id] == _DEFAULT:
            return not _same(reported_us, ours_us)
        return _same(reported_us, self._old_us[message_id])

    def _recognise_a_killed_run(self) -> None:
        if not self.inherited:
            return
        for message_id in self._old_us.keys() - self._examined:
            self._examined.add(message_id)
            found_us = self._old_us[message_id]
            usual_us = self._usual_us[message_id]
            if _same(found_us, usual_us) or _same(found_us, max(usual_us, 10**6 // MODEST_HZ)):
                self._old_us[message_id], self._set_us[message_id] = _DEFAULT, found_us

    def _change(self, message_id: int, interval_us: int) -> list:
        """The request, and the question whose answer confirms it."""
        self._tries[message_id] += 1
        self._ever_set.add(message_id)
        self._reported_us.pop(message_id, None)
        command = dialect().MAV_CMD_SET_MESSAGE_INTERVAL
        return [self._peer.command(command, message_id, interval_us), self._question(message_id)]

    def _question(self, message_id: int) -> object:
        return self._peer.command(dialect().MAV_CMD_GET_MESSAGE_INTERVAL, message_id)


def _same(first_us: int, second_us: int) -> bool:
    return abs(first_us - second_us) <= _ROUNDING_US
