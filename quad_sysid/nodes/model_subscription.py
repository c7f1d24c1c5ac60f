"""Gives any rclpy node the identified model, typed, on each update."""

from __future__ import annotations

from collections.abc import Callable

from rclpy.node import Node
from rclpy.subscription import Subscription
from std_msgs.msg import String

from quad_sysid.errors import QuadSysidError
from quad_sysid.files.result_file import parse_result
from quad_sysid.nodes.runtime import LATCHED_QOS
from quad_sysid.usable import UsableModel


def subscribe_to_model(
    node: Node, callback: Callable[[UsableModel], None], topic: str = "/quad_sysid/model"
) -> Subscription:
    """Call `callback` with the latest model, and with each later one, while `node` spins."""

    def receive(message: String) -> None:
        try:
            model = parse_result(message.data, topic)
        except QuadSysidError as error:  # a bad message must not end a controller in flight
            node.get_logger().error(str(error))
        else:
            callback(UsableModel.of(model))

    return node.create_subscription(String, topic, receive, LATCHED_QOS)
