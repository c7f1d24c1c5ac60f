"""The names of PX4's topics in ROS 2."""

from __future__ import annotations

import re
from functools import lru_cache

from quad_sysid.px4.layouts import SIDE_TOPICS, TOPIC_TYPES

NEEDED_TOPICS = ("sensor_combined", "actuator_motors")
SENT_COMMANDS = "in/actuator_motors"  # our name for what a controller sends to PX4
DDS_TOPIC_LINES = """\
  - topic: /fmu/out/actuator_motors
    type: px4_msgs::msg::ActuatorMotors
    rate_limit: 500.  # from PX4 1.17; on a UART, give 250."""

_NAMES = "|".join(
    [*TOPIC_TYPES, *SIDE_TOPICS, "vehicle_angular_acceleration", "vehicle_acceleration"]
)
_ROS_NAMES = [
    re.compile(rf"(?:(.*)/)?{pattern}")
    for pattern in (
        rf"fmu/out/({_NAMES})(?:_?\d+)?(?:_v\d+)?",  # with the instance, and the version
        rf"fmu/({SENT_COMMANDS})(?:_v\d+)?",
        rf"fmu/({_NAMES})/out",  # PX4 1.13's bridge
        rf"px4/({_NAMES})(?:_\d+)?",  # a converted ULog, with the instance
    )
]


def px4_topic(namespace: str, name: str, direction: str = "out") -> str:
    """The absolute name of a topic that PX4 publishes or, with "in", subscribes to."""
    return "/" + "/".join(filter(None, [namespace.strip("/"), "fmu", direction, name]))


@lru_cache(maxsize=1024)  # the node asks for every topic of the graph, again and again
def parse_topic(ros_name: str) -> tuple[str, str] | None:
    """The namespace and our name of a topic that we read; None for any other."""
    match = next(filter(None, (pattern.fullmatch(ros_name) for pattern in _ROS_NAMES)), None)
    return ((match[1] or "").strip("/"), match[2]) if match else None


def message_topic(topic: str) -> str:
    """The topic of PX4's own whose messages this one carries."""
    return topic.removeprefix("in/")


def without_version(ros_name: str) -> str:
    """A name without the `_vN` that the bridge appends from PX4 1.16."""
    return re.sub(r"_v\d+$", "", ros_name)
