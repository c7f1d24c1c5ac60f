"""The names of PX4's topics in ROS 2."""

from __future__ import annotations

import re

from quad_sysid.px4.layouts import SIDE_TOPICS, TOPIC_TYPES

NEEDED_TOPICS = ("sensor_combined", "actuator_motors")
SENT_COMMANDS = "in/actuator_motors"  # our name for what a controller sends to PX4
DDS_TOPIC_LINES = """\
  - topic: /fmu/out/actuator_motors
    type: px4_msgs::msg::ActuatorMotors
    rate_limit: 500.  # from PX4 1.17"""

_NAMES = "|".join([*TOPIC_TYPES, *SIDE_TOPICS, "vehicle_angular_acceleration"])
# The last form is that of PX4 1.13's bridge.
_ROS_NAME = re.compile(
    rf"(?:(.*)/)?fmu/(?:(?:out/({_NAMES})|({SENT_COMMANDS}))(?:_v\d+)?|({_NAMES})/out)"
)


def px4_topic(namespace: str, name: str, direction: str = "out") -> str:
    """The absolute name of a topic that PX4 publishes or, with "in", subscribes to."""
    return "/" + "/".join(filter(None, [namespace.strip("/"), "fmu", direction, name]))


def parse_topic(ros_name: str) -> tuple[str, str] | None:
    """The namespace and our name of a topic that we read; None for any other."""
    match = _ROS_NAME.fullmatch(ros_name)
    return ((match[1] or "").strip("/"), match[2] or match[3] or match[4]) if match else None


def message_topic(topic: str) -> str:
    """The topic of PX4's own whose messages this one carries."""
    return topic.removeprefix("in/")
