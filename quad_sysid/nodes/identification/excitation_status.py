"""What the excitation node is doing, so that the pilot gets advice that fits."""

from __future__ import annotations

from rclpy.node import Node
from std_msgs.msg import String

from quad_sysid.nodes.runtime import LATCHED_QOS


class ExcitationStatus:
    """Follows that node's ~/status."""

    def __init__(self, node: Node, excitation_node: str) -> None:
        self._node, self._text = node, ""
        topic = f"{excitation_node}/status"
        self._subscription = node.create_subscription(String, topic, self._hear, LATCHED_QOS)

    @property
    def text(self) -> str:
        """Empty if there is no such node, or it has ended."""
        return self._text if self._node.count_publishers(self._subscription.topic_name) else ""

    def _hear(self, message: String) -> None:
        self._text = message.data
