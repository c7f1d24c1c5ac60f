"""PX4's offboard topics, for the nodes that may command a vehicle."""

from __future__ import annotations

import time
from dataclasses import fields, replace
from typing import Any

import px4_msgs.msg
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

from quad_sysid.nodes.runtime import Polled, declare, message_fields
from quad_sysid.piloting.guard import Limits
from quad_sysid.piloting.offboard import Orders
from quad_sysid.piloting.vehicle_state import VehicleState
from quad_sysid.px4 import modes
from quad_sysid.px4.topics import px4_topic, without_version

_HEARD = {
    "vehicle_status": "VehicleStatus",
    "vehicle_control_mode": "VehicleControlMode",
    "vehicle_land_detected": "VehicleLandDetected",
    "vehicle_local_position": "VehicleLocalPosition",
    "vehicle_odometry": "VehicleOdometry",
    "battery_status": "BatteryStatus",
    "actuator_motors": "ActuatorMotors",
}
NEWEST_ONLY = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
_DISCOVERY_PERIOD_S = 0.5
_AUTOPILOT, _COMPANION = 1, 191  # MAVLink's component ids
# By the field of `Limits`: the parameter's name, meaning and range.
_LIMITS = {
    "min_height_m": ("min_height", "Metres above the ground, to start", (0.3, 100.0)),
    "max_start_speed_m_s": ("max_start_speed", "m/s, to start", (0.05, 3.0)),
    "min_battery": ("min_battery", "Share of the charge; 0 needs no battery_status", (0.0, 1.0)),
    "max_distance_m": ("max_distance", "Metres from the start", (0.2, 20.0)),
    "max_height_change_m": ("max_height_change", "Metres from the start's height", (0.1, 10.0)),
    "max_tilt_deg": ("max_tilt", "Degrees", (5.0, 60.0)),
    "max_rate_deg_s": ("max_rate", "Degrees a second, about any axis", (20.0, 720.0)),
    "max_saturation": ("max_saturation", "Share of 0.5 s with a motor at a limit", (0.0, 1.0)),
}


def declare_limits(node: Node, defaults: Limits) -> Limits:
    """The limits, as the node's parameters."""
    values = {}
    for entry in fields(Limits):
        name, meaning, limits = _LIMITS[entry.name]
        values[entry.name] = declare(node, name, getattr(defaults, entry.name), meaning, limits)
    return replace(defaults, **values)


class OffboardLink:
    """It only ever asks for a flight mode: it can't arm, take off or set a parameter."""

    def __init__(
        self, node: Node, namespace: str, state: VehicleState, level: str, setpoints: dict[str, str]
    ) -> None:
        """`level` is a flag of offboard_control_mode; `setpoints` are type names by topic."""
        self._node, self._namespace, self._state, self._level = node, namespace, state, level
        self._subscriptions: dict[str, tuple[str, Subscription]] = {}  # by ROS name
        self._discovered_s = -_DISCOVERY_PERIOD_S
        sent = {"offboard_control_mode": "OffboardControlMode", "vehicle_command": "VehicleCommand"}
        self._outputs: dict[str, Publisher] = {
            topic: node.create_publisher(
                getattr(px4_msgs.msg, kind), px4_topic(namespace, topic, "in"), 10
            )
            for topic, kind in (sent | setpoints).items()
        }
        for topic in _HEARD:
            self._subscribe(px4_topic(namespace, topic), topic)

    def poll(self) -> float:
        """Bring the state up to date; returns the steady time."""
        now_s = time.monotonic()
        if now_s - self._discovered_s >= _DISCOVERY_PERIOD_S:
            self._discovered_s = now_s
            self._discover()
        for topic, subscription in self._subscriptions.values():
            with subscription.handle:
                taken = subscription.handle.take_message(subscription.msg_type, False)
            if taken:
                self._state.hear(topic, message_fields(taken[0]), now_s)
        return now_s

    def obey(self, orders: Orders) -> None:
        """Send the heartbeat and the request for a mode, if they are due."""
        if orders.heartbeat:
            self.send("offboard_control_mode", **{self._level: True})
        if orders.mode is not None:
            system = self._state.latest("vehicle_status").get("system_id") or 1
            base, main, sub = modes.MODE_PARAMETERS[orders.mode]
            self.send(
                "vehicle_command",
                command=modes.SET_MODE,
                param1=base,
                param2=main,
                param3=sub,
                target_system=system,
                target_component=_AUTOPILOT,
                source_system=system,
                source_component=_COMPANION,
                from_external=True,
            )

    def send(self, topic: str, **values: Any) -> None:
        """With a stamp of 0, which PX4 replaces by the time of arrival."""
        self._outputs[topic].publish(self._outputs[topic].msg_type(**values))

    def _discover(self) -> None:
        """The bridge appends the version of some messages to their names."""
        topics = {px4_topic(self._namespace, topic): topic for topic in _HEARD}
        for name, _ in self._node.get_topic_names_and_types():
            if name not in self._subscriptions and without_version(name) in topics:
                self._subscribe(name, topics[without_version(name)])

    def _subscribe(self, name: str, topic: str) -> None:
        if kind := getattr(px4_msgs.msg, _HEARD[topic], None):
            subscription = self._node.create_subscription(
                kind, name, lambda _: None, NEWEST_ONLY, callback_group=Polled()
            )
            self._subscriptions[name] = topic, subscription
