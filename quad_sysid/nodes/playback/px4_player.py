"""A node that publishes a timed sequence of messages as PX4's bridge would."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import px4_msgs.msg
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from quad_sysid.errors import QuadSysidError
from quad_sysid.nodes.runtime import declare, steady_timer, stop_requested
from quad_sysid.px4.topics import px4_topic

PX4_PUBLISHER_QOS = QoSProfile(
    depth=1, reliability=ReliabilityPolicy.BEST_EFFORT, durability=DurabilityPolicy.TRANSIENT_LOCAL
)
_MAX_BURST = 60  # messages; after a delay, catching up at once would flood best-effort readers
_MATCHING_S = 0.5  # from the first subscriber until all topics are matched
_DISCOVERY_S, _CHECK_PERIOD_S = 1.5, 0.1  # in which another publisher would show

Message = tuple[float, str, dict[str, Any]]  # seconds from the start, topic, fields


class Px4Player(Node):
    """Starts once something subscribes, and stops the process after the last message."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.px4_namespace = declare(self, "px4_namespace", "", "Namespace of the PX4 topics")

    def play(self, messages: Iterator[Message | None], types: Mapping[str, str]) -> None:
        """Begin. A message of None means "not yet".

        `types` are the names of px4_msgs, by topic.
        """
        self._rate = declare(self, "rate", 1.0, "Speed relative to real time", (0.01, 20.0))
        self._types = {
            topic: kind
            for topic, name in types.items()
            if (kind := getattr(px4_msgs.msg, name, None))
        }
        self._outputs = {
            topic: self.create_publisher(
                kind, px4_topic(self.px4_namespace, topic), PX4_PUBLISHER_QOS
            )
            for topic, kind in self._types.items()
        }
        self._messages = messages
        self._next: Message | None = None
        self._started_s: float | None = None
        self._created_s = self._checked_s = time.monotonic()
        steady_timer(self, 0.004, self.publish_due)
        if not self.px4_namespace.strip("/"):
            self.get_logger().warning(
                "This publishes on /fmu/out, the names of a real vehicle. Set px4_namespace to "
                "keep the two apart."
            )
        self.get_logger().info("Waiting for a subscriber to the PX4 topics.")

    def has_subscriber(self, topic: str) -> bool:
        """Whether anything listens to one of the topics played."""
        return self._outputs[topic].get_subscription_count() > 0

    def publish_due(self) -> None:
        """Publish the messages whose time has come."""
        self._refuse_company()
        if self._started_s is None:
            if not self.has_subscriber("actuator_motors"):
                return
            self._started_s = max(time.monotonic() + _MATCHING_S, self._created_s + _DISCOVERY_S)
            self.get_logger().info("Playing.")
        elapsed_s = (time.monotonic() - self._started_s) * self._rate
        for _ in range(_MAX_BURST):
            try:
                self._next = self._next or next(self._messages)
            except StopIteration:
                stop_requested.set()
            if self._next is None or self._next[0] > elapsed_s:
                return
            (_, topic, fields), self._next = self._next, None
            if topic not in self._types:
                continue
            kinds = self._types[topic].get_fields_and_field_types()
            typed = {name: _typed(value, kinds[name]) for name, value in fields.items()}
            self._outputs[topic].publish(self._types[topic](**typed))

    def _refuse_company(self) -> None:
        """Made-up data must never be mixed into a real vehicle's."""
        if time.monotonic() - self._checked_s < _CHECK_PERIOD_S:
            return
        self._checked_s = time.monotonic()
        for topic in ("sensor_combined", "vehicle_status", "vehicle_odometry"):
            name = px4_topic(self.px4_namespace, topic)
            if self.count_publishers(name) > (topic in self._outputs):
                raise QuadSysidError(
                    f"a vehicle is publishing on {name} already. Set another px4_namespace or "
                    "ROS_DOMAIN_ID."
                )


def _typed(value: Any, kind: str) -> Any:
    if isinstance(value, np.ndarray):
        return value.astype(np.float32)
    return {"boolean": bool, "float": float}.get(kind, int)(value)
