"""Serialised PX4 messages in, batches of records out."""

from __future__ import annotations

import struct
from collections.abc import Mapping

import numpy as np

from quad_sysid.online.ring import Ring
from quad_sysid.px4.fields import Fields
from quad_sysid.px4.layouts import (
    CDR_HEADER_BYTES,
    CDR_LITTLE_ENDIAN,
    SIDE_TOPICS,
    TOPIC_TYPES,
    definition_of,
    definition_type,
    is_padding,
    record_size,
)
from quad_sysid.px4.topics import SENT_COMMANDS, message_topic

MAX_RATE_HZ = 2000  # of a topic; beyond it, the oldest samples are lost
_MAX_SIDE_RATE_HZ = 250
FAST_TOPICS = (*TOPIC_TYPES, SENT_COMMANDS)
_ARRIVAL = struct.Struct("<d")

Records = dict[str, np.ndarray]  # by topic: a message's fields, and those of `px4.arrival`


def _record_type(topic: str) -> np.dtype:
    definition = f"float64 arrival_us\n{definition_of(message_topic(topic))}"
    if message_topic(topic) == "actuator_motors":
        definition += "float32 stamp_error_us\nfloat32 timing_std_us\n"
    return definition_type(definition)


_RECORD_TYPES = {topic: _record_type(topic) for topic in (*FAST_TOPICS, *SIDE_TOPICS)}


def no_records() -> Records:
    """Every topic, empty."""
    return {topic: np.zeros(0, layout) for topic, layout in _RECORD_TYPES.items()}


def as_records(topics: Mapping[str, Fields]) -> Records:
    """Arrays by topic and field, such as the simulator's, as a batch of those that we read."""
    batch = no_records()
    for topic in topics.keys() & batch.keys():
        fields, layout = topics[topic], batch[topic].dtype
        batch[topic] = np.zeros(len(fields["timestamp"]), layout)
        for name in fields.keys() & set(layout.names or ()):
            batch[topic][name] = fields[name]
    return batch


class Recorder:
    """A ring buffer for each topic. Use it from one thread, and pass batches to others."""

    def __init__(self, duration_s: float) -> None:
        """`duration_s` is the longest time between two calls of `drain`."""
        self.rings, self._sizes = {}, {}
        for topic, layout in _RECORD_TYPES.items():
            rate_hz = _MAX_SIDE_RATE_HZ if topic in SIDE_TOPICS else MAX_RATE_HZ
            self.rings[topic] = Ring(layout, int(duration_s * rate_hz))
            self._sizes[topic] = record_size(definition_type(definition_of(message_topic(topic))))
        self.mismatched: set[str] = set()  # topics whose latest message has another layout

    def add(self, topic: str, message: bytes, arrival_us: float = 0.0) -> None:
        """Store a message undecoded, which costs far less than building a Python object."""
        size, length = self._sizes[topic], len(message) - CDR_HEADER_BYTES
        side = SIDE_TOPICS.get(topic)
        fits = length >= side.min_bytes if side else is_padding(length - size)
        if fits and message[:2] == CDR_LITTLE_ENDIAN:
            body = message[CDR_HEADER_BYTES : CDR_HEADER_BYTES + size]
            self.rings[topic].append(_ARRIVAL.pack(arrival_us) + body)
            self.mismatched.discard(topic)
        else:
            self.mismatched.add(topic)

    def drain(self) -> Records:
        """What has arrived since the last call."""
        return {topic: ring.drain() for topic, ring in self.rings.items()}
