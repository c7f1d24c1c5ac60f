"""Serialised PX4 messages in, the latest stretch of flight out."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from quad_sysid.flight import Flight, Stream
from quad_sysid.logs.layouts import (
    CDR_HEADER_BYTES,
    TOPIC_TYPES,
    fits_cdr,
    record_size,
    record_type,
)
from quad_sysid.logs.px4 import flight_from_px4
from quad_sysid.online.ring import Ring

MAX_RATE_HZ = 1000  # faster topics fill the rings sooner, and shorten the stretch

Snapshot = dict[str, np.ndarray]  # records by topic


class Recorder:
    """Ring buffers for the three topics. Use it from one thread, and pass snapshots to others."""

    def __init__(self, duration_s: float) -> None:
        capacity = int(duration_s * MAX_RATE_HZ)
        self.rings = {topic: Ring(record_type(topic), capacity) for topic in TOPIC_TYPES}
        self._sizes = {topic: record_size(record_type(topic)) for topic in TOPIC_TYPES}
        self.mismatched: set[str] = set()  # topics whose messages have another layout

    def add(self, topic: str, message: bytes) -> None:
        """Store a message undecoded, which costs far less than building a Python object."""
        if fits_cdr(message, self._sizes[topic]):
            self.rings[topic].append(message[CDR_HEADER_BYTES:])
        else:
            self.mismatched.add(topic)

    def snapshot(self) -> Snapshot:
        """A copy of everything stored."""
        return {topic: ring.snapshot() for topic, ring in self.rings.items()}


def latest_flight(snapshot: Snapshot, duration_s: float) -> Flight:
    """The last `duration_s` of a snapshot."""
    topics = {
        topic: {name: records[name] for name in records.dtype.names or ()}
        for topic, records in snapshot.items()
    }
    flight = flight_from_px4("live data", topics)
    start_s = flight.specific_force.time_s.max(initial=0.0) - duration_s

    def recent(stream: Stream) -> Stream:
        kept = stream.time_s >= start_s
        return replace(stream, time_s=stream.time_s[kept], values=stream.values[kept])

    return replace(
        flight,
        specific_force=recent(flight.specific_force),
        body_rate=recent(flight.body_rate),
        commands=recent(flight.commands),
    )
