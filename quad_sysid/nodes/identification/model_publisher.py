"""The model on ~/model and ~/inertia, and its numbers on ~/values and ~/std."""

from __future__ import annotations

import math
from typing import Any

from geometry_msgs.msg import InertiaStamped
from rclpy.node import Node
from rclpy.publisher import Publisher
from std_msgs.msg import Float64, Float64MultiArray, String

from quad_sysid.model import Model
from quad_sysid.nodes.runtime import LATCHED_QOS, Polled
from quad_sysid.usable import NEUTRAL_TERMS


class ModelPublisher:
    """All topics are latched, so a late subscriber gets what holds now."""

    def __init__(self, node: Node) -> None:
        self._node, self._inertia_is_latched = node, False
        self._model_out = node.create_publisher(String, "~/model", LATCHED_QOS)
        self._inertia_out = node.create_publisher(InertiaStamped, "~/inertia", LATCHED_QOS)
        self._numbers_out: dict[str, Publisher] = {}
        self._parameters: object = None

    def publish(self, model: Model) -> None:
        """Publish the result, and the inertia if all of it is usable."""
        self._model_out.publish(String(data=model.to_json()))
        if model.parameters is self._parameters:  # it was only confirmed
            return
        self._parameters = model.parameters
        for name, entry in model.parameters.items():
            self._publish_number(f"~/values/{name}", entry.value)
            self._publish_number(f"~/std/{name}", entry.std)
        for name, term in model.details.get("terms", {}).items():
            if name in NEUTRAL_TERMS:
                self._publish_number(f"~/values/{name}", term["value"])
                self._publish_number(f"~/std/{name}", term.get("std"))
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

    def _publish_number(self, topic: str, value: Any) -> None:
        """For plots, whatever its status. A topic begins with its first value, and NaN ends it."""
        if topic not in self._numbers_out and value is not None:
            kind = Float64MultiArray if isinstance(value, list) else Float64
            self._numbers_out[topic] = self._node.create_publisher(
                kind, topic, LATCHED_QOS, callback_group=Polled()
            )
        if output := self._numbers_out.get(topic):
            if output.msg_type is Float64:
                output.publish(Float64(data=math.nan if value is None else float(value)))
            else:
                output.publish(Float64MultiArray(data=[float(entry) for entry in value or ()]))
