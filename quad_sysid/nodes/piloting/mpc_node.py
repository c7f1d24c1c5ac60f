"""An example MPC that flies a figure-eight on the `model.*` parameters that it is given.

It publishes under its own name, where no autopilot listens, unless `offboard` is set.
"""

from __future__ import annotations

import quad_sysid.nodes.single_thread  # noqa: F401

# isort: split
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
import px4_msgs.msg
from px4_msgs.msg import VehicleOdometry
from rcl_interfaces.msg import SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from quad_sysid.control.values import (
    MOTORS,
    neutral_values,
    no_usable,
    problem_with,
    typical_values,
)
from quad_sysid.errors import QuadSysidError, VehicleError
from quad_sysid.files.vehicle_file import load_vehicle
from quad_sysid.nodes.piloting.mpc_messages import OUTPUTS, setpoint_messages
from quad_sysid.nodes.runtime import NEWEST_ONLY, declare, message_fields, run, steady_timer
from quad_sysid.piloting.vehicle_state import is_ned
from quad_sysid.px4.topics import px4_topic
from quad_sysid.usable import PARAMETER_PREFIX, USABLE_PREFIX

_MAX_GAP_S = 0.5  # in the odometry; after a longer one the figure starts anew
_SILENCE_S = 0.06  # of the odometry, after which a timer runs the guards


class MpcNode(Node):
    """Answers each odometry message, at most once a period, with PX4's next setpoint."""

    def __init__(self) -> None:
        super().__init__("mpc")
        try:
            from quad_sysid.nodes.piloting.mpc_offboard import MpcOffboard
            from quad_sysid.piloting import figure_eight
        except ImportError as error:
            raise QuadSysidError("the example MPC needs CasADi: pip install casadi.") from error
        path = declare(self, "vehicle", "", "Vehicle file: mass and rotor geometry")
        namespace = declare(self, "px4_namespace", "", "Namespace of the PX4 topics")
        drag_1_s = declare(self, "drag", 0.25, "1/s, until model.drag is set", (0.0, 5.0))
        offboard = declare(self, "offboard", False, "Whether ~/start may command a real vehicle")
        self._level = level = declare(
            self, "level", MOTORS, "rates, for thrust and body rates; or motors"
        )
        if not path:
            raise VehicleError("no vehicle file. Set the parameter `vehicle`.")
        vehicle = load_vehicle(path)
        self._guesses = typical_values(vehicle, level) | {"drag": drag_1_s}
        stated = {"mass", "thrust_model_factor", *neutral_values(vehicle, level)}
        self._needed = [name for name in self._guesses if name not in stated]
        self.add_on_set_parameters_callback(self._check)
        for name, default in self._guesses.items():
            declare(self, PARAMETER_PREFIX + name, default, "As in a result", settable=True)
        for name in self._needed:
            declare(self, USABLE_PREFIX + name, 1.0, "0 once it is withdrawn", settable=True)
        self._values = self._present_values()
        self._controller = figure_eight.FigureEight(vehicle, self._values, level)
        self._period_s, self._answered_us, self._heard_s = figure_eight.PERIOD_S, 0, 0.0
        self._per_lap = round(figure_eight.LAP_S / figure_eight.PERIOD_S)
        self._errors_m: list[float] = []
        self._topic, kind = next(iter(OUTPUTS[level].items()))
        self._output = self.create_publisher(getattr(px4_msgs.msg, kind), f"~/{self._topic}", 1)
        self._offboard = MpcOffboard(self, namespace, level, self._prepare) if offboard else None
        if self._offboard:
            steady_timer(self, _SILENCE_S / 2, self._watch)
        topic = px4_topic(namespace, "vehicle_odometry")
        self.create_subscription(VehicleOdometry, topic, self._hear, NEWEST_ONLY)
        if self._offboard:
            start = f"{self.get_fully_qualified_name()}/start"
            self.get_logger().info(f"Idle. Once it has a model, hover and call {start}.")
        else:
            self.get_logger().info(f"It answers {topic} on {self._output.topic_name}.")

    def finish(self) -> None:
        """Hand the vehicle back before the process ends, and fly it until then."""
        if self._offboard:
            self._offboard.finish(self._fly_on)

    def _fly_on(self) -> None:
        if self._offboard and self._offboard.step():
            self._answer(self._offboard.state.odometry, self._period_s)

    def _present_values(self) -> dict[str, Any]:
        return {
            name: np.asarray(self.get_parameter(PARAMETER_PREFIX + name).value).tolist()
            for name in self._guesses
        }

    def _check(self, parameters: list[Parameter]) -> SetParametersResult:
        for parameter in parameters:
            name = parameter.name.removeprefix(PARAMETER_PREFIX)
            if name in self._guesses and (
                problem := problem_with(name, parameter.value, self._guesses[name])
            ):
                return SetParametersResult(successful=False, reason=f"{parameter.name} {problem}")
        return SetParametersResult(successful=True)

    def _prepare(self) -> str:
        """No vehicle is flown on a guess, or on a value that has been withdrawn."""
        values = self._present_values()
        if lacking := [
            name
            for name in self._needed
            if not self.get_parameter(USABLE_PREFIX + name).value
            or values[name] == self._guesses[name]
        ]:
            return f"There is {no_usable(lacking)}"
        if time.monotonic() - self._heard_s > _MAX_GAP_S:
            return "The controller hears no vehicle_odometry. If its name ends in _vN, remap it."
        self._controller.restart()
        self._errors_m = []
        return ""

    def _watch(self) -> None:
        if self._offboard and time.monotonic() - self._heard_s > _SILENCE_S:
            self._offboard.step()

    def _hear(self, odometry: VehicleOdometry) -> None:
        if 0 < odometry.timestamp_sample - self._answered_us < 0.75e6 * self._period_s:
            return
        stamped_s = abs(odometry.timestamp_sample - self._answered_us) / 1e6
        waited_s = time.monotonic() - self._heard_s
        if min(stamped_s, waited_s) > _MAX_GAP_S:
            self._controller.restart()
        self._answered_us, self._heard_s = odometry.timestamp_sample, time.monotonic()
        if self._offboard is None or self._offboard.step():
            self._answer(message_fields(odometry), waited_s)

    def _answer(self, odometry: Mapping[str, Any], waited_s: float) -> None:
        if not is_ned(odometry):
            self.get_logger().warning("The odometry is not valid NED.", throttle_duration_sec=5)
            return
        # Read here, between two solves, so that an atomic update is taken whole.
        if (values := self._present_values()) != self._values:
            self._values = values
            self._controller.set_values(values)
            self.get_logger().info("Flying on a new model.", throttle_duration_sec=5)
        commands = self._controller.commands(odometry, waited_s)
        messages = setpoint_messages(self._level, commands, odometry["timestamp_sample"])
        if self._offboard:
            self._offboard.send(messages)
            self._offboard.check_rates(self._controller.rate_error_rad_s)
        else:
            self._output.publish(self._output.msg_type(**messages[self._topic]))
        self._errors_m.append(self._controller.error_m)
        if len(self._errors_m) == self._per_lap:
            rms_m, self._errors_m = np.sqrt(np.mean(np.square(self._errors_m))), []
            self.get_logger().info(f"Tracking error over the last lap: {1e3 * rms_m:.0f} mm RMS.")


def main() -> None:
    """Run until interrupted."""
    run(MpcNode, piloting=True)


if __name__ == "__main__":
    main()
