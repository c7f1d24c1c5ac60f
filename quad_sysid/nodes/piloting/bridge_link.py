"""PX4's offboard topics, for the nodes that may command a vehicle."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
import px4_msgs.msg
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import QoSProfile, ReliabilityPolicy

from quad_sysid.nodes.inbox import Inbox
from quad_sysid.nodes.runtime import NEWEST_ONLY, message_fields
from quad_sysid.piloting.orders import Orders
from quad_sysid.piloting.vehicle_state import VehicleState
from quad_sysid.px4 import modes
from quad_sysid.px4.topics import px4_topic, without_version

_HEARD = {
    "vehicle_status": "VehicleStatus",
    "vehicle_control_mode": "VehicleControlMode",
    "failsafe_flags": "FailsafeFlags",
    "vehicle_land_detected": "VehicleLandDetected",
    "vehicle_local_position": "VehicleLocalPosition",
    "vehicle_odometry": "VehicleOdometry",
    "battery_status": "BatteryStatus",
    "actuator_motors": "ActuatorMotors",
}
_SENT = {
    "offboard_control_mode": "OffboardControlMode",
    "vehicle_command": "VehicleCommand",
    "trajectory_setpoint": "TrajectorySetpoint",
}
# A mode that the pilot chose may last for a single status.
_EVERY_STATUS = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
_DISCOVERY_PERIOD_S = 0.5
_AUTOPILOT, _COMPANION = 1, 191  # MAVLink's component ids


class BridgeLink:
    """A `Link` over PX4's ROS 2 bridge."""

    def __init__(self, node: Node, namespace: str, state: VehicleState, **setpoints: str) -> None:
        """`setpoints` are the type names of further topics to `send` on."""
        self._node, self._namespace, self._state = node, namespace, state
        state.silence_remedy = (
            "Check the agent, px4_namespace, and that px4_msgs matches the firmware."
        )
        state.thins_status = True
        self._inboxes: dict[str, tuple[str, Inbox]] = {}  # by ROS name
        self._discovered_s = -_DISCOVERY_PERIOD_S
        self._outputs: dict[str, Publisher] = {
            topic: node.create_publisher(
                getattr(px4_msgs.msg, kind), px4_topic(namespace, topic, "in"), 10
            )
            for topic, kind in (_SENT | setpoints).items()
        }
        for topic in _HEARD:
            self._subscribe(px4_topic(namespace, topic), topic)

    def poll(self) -> float:
        """Bring the state up to date; returns the steady time."""
        now_s = time.monotonic()
        if now_s - self._discovered_s >= _DISCOVERY_PERIOD_S:
            self._discovered_s = now_s
            self._discover()
        for topic, inbox in self._inboxes.values():
            for message, _ in inbox.take():
                self._state.hear(topic, message_fields(message), now_s)
        return now_s

    def obey(self, orders: Orders) -> None:
        """The heartbeat goes first, as PX4 takes up its level when it handles a command."""
        if orders.level:
            self.send(
                "offboard_control_mode", timestamp=orders.heartbeat_us, **{orders.level: True}
            )
        if orders.setpoint:
            values = {
                name: value.astype(np.float32) if np.ndim(value) else float(value)
                for name, value in vars(orders.setpoint).items()
            }
            self.send("trajectory_setpoint", **values)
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

    def refusal(self) -> str:
        """A namespace names one vehicle, so the guard's checks are enough."""
        return ""

    def send(self, topic: str, **values: Any) -> None:
        """By default with a stamp of 0, which PX4 replaces by the time of arrival."""
        self._outputs[topic].publish(self._outputs[topic].msg_type(**values))

    def _discover(self) -> None:
        """The bridge appends the version of some messages to their names."""
        topics = {px4_topic(self._namespace, topic): topic for topic in _HEARD}
        for name, _ in self._node.get_topic_names_and_types():
            if name not in self._inboxes and without_version(name) in topics:
                self._subscribe(name, topics[without_version(name)])

    def _subscribe(self, name: str, topic: str) -> None:
        if kind := getattr(px4_msgs.msg, _HEARD[topic], None):
            qos = _EVERY_STATUS if topic == "vehicle_status" else NEWEST_ONLY
            self._inboxes[name] = topic, Inbox(self._node, kind, name, qos)
