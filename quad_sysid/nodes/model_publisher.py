"""The model on ~/model and ~/inertia."""

from __future__ import annotations

from geometry_msgs.msg import InertiaStamped
from rclpy.node import Node
from std_msgs.msg import String

from quad_sysid.model import Model
from quad_sysid.nodes.runtime import LATCHED_QOS


class ModelPublisher:
    """Both topics are latched, so a late subscriber gets what holds now."""

    def __init__(self, node: Node) -> None:
        self._node, self._inertia_is_latched = node, False
        self._model_out = node.create_publisher(String, "~/model", LATCHED_QOS)
        self._inertia_out = node.create_publisher(InertiaStamped, "~/inertia", LATCHED_QOS)

    def publish(self, model: Model) -> None:
        """Publish the result, and the inertia if all of it is usable."""
        self._model_out.publish(String(data=model.to_json()))
        values = model.usable_values()
        usable = {"inertia_xx", "inertia_yy", "inertia_zz"} <= values.keys()
        if usable:
            message = InertiaStamped()
            message.header.stamp = self._node.get_clock().now().to_msg()
            message.header.frame_id = "base_link"
            inertia = message.inertia
            inertia.m = float(model.vehicle.mass)
            inertia.ixx, inertia.iyy, inertia.izz = (
                float(values[f"inertia_{a * 2}"]) for a in "xyz"
            )
            forward_m, right_m = map(float, values.get("center_of_mass", (0, 0)))
            inertia.com.x, inertia.com.y = forward_m, -right_m
            self._inertia_out.publish(message)
        elif self._inertia_is_latched:
            # A latched message can be withdrawn only with its publisher.
            self._node.destroy_publisher(self._inertia_out)
            self._inertia_out = self._node.create_publisher(
                InertiaStamped, "~/inertia", LATCHED_QOS
            )
        self._inertia_is_latched = usable
