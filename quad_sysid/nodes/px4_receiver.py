"""Takes PX4's messages from the middleware's queues in batches, as bytes."""

from __future__ import annotations

import time

import px4_msgs.msg
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.node import Node

from quad_sysid.nodes.runtime import PX4_SUBSCRIBER_QOS
from quad_sysid.online.recorder import Recorder
from quad_sysid.px4.layouts import TOPIC_TYPES
from quad_sysid.px4.topics import DDS_TOPIC_LINES, px4_topic

_SILENCE_S = 3.0
_REMEDIES = {
    "sensor_combined": "Check the agent, ROS_DOMAIN_ID and px4_namespace.",
    "actuator_motors": "Stock firmware does not publish it. Add these lines under "
    f"`publications:` in dds_topics.yaml, and rebuild PX4:\n{DDS_TOPIC_LINES}",
}


class _Polled(MutuallyExclusiveCallbackGroup):
    """Hides its subscriptions from the executor, which costs 0.3 ms for each message."""

    def can_execute(self, entity: object) -> bool:
        return False


class Px4Receiver:
    """Fills `recorder` whenever it is polled, and watches the topics' health."""

    def __init__(self, node: Node, namespace: str, recorder: Recorder) -> None:
        self._namespace, self._recorder = namespace, recorder
        self._subscriptions = {
            topic: node.create_subscription(
                getattr(px4_msgs.msg, type_name),
                px4_topic(namespace, topic),
                lambda _: None,
                PX4_SUBSCRIBER_QOS,
                callback_group=_Polled(),
                raw=True,
            )
            for topic, type_name in TOPIC_TYPES.items()
        }
        self._counted_s, self._counts = time.monotonic(), dict.fromkeys(TOPIC_TYPES, 0)
        self._heard_s = dict.fromkeys(TOPIC_TYPES, self._counted_s)
        self._longest_gap_s = 0.0

    def poll(self) -> None:
        """Take what has arrived. The middleware's own threads queue it meanwhile."""
        now_s, add = time.monotonic(), self._recorder.add
        for topic, subscription in self._subscriptions.items():
            heard_s, take, kind = (
                self._heard_s[topic],
                subscription.handle.take_message,
                subscription.msg_type,
            )
            with subscription.handle:
                for _ in range(PX4_SUBSCRIBER_QOS.depth):  # a flood must not hold the executor
                    if (taken := take(kind, True)) is None:
                        break
                    add(topic, taken[0])
                    self._heard_s[topic] = now_s
            if topic in _REMEDIES and self._counts[topic]:
                self._longest_gap_s = max(self._longest_gap_s, now_s - heard_s)

    def figures(self) -> dict[str, str]:
        """Counts, and the rates and the longest silence since the last call."""
        now_s, figures = time.monotonic(), {"longest gap (s)": f"{self._longest_gap_s:.2f}"}
        for topic, ring in self._recorder.rings.items():
            rate_hz = (ring.count - self._counts[topic]) / max(now_s - self._counted_s, 1e-3)
            figures |= {f"{topic} (Hz)": f"{rate_hz:.0f}", f"{topic} (count)": str(ring.count)}
            self._counts[topic] = ring.count
        self._counted_s, self._longest_gap_s = now_s, 0.0
        return figures

    def problem(self) -> str:
        """What keeps the needed topics from arriving, if anything does."""
        if mismatched := self._recorder.mismatched & _REMEDIES.keys():
            return (
                f"Unknown layout of {', '.join(sorted(mismatched))}: PX4 1.14 or later is needed."
            )
        for topic, remedy in _REMEDIES.items():
            if time.monotonic() - self._heard_s[topic] > _SILENCE_S:
                return f"No messages on {px4_topic(self._namespace, topic)}. {remedy}"
        return ""
