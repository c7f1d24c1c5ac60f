"""Asks for PX4's parameters until all have come."""

from __future__ import annotations

import math

from quad_sysid.mavlink.peer import Peer
from quad_sysid.mavlink.telemetry import ParameterTable

_RETRY_S, _LIST_RETRY_S = 0.5, 2.0
_MAX_SINGLE_REQUESTS = 25  # at a time; a slow link must not be flooded
_PATIENCE_S = 5.0  # without an answer; then the vehicle file has to do


class ParameterFetch:
    """For one boot of the autopilot."""

    def __init__(self, peer: Peer) -> None:
        self._peer, self._due_s, self._answered_s = peer, -math.inf, math.inf

    def is_in_vain(self, now_s: float) -> bool:
        """Whether there is no point in waiting for more."""
        return now_s - self._answered_s > _PATIENCE_S

    def note_answer(self, now_s: float) -> None:
        """A parameter has come."""
        self._answered_s, self._due_s = now_s, now_s + _RETRY_S

    def due(self, table: ParameterTable, now_s: float) -> list:
        """The requests to send now."""
        if table.complete or now_s < self._due_s:
            return []
        self._answered_s = min(self._answered_s, now_s)
        encoder, target, missing = self._peer.encoder, self._peer.target, table.missing
        if not missing or len(missing) > len(table.values):
            self._due_s = now_s + _LIST_RETRY_S
            return [encoder.param_request_list_encode(*target)]
        self._due_s = now_s + _RETRY_S
        read = encoder.param_request_read_encode
        return [read(*target, b"", index) for index in missing[:_MAX_SINGLE_REQUESTS]]
