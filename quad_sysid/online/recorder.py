"""Serialised PX4 messages in, batches of records out."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from quad_sysid.online.ring import Ring
from quad_sysid.px4.layouts import (
    CDR_HEADER_BYTES,
    TOPIC_TYPES,
    fits_cdr,
    record_size,
    record_type,
)

MAX_RATE_HZ = 2000  # of a topic; beyond it, the oldest samples are lost

Records = dict[str, np.ndarray]  # by topic, in the layout of `record_type`


def no_records() -> Records:
    """Every topic, empty."""
    return {topic: np.zeros(0, record_type(topic)) for topic in TOPIC_TYPES}


def as_records(topics: Mapping[str, Mapping[str, np.ndarray]]) -> Records:
    """Arrays by topic and field, such as the simulator's, as a batch."""
    batch = no_records()
    for topic, fields in topics.items():
        batch[topic] = np.zeros(len(fields["timestamp"]), batch[topic].dtype)
        for name, values in fields.items():
            batch[topic][name] = values
    return batch


class Recorder:
    """Ring buffers for the three topics. Use it from one thread, and pass batches to others."""

    def __init__(self, duration_s: float) -> None:
        """`duration_s` is the longest time between two calls of `drain`."""
        capacity = int(duration_s * MAX_RATE_HZ)
        self.rings = {topic: Ring(record_type(topic), capacity) for topic in TOPIC_TYPES}
        self._sizes = {topic: record_size(record_type(topic)) for topic in TOPIC_TYPES}
        self.mismatched: set[str] = set()  # topics whose latest message has another layout

    def add(self, topic: str, message: bytes) -> None:
        """Store a message undecoded, which costs far less than building a Python object."""
        if fits_cdr(message, self._sizes[topic]):
            self.rings[topic].append(message[CDR_HEADER_BYTES:])
            self.mismatched.discard(topic)
        else:
            self.mismatched.add(topic)

    def drain(self) -> Records:
        """What has arrived since the last call."""
        return {topic: ring.drain() for topic, ring in self.rings.items()}
