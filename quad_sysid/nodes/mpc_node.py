"""An example MPC that flies a figure-eight on the `model.*` parameters that it is given.

It publishes on ~/actuator_motors, where no autopilot listens.
"""

from __future__ import annotations

import quad_sysid.nodes.single_thread  # noqa: F401

# isort: split
from typing import Any

import numpy as np
from px4_msgs.msg import ActuatorMotors, VehicleOdometry
from rcl_interfaces.msg import SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile, ReliabilityPolicy

from quad_sysid.errors import QuadSysidError, VehicleError
from quad_sysid.files.vehicle_file import load_vehicle
from quad_sysid.nodes.runtime import declare, run
from quad_sysid.px4.layouts import ODOMETRY_FRAME_NED
from quad_sysid.px4.topics import px4_topic
from quad_sysid.usable import PARAMETER_PREFIX

_NEWEST_ONLY = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
_STATE_FIELDS = ("position", "velocity", "q", "angular_velocity")


class MpcNode(Node):
    """Answers each odometry message, at most once a period, with motor commands."""

    def __init__(self) -> None:
        super().__init__("mpc")
        try:
            from quad_sysid.control import figure_eight, prediction
        except ImportError as error:
            raise QuadSysidError("the example MPC needs CasADi: pip install casadi.") from error
        path = declare(self, "vehicle", "", "Vehicle file: mass and rotor geometry")
        namespace = declare(self, "px4_namespace", "", "Namespace of the PX4 topics")
        drag_1_s = declare(self, "drag", 0.25, "Deceleration per lateral speed, 1/s", (0.0, 5.0))
        if not path:
            raise VehicleError("no vehicle file. Set the parameter `vehicle`.")
        vehicle = load_vehicle(path)
        self._defaults, self._problem = prediction.typical_values(vehicle), prediction.problem_with
        self.add_on_set_parameters_callback(self._check)
        for name, default in self._defaults.items():
            declare(self, PARAMETER_PREFIX + name, default, "As in a result", settable=True)
        self._values = self._present_values()
        self._controller = figure_eight.FigureEight(vehicle, self._values, drag_1_s)
        self._period_us, self._answered_us = 1e6 * figure_eight.PERIOD_S, 0
        self._per_lap = round(figure_eight.LAP_S / figure_eight.PERIOD_S)
        self._errors_m: list[float] = []
        self._output = self.create_publisher(ActuatorMotors, "~/actuator_motors", 1)
        topic = px4_topic(namespace, "vehicle_odometry")
        self.create_subscription(VehicleOdometry, topic, self._answer, _NEWEST_ONLY)

    def _present_values(self) -> dict[str, Any]:
        return {
            name: np.asarray(self.get_parameter(PARAMETER_PREFIX + name).value).tolist()
            for name in self._defaults
        }

    def _check(self, parameters: list[Parameter]) -> SetParametersResult:
        for parameter in parameters:
            name = parameter.name.removeprefix(PARAMETER_PREFIX)
            if name in self._defaults and (
                problem := self._problem(name, parameter.value, self._defaults[name])
            ):
                return SetParametersResult(successful=False, reason=f"{parameter.name} {problem}")
        return SetParametersResult(successful=True)

    def _answer(self, odometry: VehicleOdometry) -> None:
        fields = {name: getattr(odometry, name) for name in (*_STATE_FIELDS, "timestamp_sample")}
        finite = all(np.isfinite(fields[name]).all() for name in _STATE_FIELDS)
        if not finite or (odometry.pose_frame, odometry.velocity_frame) != (
            ODOMETRY_FRAME_NED,
            ODOMETRY_FRAME_NED,
        ):
            self.get_logger().warning("The odometry is not valid NED.", throttle_duration_sec=5)
            return
        if 0 < odometry.timestamp_sample - self._answered_us < 0.9 * self._period_us:
            return
        # Read here, between two solves, so that an atomic update is taken whole.
        if (values := self._present_values()) != self._values:
            self._values = values
            self._controller.set_values(values)
            self.get_logger().info("Flying on a new model.")
        commands = self._controller.commands(fields)
        self._answered_us = odometry.timestamp_sample
        # PX4 keeps any stamp but 0, and an earlier one would look like dead time.
        message = ActuatorMotors(timestamp=0, timestamp_sample=self._answered_us)
        message.control[:] = np.nan
        message.control[: len(commands)] = commands
        self._output.publish(message)
        self._errors_m.append(self._controller.error_m)
        if len(self._errors_m) == self._per_lap:
            rms_m, self._errors_m = np.sqrt(np.mean(np.square(self._errors_m))), []
            self.get_logger().info(f"Tracking error over the last lap: {1e3 * rms_m:.0f} mm RMS.")


def main() -> None:
    """Run until interrupted."""
    run(MpcNode)


if __name__ == "__main__":
    main()
