"""The identification node's parameters. config/identification.yaml lists them."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.exceptions import NameValidationException
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.validate_topic_name import validate_topic_name

from quad_sysid.errors import QuadSysidError, VehicleError
from quad_sysid.estimation import METHODS, check_method
from quad_sysid.files.result_file import load_result
from quad_sysid.files.vehicle_file import load_vehicle, parse_vehicle
from quad_sysid.model import Model
from quad_sysid.nodes.runtime import declare
from quad_sysid.online.carry_over import seed_model
from quad_sysid.online.tracker import Tracker
from quad_sysid.px4.fields import Parameters
from quad_sysid.px4.geometry import logged_geometry
from quad_sysid.px4.messages import logged_thrust_model_factor
from quad_sysid.vehicle import Vehicle


class Settings:
    """Declares and checks them. `mass`, `target_node` and the two paths may change at run time."""

    def __init__(self, node: Node) -> None:
        self._node, self._started = node, False
        self.vehicle_path = os.path.expanduser(
            declare(node, "vehicle", "", "Vehicle file: mass and rotor geometry")
        )
        self.namespace = declare(node, "px4_namespace", "", "Namespace of the PX4 topics")
        self.method = declare(node, "method", "default", " or ".join(METHODS))
        self.fit_period_s = declare(node, "fit_period", 1.0, "Seconds between fits", (0.1, 60.0))
        self._recent_s = declare(
            node, "buffer_duration", 20.0, "Seconds of the latest flight to fit", (5.0, 600.0)
        )
        self._manoeuvres_s = declare(
            node, "manoeuvre_duration", 40.0, "Seconds of earlier manoeuvres to keep", (0.0, 600.0)
        )
        self.update_threshold = declare(
            node,
            "update_threshold",
            0.01,
            "Relative change worth sending to target_node",
            (0.0, 0.5),
        )
        self._seed_path = declare(node, "initial_result", "", "A saved result to start from")
        self.mavlink = declare(node, "mavlink", "", "A MAVLink link to use in place of the bridge")
        self.mavlink_system = int(
            declare(
                node, "mavlink_system", 0, "Its vehicle's MAV_SYS_ID; 0 picks one", (0.0, 255.0)
            )
        )
        self.share_link = declare(
            node, "share_link", False, "Whether the excitation uses the same MAVLink link"
        )
        self.excitation_node = declare(
            node, "excitation_node", "quad_sysid_excitation", "The node that may shake the vehicle"
        )
        self.announce = declare(node, "announce", False, "Send status texts to the ground station")
        if self.announce and not self.mavlink:
            raise QuadSysidError(
                "announce needs mavlink, as the bridge carries no status texts. Leave announce out."
            )
        self.web_port = int(declare(node, "web_port", 0, "Of the live page, or 0", (0.0, 65535.0)))
        self.web_host = declare(node, "web_host", "127.0.0.1", "Where the live page listens")
        check_method(self.method)
        self.described = load_vehicle(self.vehicle_path) if self.vehicle_path else None

        node.add_on_set_parameters_callback(self._check)
        declare(node, "mass", 0.0, "In kg; 0 takes the vehicle file's", (0.0, 200.0), settable=True)
        declare(node, "target_node", "", "Node whose model.* parameters to set", settable=True)
        declare(node, "save_path", "quad_sysid_model.json", "Where ~/save writes", settable=True)
        declare(node, "report_path", "", "Where a save also writes an HTML report", settable=True)
        self.auto_save = declare(node, "auto_save", False, "Save after each landing, and at exit")
        if not self.described and not (self.mavlink and self._value("mass")):
            raise VehicleError(
                "no vehicle. Set the parameter `vehicle` to a vehicle file, which `quad-sysid "
                "init` writes from a ULog or a frame type. With `mavlink`, `mass` alone will do."
            )
        self._saved = self._load_seed() if self._seed_path else None
        self._started = True

    @property
    def mass_kg(self) -> float:
        """The present mass."""
        return float(self._value("mass") or (self.described.mass if self.described else 0.0))

    def vehicle(self, parameters: Parameters) -> Vehicle:
        """The vehicle file's, with the present mass; PX4's `parameters` fill in what it leaves out.

        Raises:
            VehicleError: neither has the rotors, or the mass can't be theirs.
        """
        factor = logged_thrust_model_factor(parameters)
        if described := self.described:
            if described.thrust_model_factor is not None:
                factor = described.thrust_model_factor
            return replace(described, mass=self.mass_kg, thrust_model_factor=factor)
        rotors, placeholders = logged_geometry(parameters)
        if rotors is None:
            raise VehicleError(
                "PX4 has sent no rotor geometry. Start the node with a vehicle file."
            )
        stated = Vehicle(self.mass_kg, rotors, "frd", factor, placeholders)
        return parse_vehicle(stated.to_dict(), "PX4's geometry with the parameter mass")

    @property
    def target_node(self) -> str:
        """A node's name, or nothing."""
        return self._value("target_node")

    @property
    def save_path(self) -> str:
        """With a leading ~ expanded."""
        return str(Path(self._value("save_path")).expanduser())

    @property
    def save_command(self) -> str:
        """What a user types to save the model."""
        node = self._node.get_fully_qualified_name()
        return f"ros2 service call {node}/save std_srvs/srv/Trigger"

    @property
    def report_path(self) -> str:
        """Likewise; or nothing."""
        return os.path.expanduser(self._value("report_path"))

    def new_tracker(self, vehicle: Vehicle, seeded: bool) -> Tracker:
        """An empty tracker, or one that starts from `initial_result`."""
        saved = self._saved if seeded else None
        earlier = seed_model(saved, vehicle, self._seed_path) if saved else None
        return Tracker(vehicle, self.method, self._recent_s, self._manoeuvres_s, earlier)

    def _load_seed(self) -> Model | None:
        path = Path(self._seed_path).expanduser()
        if not path.exists() and path.resolve() == Path(self.save_path).resolve():
            self._node.get_logger().info(f"{path} has not been saved yet, so there is no seed.")
            return None
        return load_result(path)

    def _value(self, name: str) -> Any:
        return self._node.get_parameter(name).value

    def _check(self, parameters: list[Parameter]) -> SetParametersResult:
        try:
            for parameter in parameters:
                name, value = parameter.name, parameter.value
                if name in ("mass", "target_node", "save_path", "report_path") and value is None:
                    raise QuadSysidError(f"{name} can't be removed. Set it to its default instead.")
                if name == "mass" and value and self.described:
                    parse_vehicle(self.described.to_dict(), "the parameter mass", value)
                elif name == "mass" and not (value or self.described) and self._started:
                    raise QuadSysidError("there is no vehicle file to take the mass from.")
                elif name == "target_node" and value:
                    validate_topic_name(value)
                elif name == "save_path" and not value:
                    raise QuadSysidError("save_path is empty. Name a file.")
        except (QuadSysidError, NameValidationException) as error:
            return SetParametersResult(successful=False, reason=" ".join(str(error).split()))
        return SetParametersResult(successful=True)
