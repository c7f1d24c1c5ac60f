"""The topics of a ULog that we use, and which of their instances."""

from __future__ import annotations

from collections.abc import Mapping

from quad_sysid.px4.battery import motors_battery
from quad_sysid.px4.fields import Fields
from quad_sysid.px4.rebuilt_commands import REQUEST_TOPICS, SETPOINT_TOPICS

# The arrays that each topic must have, with their least width.
_ARRAYS = {
    "sensor_combined": {"gyro_rad": 3, "accelerometer_m_s2": 3},
    "vehicle_angular_velocity": {"xyz": 3},
    "vehicle_acceleration": {"xyz": 3},
    "vehicle_angular_acceleration": {"xyz": 3},
    "actuator_motors": {"control": 4},
    "actuator_outputs": {"output": 4},
    **{topic: {"xyz": 3} for topic in SETPOINT_TOPICS},
    **{topic: {} for topic in REQUEST_TOPICS},
    "battery_status": {},
    "vehicle_control_mode": {},
    "vehicle_rates_setpoint": {},
    "vehicle_local_position": {},
    "vehicle_attitude": {"q": 4},
    "esc_status": {"esc_rpm": 1},
}
# Of topics with many fields.
_USED_SCALARS = {
    "battery_status": ("voltage_v", "scale"),
    "vehicle_local_position": ("vx", "vy", "vz", "v_xy_valid"),
}
_MAX_WIDTHS = {"control": 12, "output": 16, "esc_rpm": 12}
USED_TOPICS = tuple(_ARRAYS)


def sorted_topics(
    instances: Mapping[tuple[str, int], Fields],
) -> tuple[dict[str, Fields], list[Fields], set[str]]:
    """Each topic's primary instance; all of actuator_outputs; and the topics that lack a field."""
    topics: dict[str, Fields] = {}
    outputs, batteries, unreadable = [], [], set()
    for (topic, _), records in sorted(instances.items()):
        if (fields := _fields(topic, records)) is None:
            unreadable.add(topic)
        elif topic == "actuator_outputs":
            outputs.append(fields)
        elif topic == "battery_status":
            batteries.append(fields)
        elif topic not in topics or _is_far_fuller(fields, topics[topic]):
            topics[topic] = fields
    if batteries:
        topics["battery_status"] = motors_battery(batteries, topics.get("sensor_combined"))
    return topics, outputs, unreadable


def _fields(topic: str, records: Fields) -> Fields | None:
    """The topic's scalars and needed arrays, or None if one of those is absent."""
    fields = {name: values for name, values in records.items() if values.ndim == 1}
    if scalars := _USED_SCALARS.get(topic):
        fields = {name: fields[name] for name in ("timestamp", *scalars) if name in fields}
    for name, width in _ARRAYS[topic].items():
        if name in fields or name not in records:
            return None
        if records[name].shape[1] < width or records[name].dtype.kind not in "fi":
            return None
        fields[name] = records[name][:, : _MAX_WIDTHS.get(name, width)]
    return fields


def _is_far_fuller(instance: Fields, first: Fields) -> bool:
    """The first instance is the primary one, unless it hardly ran."""
    return len(instance["timestamp"]) > 2 * len(first["timestamp"])
