"""Serialised PX4 messages in, batches of records out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np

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
_ARRIVAL_BYTES = 8

Records = dict[str, np.ndarray]  # by topic: a message's fields, and those of `px4.arrival`


def _record_type(topic: str) -> np.dtype:
    definition = f"float64 arrival_us\n{definition_of(message_topic(topic))}"
    if message_topic(topic) == "actuator_motors":
        definition += "float32 stamp_error_us\nfloat32 timing_std_us\n"
    return definition_type(definition)


_RECORD_TYPES = {topic: _record_type(topic) for topic in (*FAST_TOPICS, *SIDE_TOPICS)}
_BODY_BYTES = {
    topic: record_size(definition_type(definition_of(message_topic(topic))))
    for topic in _RECORD_TYPES
}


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


def _has_layout(topic: str, message_bytes: int) -> bool:
    length, side = message_bytes - CDR_HEADER_BYTES, SIDE_TOPICS.get(topic)
    return length >= side.min_bytes if side else is_padding(length - _BODY_BYTES[topic])


class Recorder:
    """Holds each topic's newest messages. Use it from one thread, and pass batches to others."""

    def __init__(self, duration_s: float) -> None:
        """`duration_s` is the longest time between two calls of `drain`."""
        self._duration_s, self._waiting = duration_s, no_records()
        self.counts = dict.fromkeys(_RECORD_TYPES, 0)  # of all messages so far
        self.mismatched: set[str] = set()  # topics whose latest message has another layout

    def add(self, topic: str, messages: Sequence[bytes], arrivals_us: Sequence[float]) -> None:
        """Decode messages in bulk, which costs far less than a Python object for each."""
        if not messages:
            return
        layout, size = _RECORD_TYPES[topic], _BODY_BYTES[topic]
        lengths = {length for length in set(map(len, messages)) if _has_layout(topic, length)}
        fits = [len(each) in lengths and each.startswith(CDR_LITTLE_ENDIAN) for each in messages]
        self.mismatched = self.mismatched - {topic} if fits[-1] else self.mismatched | {topic}
        # NumPy cuts each to the width, or pads it with zeros.
        bodies = np.array(list(compress(messages, fits)), f"S{CDR_HEADER_BYTES + size}")
        rows = np.zeros((len(bodies), layout.itemsize), np.uint8)
        rows[:, _ARRIVAL_BYTES : _ARRIVAL_BYTES + size] = bodies[:, None].view(np.uint8)[
            :, CDR_HEADER_BYTES:
        ]
        records = rows.view(layout)[:, 0]
        records["arrival_us"] = list(compress(arrivals_us, fits))
        self.counts[topic] += len(records)
        capacity = int(
            self._duration_s * (_MAX_SIDE_RATE_HZ if topic in SIDE_TOPICS else MAX_RATE_HZ)
        )
        # As bytes: NumPy joins records field by field, which is many times slower.
        joined = bytearray(self._waiting[topic].tobytes() + records.tobytes())
        self._waiting[topic] = np.frombuffer(joined, layout)[-capacity:]

    def drain(self) -> Records:
        """What has arrived since the last call."""
        batch, self._waiting = self._waiting, no_records()
        return batch
