"""A bag's serialised messages as fields, if they have a layout that we know."""

from __future__ import annotations

import re

import numpy as np

from quad_sysid.logs.bag.channels import Channel
from quad_sysid.px4.fields import Fields, fields_of
from quad_sysid.px4.layouts import (
    CDR_HEADER_BYTES,
    MESSAGE_DEFINITIONS,
    SIDE_TOPICS,
    TOPIC_TYPES,
    ZENOH_PADDING,
    declared_fields,
    definition_type,
    is_padding,
    record_size,
)
from quad_sysid.px4.topics import message_topic

_CURRENT = {topic: MESSAGE_DEFINITIONS[kind] for topic, kind in TOPIC_TYPES.items()}
_VECTOR_1_13 = _CURRENT["vehicle_angular_velocity"].replace("float32[3] xyz_derivative\n", "")
DEFINITIONS_1_13 = {
    "sensor_combined": _CURRENT["sensor_combined"].replace("uint8 gyro_clipping\n", ""),
    "vehicle_angular_velocity": _VECTOR_1_13,
    "vehicle_angular_acceleration": _VECTOR_1_13,
    "vehicle_acceleration": _VECTOR_1_13,  # as in every later release
    "actuator_motors": _CURRENT["actuator_motors"].replace("[12]", "[8]"),
}
_IDL_MEMBER = re.compile(r"^ *\w+ (\w+)(?:\[\d+\])?;", re.MULTILINE)
_MIN_SHARE_FITTING = 0.9  # the rest is damage


def decode(channel: Channel, is_1_13: bool) -> Fields | None:
    """The messages that fit a known layout, or None unless nearly all do.

    Args:
        is_1_13: another topic has shown the firmware to be 1.13. Its padded SensorCombined has
            today's size, with a calibration count where gyro_clipping is now.
    """
    topic = message_topic(channel.px4_topic or "")
    if not channel.payloads_by_size:
        return None
    size, payloads = max(channel.payloads_by_size.items(), key=lambda entry: len(entry[1]))
    messages = np.frombuffer(payloads, np.uint8).reshape(-1, size)
    arrival_us = np.asarray(channel.arrivals_ns_by_size[size]) / 1e3
    if topic in SIDE_TOPICS:
        return _leading_fields(messages, topic)
    known = [_CURRENT.get(topic), DEFINITIONS_1_13[topic]]
    for definition in filter(None, reversed(known) if is_1_13 else known):
        agrees = _agrees(channel.definition, definition)
        fields = _fields(messages, arrival_us, definition) if agrees else None
        if fields and len(fields["timestamp"]) >= _MIN_SHARE_FITTING * channel.count:
            # Firmware between releases mixes the layouts, and no gyro clips most of the time.
            if np.mean(fields.get("gyro_clipping", 0) != 0) > 0.5:
                del fields["gyro_clipping"]
            return fields if _plausible(fields) else None
    return None


def _agrees(recorded: str, known: str) -> bool:
    fields = declared_fields(known)
    if re.search(r"^ *module \w+ *\{", recorded, re.MULTILINE):
        return _IDL_MEMBER.findall(recorded) == [name for _, name in fields]
    return declared_fields(recorded) in ([], fields)


def _fields(
    messages: np.ndarray, arrival_us: np.ndarray, definition: str
) -> dict[str, np.ndarray] | None:
    layout = definition_type(definition)
    end = CDR_HEADER_BYTES + record_size(layout)
    if not is_padding(spare_bytes := messages.shape[1] - end):
        return None
    fitting = _is_little_endian(messages)
    if spare_bytes not in ZENOH_PADDING:
        # CDR pads to four bytes. Anything but zeros beyond that is a field that we don't know.
        fitting &= ~messages[:, end + -end % 4 :].any(axis=1)
    return _decoded(messages[fitting, :end], layout) | {"arrival_us": arrival_us[fitting]}


def _leading_fields(messages: np.ndarray, topic: str) -> Fields | None:
    side = SIDE_TOPICS[topic]
    if messages.shape[1] < CDR_HEADER_BYTES + side.min_bytes:
        return None
    layout = definition_type(side.leading_fields)
    end = CDR_HEADER_BYTES + record_size(layout)
    return _decoded(messages[_is_little_endian(messages), :end], layout)


def _is_little_endian(messages: np.ndarray) -> np.ndarray:
    return (messages[:, 0] == 0) & (messages[:, 1] == 1)


def _decoded(messages: np.ndarray, layout: np.dtype) -> dict[str, np.ndarray]:
    bodies = np.zeros((len(messages), layout.itemsize), np.uint8)
    bodies[:, : messages.shape[1] - CDR_HEADER_BYTES] = messages[:, CDR_HEADER_BYTES:]
    return fields_of(bodies.ravel().view(layout))


def _plausible(fields: Fields) -> bool:
    """A definition is the recorder's, not the firmware's, so the values must make sense too."""
    with np.errstate(all="ignore"):
        if "control" in fields:
            sensible = ~(np.abs(fields["control"]) > 2).any(axis=1)
        elif "xyz" in fields:
            sensible = (np.abs(fields["xyz"]) < 1e4).all(axis=1)
        else:
            force_m_s2 = np.linalg.norm(fields["accelerometer_m_s2"], axis=1)
            sensible = (force_m_s2 > 2) & (force_m_s2 < 300)
            sensible &= (np.abs(fields["gyro_rad"]) < 100).all(axis=1)
            sensible &= fields["gyro_integral_dt"] < 1e6
            sensible &= fields["accelerometer_integral_dt"] < 1e6
    return bool(sensible.mean() > 0.5)
