"""Live data from PX4's bridge, taken from the middleware's queues in batches, as bytes."""

from __future__ import annotations

import time

import numpy as np
import px4_msgs.msg
from rclpy.node import Node

from quad_sysid.nodes.inbox import Inbox
from quad_sysid.nodes.runtime import PX4_SUBSCRIBER_QOS
from quad_sysid.px4.layouts import SIDE_TOPICS, TOPIC_TYPES
from quad_sysid.px4.live_source import MIN_RATE_HZ, SourceFacts
from quad_sysid.px4.recorder import Recorder, Records
from quad_sysid.px4.topics import (
    DDS_TOPIC_LINES,
    SENT_COMMANDS,
    message_topic,
    parse_topic,
    px4_topic,
)

_SILENCE_S = 3.0
_START_UP_S = 4.0  # more, for publishers that are launched with us
_DISCOVERY_PERIOD_S = 0.5
_TYPE_NAMES = TOPIC_TYPES | {topic: side.type_name for topic, side in SIDE_TOPICS.items()}
_NO_IMU = "Check the agent, ROS_DOMAIN_ID and px4_namespace."
_NO_COMMANDS = (
    "Stock firmware does not publish it. Start the node with mavlink:=URL, or add these lines "
    f"under `publications:` in dds_topics.yaml, and rebuild PX4:\n{DDS_TOPIC_LINES}"
)


class BridgeSource:
    """Subscribes to the three main topics at once, and to the others when they appear."""

    def __init__(self, node: Node, namespace: str, queue_s: float) -> None:
        """`queue_s` is the longest time between two calls of `drain`."""
        self._node, self._namespace, self._recorder = node, namespace, Recorder(queue_s)
        self._inboxes: dict[str, tuple[str, Inbox]] = {}  # by ROS name
        for topic in TOPIC_TYPES:
            self._subscribe(px4_topic(namespace, topic), topic)
        self._counted_s = self._discovered_s = time.monotonic()
        self._counts = dict(self._recorder.counts)
        self._heard_s = dict.fromkeys(self._recorder.counts, self._counted_s + _START_UP_S)
        self._longest_gap_s, self._imu_arrival_us = 0.0, 0.0
        self._rates_hz = dict.fromkeys(self._counts, 0.0)

    def poll(self) -> None:
        """Take what has arrived. The middleware's own threads queue it meanwhile."""
        now_s = time.monotonic()
        if now_s - self._discovered_s > _DISCOVERY_PERIOD_S:
            self._discovered_s = now_s
            self._discover()
        for topic, inbox in self._inboxes.values():
            if not (taken := inbox.take()):
                continue
            messages, arrivals_us = zip(*taken, strict=True)
            self._recorder.add(topic, messages, arrivals_us)
            self._heard_s[topic] = now_s
            if topic == "sensor_combined":
                gaps_us = np.diff([self._imu_arrival_us or arrivals_us[0], *arrivals_us])
                self._longest_gap_s = max(self._longest_gap_s, gaps_us.max() / 1e6)
                self._imu_arrival_us = arrivals_us[-1]

    def drain(self) -> Records:
        """What has arrived since the last call."""
        self.poll()
        return self._recorder.drain()

    def fresh_commands(self) -> list[list[float]]:
        """Whoever needs them can subscribe to PX4's own topic."""
        return []

    def facts(self) -> SourceFacts:
        """The bridge carries no parameters."""
        return SourceFacts()

    def figures(self) -> dict[str, str]:
        """Counts, and the rates and the longest silence since the last call."""
        now_s = time.monotonic()
        gap_s = max(self._longest_gap_s, now_s - self._heard_s["sensor_combined"])
        figures = {"longest gap (s)": f"{gap_s:.2f}"}
        for topic, count in self._recorder.counts.items():
            if topic in TOPIC_TYPES or count:
                rate_hz = (count - self._counts[topic]) / max(now_s - self._counted_s, 1e-3)
                figures |= {f"{topic} (Hz)": f"{rate_hz:.0f}", f"{topic} (count)": str(count)}
                self._counts[topic], self._rates_hz[topic] = count, rate_hz
        self._counted_s, self._longest_gap_s = now_s, 0.0
        return figures

    def problem(self) -> str:
        """What keeps the needed topics from arriving, if anything does."""
        needed = {"sensor_combined", "actuator_motors", SENT_COMMANDS}
        if mismatched := self._recorder.mismatched & needed:
            return (
                f"Unknown layout of {', '.join(sorted(mismatched))}: PX4 1.14 or later is needed."
            )
        silent = {topic for topic in needed if time.monotonic() - self._heard_s[topic] > _SILENCE_S}
        if "sensor_combined" in silent:
            return f"No messages on {px4_topic(self._namespace, 'sensor_combined')}. {_NO_IMU}"
        if len(silent) > 1 and any(self._recorder.counts[topic] for topic in silent):
            return "The motor commands have stopped coming."
        if len(silent) > 1:
            return f"No messages on {px4_topic(self._namespace, 'actuator_motors')}. {_NO_COMMANDS}"
        return ""

    def shortfall(self) -> str:
        """Why the last second's data could give no whole model, if it could not."""
        rates_hz = self._rates_hz
        rate_hz = min(rates_hz["sensor_combined"], rates_hz["actuator_motors"])
        if rate_hz >= MIN_RATE_HZ:
            return ""
        return self.problem() or (
            f"The bridge carries the IMU and the motor commands at {rate_hz:.0f} Hz, and they are "
            f"needed at {MIN_RATE_HZ:.0f} Hz. {self.facts().rate_remedy}"
        )

    def announce(self, text: str) -> None:
        """The bridge carries no status texts."""

    def close(self) -> None:
        """Nothing was changed on the vehicle."""

    def _discover(self) -> None:
        """Names may carry a version, and a subscription to /fmu/in must not pass for PX4's."""
        for name, _ in self._node.get_topic_names_and_types():
            if name not in self._inboxes and (parsed := parse_topic(name)):
                namespace, topic = parsed
                ours = namespace == self._namespace.strip("/") and topic in self._recorder.counts
                if ours and self._node.count_publishers(name):
                    self._subscribe(name, topic)

    def _subscribe(self, name: str, topic: str) -> None:
        if kind := getattr(px4_msgs.msg, _TYPE_NAMES[message_topic(topic)], None):
            self._inboxes[name] = topic, Inbox(self._node, kind, name, PX4_SUBSCRIBER_QOS, raw=True)
