"""Shakes a hovering vehicle on request, so that the identification node gets a whole model."""

from __future__ import annotations

import quad_sysid.nodes.single_thread  # noqa: F401

# isort: split
import time

import numpy as np
from rclpy.node import Node
from std_msgs.msg import Float32MultiArray, String
from std_srvs.srv import Trigger

from quad_sysid.errors import QuadSysidError
from quad_sysid.files.result_file import parse_result
from quad_sysid.nodes.piloting.offboard_link import NEWEST_ONLY, OffboardLink, declare_limits
from quad_sysid.nodes.runtime import LATCHED_QOS, declare, run, steady_timer
from quad_sysid.piloting.excitation import PERIOD_S, WHOLE, Excitation
from quad_sysid.piloting.guard import Limits
from quad_sysid.piloting.offboard import Phase

_BLIND = " No motor commands are heard, so their saturation is not watched."


class ExcitationNode(Node):
    """Sends nothing until ~/start."""

    def __init__(self) -> None:
        super().__init__("quad_sysid_excitation")
        namespace = declare(self, "px4_namespace", "", "Namespace of the PX4 topics")
        source = declare(self, "identification_node", "quad_sysid", "The node whose model ends it")
        self._strength = declare(self, "strength", 1.0, "Factor on the largest signal", (0.1, 1.5))
        self._excitation = excitation = Excitation(
            declare_limits(self, Limits()),
            declare(self, "max_duration", 15.0, "Seconds from the call", (3.0, 120.0)),
            self._strength,
        )
        self._session = excitation.session
        setpoints = {"trajectory_setpoint": "TrajectorySetpoint"}
        self._link = OffboardLink(self, namespace, excitation.state, "position", setpoints)
        self.create_subscription(String, f"{source}/model", self._hear_model, LATCHED_QOS)
        self.create_subscription(
            Float32MultiArray, f"{source}/commands", self._hear_commands, NEWEST_ONLY
        )
        self._status = self.create_publisher(String, "~/status", LATCHED_QOS)
        self._running = False
        self.create_service(Trigger, "~/start", self._start)
        self.create_service(Trigger, "~/stop", self._stop)
        steady_timer(self, PERIOD_S, self._step)
        self._announce(f"Idle. Hover, then call {self.get_fully_qualified_name()}/start.")

    def finish(self) -> None:
        """Hand the vehicle back before the process ends."""
        self._session.stop("The node was interrupted.", self._link.poll())
        while self._running:
            self._step()
            time.sleep(PERIOD_S)

    def _step(self) -> None:
        orders, setpoint = self._excitation.step(self._link.poll())
        self._link.obey(orders)
        if setpoint:
            values = {
                name: value.astype(np.float32) if np.ndim(value) else float(value)
                for name, value in vars(setpoint).items()
            }
            self._link.send("trajectory_setpoint", **values)
        if self._running and self._session.phase is Phase.IDLE:
            self._running, outcome = False, self._session.outcome
            self._announce(f"Stopped. {outcome}", warn=outcome != WHOLE)

    def _start(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        if refusal := self._excitation.start(self._link.poll()):
            response.message = refusal
            self.get_logger().warning(f"Not started. {refusal}")
            return response
        self._running, blind = True, not self._session.guard.sees_motors
        response.success = True
        response.message = f"Started, at a strength of {self._strength:g}." + _BLIND * blind
        self._announce(response.message, warn=blind)
        return response

    def _stop(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        response.success, response.message = True, "Stopping." if self._running else "It is idle."
        self._session.stop("It was told to stop.", time.monotonic())
        self._step()
        return response

    def _hear_model(self, message: String) -> None:
        try:
            self._excitation.model = parse_result(message.data, "the identification node's model")
        except QuadSysidError as error:  # a bad message must not end the node in flight
            self.get_logger().error(str(error))

    def _hear_commands(self, message: Float32MultiArray) -> None:
        self._excitation.state.hear("actuator_motors", {"control": message.data}, time.monotonic())

    def _announce(self, text: str, warn: bool = False) -> None:
        self._status.publish(String(data=text))
        if warn:  # rclpy ties a severity to each calling line
            self.get_logger().warning(text)
        else:
            self.get_logger().info(text)


def main() -> None:
    """Run until interrupted."""
    run(ExcitationNode)


if __name__ == "__main__":
    main()
