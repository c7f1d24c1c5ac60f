"""Shakes a hovering vehicle on request, so that the identification node gets a whole model."""

from __future__ import annotations

import quad_sysid.nodes.single_thread  # noqa: F401

# isort: split
import math
import time

from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from std_msgs.msg import Float32MultiArray, String
from std_srvs.srv import Trigger

from quad_sysid.errors import QuadSysidError
from quad_sysid.files.result_file import parse_result
from quad_sysid.nodes.piloting.limits import declare_limits
from quad_sysid.nodes.runtime import LATCHED_QOS, declare, run, steady_timer
from quad_sysid.piloting import goal
from quad_sysid.piloting.excitation import FLOWN, Excitation
from quad_sysid.piloting.guard import Limits
from quad_sysid.piloting.offboard import PERIOD_S
from quad_sysid.piloting.orders import Link
from quad_sysid.px4 import modes

_BLIND = "No motor commands are heard, so their saturation is not watched until they are."
_MAX_REPORT_AGE_S = 3.0  # the identification node sends one a second


class ExcitationNode(Node):
    """Sends nothing until ~/start."""

    def __init__(self) -> None:
        super().__init__("quad_sysid_excitation")
        source = declare(self, "identification_node", "quad_sysid", "The node whose model ends it")
        self._strength = declare(self, "strength", 1.0, "Factor on the largest signal", (0.1, 1.5))
        self._excitation = Excitation(
            declare_limits(self, Limits()),
            declare(self, "max_duration", 15.0, "Seconds from the call", (3.0, 120.0)),
            self._strength,
            declare(self, "duration", 0.0, "Seconds of a run of fixed length, or 0", (0.0, 120.0)),
        )
        self._session, self._link = self._excitation.session, self._open_link()
        self._source, self._input, self._input_heard_s = source, DiagnosticStatus(), -math.inf
        self._stock_geometry = False
        self.create_subscription(String, f"{source}/model", self._hear_model, LATCHED_QOS)
        self.create_subscription(DiagnosticStatus, f"{source}/input", self._hear_input, 1)
        self.create_subscription(
            Float32MultiArray,
            f"{source}/command_samples",
            self._hear_commands,
            qos_profile_sensor_data,
        )
        self._status = self.create_publisher(String, "~/status", LATCHED_QOS)
        self.create_service(Trigger, "~/start", self._start)
        self.create_service(Trigger, "~/stop", self._stop)
        steady_timer(self, PERIOD_S, self._step)
        self._announce(f"Idle. Hover, then call {self.get_fully_qualified_name()}/start.")

    def finish(self) -> None:
        """Hand the vehicle back before the process ends."""
        self._session.finish("The node was interrupted.", self._link, self._step)

    def _open_link(self) -> Link:
        namespace = declare(self, "px4_namespace", "", "Namespace of the PX4 topics")
        url = declare(self, "mavlink", "", "A MAVLink link to use in place of the bridge")
        system = declare(self, "mavlink_system", 0, "Its vehicle's MAV_SYS_ID", (0.0, 255.0))
        # Each needs libraries that the other does not.
        if url:
            from quad_sysid.piloting.mavlink_link import MavlinkLink

            return MavlinkLink.to(url, int(system), self._excitation.state)
        from quad_sysid.nodes.piloting.bridge_link import BridgeLink

        return BridgeLink(self, namespace, self._excitation.state)

    def _poll(self) -> float:
        now_s = self._link.poll()
        if now_s - self._input_heard_s > _MAX_REPORT_AGE_S:
            obstacle = f"The identification node {self._source} is not heard."
        elif self._input.level != DiagnosticStatus.OK:
            obstacle = f"The identification lacks its data. {self._input.message}"
        else:
            obstacle = ""
        self._excitation.obstacle = obstacle
        return now_s

    def _step(self) -> None:
        self._link.obey(self._excitation.step(self._poll()))
        if self._session.has_just_ended():
            outcome = self._session.outcome
            self._announce(f"Stopped. {outcome}", warn=outcome not in (goal.WHOLE, FLOWN))

    def _start(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        now_s = self._poll()
        if refusal := self._link.refusal() or self._excitation.start(now_s):
            response.message = refusal
            self.get_logger().warning(f"Not started. {refusal}")
            return response
        doubts = [] if self._session.guard.sees_motors else [_BLIND]
        if self._stock_geometry:
            doubts.append(goal.STOCK_GEOMETRY)
        ending = f"It will end in {modes.NAMES[self._session.return_mode]} mode."
        response.success = True
        response.message = " ".join(
            [f"Started, at a strength of {self._strength:g}.", ending, *doubts]
        )
        self._announce(response.message, warn=bool(doubts))
        return response

    def _stop(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        response.success, response.message = True, self._session.stop_on_request(time.monotonic())
        self._step()
        return response

    def _hear_model(self, message: String) -> None:
        try:
            self._excitation.model = parse_result(message.data, "the identification node's model")
        except QuadSysidError as error:  # a bad message must not end the node in flight
            self.get_logger().error(str(error))

    def _hear_input(self, report: DiagnosticStatus) -> None:
        self._input, self._input_heard_s = report, time.monotonic()
        facts = {entry.key: entry.value for entry in report.values}
        self._stock_geometry = facts.get("rotor positions") == "stock"

    def _hear_commands(self, message: Float32MultiArray) -> None:
        dimensions, now_s = message.layout.dim, time.monotonic()
        motors = max(dimensions[-1].size if dimensions else len(message.data), 1)
        for start in range(0, len(message.data), motors):
            control = message.data[start : start + motors]
            self._excitation.state.hear("actuator_motors", {"control": control}, now_s)

    def _announce(self, text: str, warn: bool = False) -> None:
        self._status.publish(String(data=text))
        if warn:  # rclpy ties a severity to each calling line
            self.get_logger().warning(text)
        else:
            self.get_logger().info(text)


def main() -> None:
    """Run until interrupted."""
    run(ExcitationNode, piloting=True)


if __name__ == "__main__":
    main()
