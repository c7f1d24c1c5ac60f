"""The names of PX4's topics in ROS 2."""

from __future__ import annotations

import re

from quad_sysid.px4.layouts import TOPIC_TYPES

NEEDED_TOPICS = ("sensor_combined", "actuator_motors")
DDS_TOPIC_LINES = """\
  - topic: /fmu/out/actuator_motors
    type: px4_msgs::msg::ActuatorMotors"""

_NAMES = "|".join([*TOPIC_TYPES, "vehicle_angular_acceleration"])
# The second form is that of PX4 1.13's bridge.
_ROS_NAME = re.compile(rf"(?:(.*)/)?fmu/(?:out/({_NAMES})(?:_v\d+)?|({_NAMES})/out)")


def px4_topic(namespace: str, name: str) -> str:
    """The absolute name of a topic that PX4 publishes."""
    return "/" + "/".join(filter(None, [namespace.strip("/"), "fmu/out", name]))


def parse_topic(ros_name: str) -> tuple[str, str] | None:
    """The namespace and PX4's own name of a topic that we read; None for any other."""
    match = _ROS_NAME.fullmatch(ros_name)
    return ((match[1] or "").strip("/"), match[2] or match[3]) if match else None
