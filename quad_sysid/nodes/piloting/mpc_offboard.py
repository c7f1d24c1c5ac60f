"""Lets the example MPC command a real PX4, behind the same guards as the excitation."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from rclpy.node import Node
from std_srvs.srv import Trigger

from quad_sysid.nodes.piloting.bridge_link import BridgeLink
from quad_sysid.nodes.piloting.limits import declare_limits
from quad_sysid.nodes.piloting.mpc_messages import HEARTBEAT_FLAGS, OUTPUTS
from quad_sysid.nodes.runtime import declare
from quad_sysid.piloting.figure_eight import MAX_RATE_ERROR_DEG_S
from quad_sysid.piloting.guard import Guard, Limits
from quad_sysid.piloting.offboard import OffboardSession, Phase
from quad_sysid.piloting.vehicle_state import VehicleState
from quad_sysid.px4 import modes

# The figure is 6 m long, and banks by 45 degrees or so.
_LIMITS = Limits(
    min_height_m=2.0,
    max_distance_m=5.0,
    max_height_change_m=1.5,
    max_tilt_deg=58.0,
    max_rate_deg_s=400.0,
    max_saturation=0.9,
)


class MpcOffboard:
    """The services ~/start and ~/stop, and the handshake."""

    def __init__(self, node: Node, namespace: str, level: str, prepare: Callable[[], str]) -> None:
        """`prepare` readies the controller for a start, or says why it can't fly."""
        self._node, self._prepare = node, prepare
        self.state = VehicleState()
        guard = Guard(declare_limits(node, _LIMITS), self.state)
        self._max_rate_error_deg_s = declare(
            node,
            "max_rate_error",
            MAX_RATE_ERROR_DEG_S,
            "Degrees a second between the flown and the predicted body rate",
            (10.0, 720.0),
        )
        self._session = OffboardSession(guard, HEARTBEAT_FLAGS[level])
        self._link = BridgeLink(node, namespace, self.state, **OUTPUTS[level])
        node.create_service(Trigger, "~/start", self._start)
        node.create_service(Trigger, "~/stop", self._stop)

    def step(self) -> bool:
        """Send the heartbeat; whether the vehicle is ours, and so needs a setpoint."""
        self._link.obey(self._session.step(self._link.poll()))
        if self._session.has_just_ended():
            self._node.get_logger().warning(f"Stopped. {self._session.outcome}")
        if self._session.phase is Phase.HANDING_BACK:  # until PX4's own loops have taken over
            return not self.state.holds_itself
        return self._session.phase is Phase.ACTIVE

    def send(self, messages: dict[str, dict[str, Any]]) -> None:
        """Fields by topic."""
        for topic, fields in messages.items():
            self._link.send(topic, **fields)
        if "actuator_motors" in messages:
            self.state.hear("actuator_motors", messages["actuator_motors"], time.monotonic())

    def check_rates(self, error_rad_s: np.ndarray) -> None:
        """Give the vehicle back if it does not turn as the commands predict."""
        if (error_deg_s := np.degrees(np.abs(error_rad_s).max())) > self._max_rate_error_deg_s:
            self._session.stop(
                f"A body rate is {error_deg_s:.0f} degrees a second from its prediction, over "
                "max_rate_error. The commands arrive late, or the model is wrong.",
                time.monotonic(),
            )

    def finish(self, fly: Callable[[], None]) -> None:
        """Hand the vehicle back. `fly` takes a step, and sends a setpoint if one is needed."""
        self._session.finish("The node was interrupted.", self._link, fly)

    def _start(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        refusal = "" if self._session.running else self._prepare()
        refusal = refusal or self._session.start(self._link.poll())
        started = f"Started. It will end in {modes.NAMES[self._session.return_mode]} mode."
        response.success, response.message = not refusal, refusal or started
        return response

    def _stop(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        response.success, response.message = True, self._session.stop_on_request(time.monotonic())
        return response
