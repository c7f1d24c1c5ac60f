"""A simulated X500 on PX4's topics. It flies the manoeuvres, then hovers or obeys a controller.

With `hold` it only hovers, and takes offboard control on /fmu/in as PX4 does.
"""

from __future__ import annotations

import time
from collections.abc import Generator, Iterator

import numpy as np
import px4_msgs.msg
from px4_msgs.msg import ActuatorMotors
from rclpy.qos import qos_profile_sensor_data

from quad_sysid.nodes.playback.px4_player import Message, Px4Player
from quad_sysid.nodes.runtime import declare, message_fields, run
from quad_sysid.px4.layouts import TOPIC_TYPES
from quad_sysid.px4.topics import px4_topic
from quad_sysid.simulation.body import X500
from quad_sysid.simulation.commander import CommandedVehicle
from quad_sysid.simulation.plans import ALL_AXES, MANOEUVRES
from quad_sysid.simulation.simulator import Simulator, Topics

_HANDOVER_S = ALL_AXES.yaw[1] + 1
_STEPS_PER_ODOMETRY = 5
_PATIENCE_S = 1.0  # for the controller's answer; without one the autopilot flies
_PAYLOAD = 0.25
_INNER_LOOPS = ("flag_control_rates_enabled", "flag_control_allocation_enabled")
_FURTHER_TYPES = {
    "vehicle_odometry": "VehicleOdometry",
    "vehicle_control_mode": "VehicleControlMode",
}
_COMMANDED_TYPES = {
    "vehicle_status": "VehicleStatus",
    "battery_status": "BatteryStatus",
    "failsafe_flags": "FailsafeFlags",
}
_INPUT_TYPES = {
    "offboard_control_mode": "OffboardControlMode",
    "trajectory_setpoint": "TrajectorySetpoint",
    "vehicle_rates_setpoint": "VehicleRatesSetpoint",
    "vehicle_command": "VehicleCommand",
    "actuator_motors": "ActuatorMotors",
}


class SimulatorNode(Px4Player):
    """With a controller it runs in lockstep, so a busy computer slows the flight but no more."""

    def __init__(self) -> None:
        super().__init__("px4_simulator")
        topic = declare(self, "controller_topic", "", "ActuatorMotors to obey after the manoeuvres")
        self._payload_s = declare(
            self, "payload_time", 0.0, "Seconds until the mass grows by 25%; 0 is never", (0.0, 1e6)
        )
        if declare(self, "hold", False, "Only hover, and accept PX4's offboard handshake"):
            self._play_commanded()
            return
        self._controlled = bool(topic)
        self._simulator = Simulator(plan=ALL_AXES if topic else MANOEUVRES)
        self._answer = ActuatorMotors()
        if topic:
            self.create_subscription(ActuatorMotors, topic, self._hear, 1)
        self.play(self._flight(), TOPIC_TYPES | _FURTHER_TYPES)

    def _play_commanded(self) -> None:
        vehicle = CommandedVehicle(gnss=declare(self, "gnss", True, "False is motion capture"))
        for topic, kind in _INPUT_TYPES.items():
            self.create_subscription(
                getattr(px4_msgs.msg, kind),
                px4_topic(self.px4_namespace, topic, "in"),
                lambda message, topic=topic: vehicle.hear(topic, message_fields(message)),
                qos_profile_sensor_data,
            )

        def flight() -> Iterator[Message]:
            while True:
                yield from _as_messages(vehicle.step(), vehicle.simulator.time_s)

        self.play(flight(), TOPIC_TYPES | _FURTHER_TYPES | _COMMANDED_TYPES)

    def _hear(self, answer: ActuatorMotors) -> None:
        self._answer = answer
        self.publish_due()

    def _flight(self) -> Iterator[Message | None]:
        simulator = self._simulator
        while True:
            if 0 < self._payload_s <= simulator.time_s:
                self._payload_s = 0.0
                simulator.change_body(X500.with_payload(_PAYLOAD))
                self.get_logger().info(f"Picked up a payload: the mass is now {_PAYLOAD:.0%} more.")
            commands = None
            if self._controlled and simulator.time_s >= _HANDOVER_S:
                commands = yield from self._ask_controller()
            for arriving in [commands] + [None] * (_STEPS_PER_ODOMETRY - 1):
                topics = simulator.step(arriving, self._answer.timestamp)
                yield from _as_messages(topics, simulator.time_s)

    def _ask_controller(self) -> Generator[Message | None, None, np.ndarray | None]:
        odometry = self._simulator.odometry()
        yield self._simulator.time_s, "vehicle_odometry", odometry
        deadline_s = time.monotonic() + _PATIENCE_S * self.has_subscriber("vehicle_odometry")
        while self._answer.timestamp_sample != odometry["timestamp_sample"]:
            if time.monotonic() >= deadline_s:
                return None
            yield None
        return np.array(self._answer.control[: len(X500.vehicle.rotors)], dtype=float)


def _as_messages(topics: Topics, time_s: float) -> Iterator[Message]:
    for topic, fields in topics.items():
        if "control_loops" in fields:
            fields |= dict.fromkeys(_INNER_LOOPS, bool(fields.pop("control_loops").any()))
        yield time_s, topic, fields


def main() -> None:
    """Run until interrupted."""
    run(SimulatorNode)


if __name__ == "__main__":
    main()
