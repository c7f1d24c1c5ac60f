"""Everything that one SITL flight needs, started in order."""

from __future__ import annotations

import argparse
import json
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
import yaml
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from std_msgs.msg import String
from std_srvs.srv import Trigger

from benchmarks.sitl.pilot import Pilot
from benchmarks.sitl.processes import enter_own_network, launched, px4, started
from benchmarks.sitl.vehicles import VEHICLES, SihVehicle
from quad_sysid.files.result_file import parse_result
from quad_sysid.model import Model
from quad_sysid.nodes.runtime import LATCHED_QOS
from quad_sysid.physics.thrust_curve import ThrustCurve

MAVLINK_URL = "udpin:127.0.0.1:14540"


@dataclass
class SitlFlight:
    vehicle: SihVehicle
    folder: Path
    node: Node
    pilot: Pilot
    models: list[Model] = field(default_factory=list)  # all that the node has published

    def call(self, service: str, kind: Any = Trigger, **request: object) -> Any:
        """The answer of a service, while the pilot flies on."""
        client = self.node.create_client(kind, service)
        if not self.pilot.fly(30, until=client.service_is_ready):
            raise RuntimeError(f"there is no {service}")
        self.pilot.fly(1)  # an answer is lost if the server has not yet found the client
        future = client.call_async(kind.Request(**request))
        if not self.pilot.fly(10, until=future.done):
            raise RuntimeError(f"{service} does not answer")
        return future.result()

    def start(self, node: str) -> None:
        """Call a node's start until it accepts, as it does once the vehicle is still."""
        for _ in range(20):
            if (answer := self.call(f"{node}/start")).success:
                return
            self.pilot.fly(1)
        raise RuntimeError(f"{node} does not start: {answer.message}")

    def errors(self, model: Model) -> dict[str, float]:
        """Relative errors of the usable values; for the curve, the largest in its range."""
        errors = {}
        for name, value in (model.usable_values() | model.usable_terms()).items():
            if name == "thrust_curve":
                signals = np.linspace(*model.details["thrust_range"]["signal"])
                ratios = ThrustCurve(*value).thrust_n(signals) / (
                    self.vehicle.max_thrust_n * signals
                )
                errors[name] = max(ratios - 1, key=abs)
            elif name in self.vehicle.truth:
                errors[name] = value / self.vehicle.truth[name] - 1
        return {name: round(float(error), 4) for name, error in errors.items()}


def options_parser(description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("vehicle", choices=list(VEHICLES))
    parser.add_argument("--link", choices=("mavlink", "bridge"), default="mavlink")
    parser.add_argument("--keep", type=Path, help="a new folder for the logs")
    return parser


@contextmanager
def sitl_flight(
    options: argparse.Namespace, agent: bool = False, **arguments: object
) -> Iterator[SitlFlight]:
    """PX4 on the ground, with identify.launch.py running on the chosen link."""
    enter_own_network()
    os.environ["ROS_DOMAIN_ID"] = "0"  # the agent follows PX4's; the namespace keeps us apart
    os.environ.pop("ROS_AUTOMATIC_DISCOVERY_RANGE", None)
    vehicle, bridged = VEHICLES[options.vehicle], options.link == "bridge"
    with ExitStack() as stack:
        folder = (
            options.keep or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        ).resolve()
        folder.mkdir(exist_ok=True)
        (folder / "vehicle.yaml").write_text(yaml.safe_dump(vehicle.vehicle.to_dict()))
        if bridged or not vehicle.measured_geometry:
            arguments["vehicle"] = folder / "vehicle.yaml"
        else:
            arguments["mass"] = vehicle.mass_kg
        if not bridged:
            arguments["mavlink"] = MAVLINK_URL
        if bridged or agent:
            command = [os.environ["QUAD_SYSID_AGENT"], "udp4", "-p", "8888"]
            stack.enter_context(started(command, folder / "agent.log"))
        build = Path(os.environ["QUAD_SYSID_PX4_BRIDGED" if bridged else "QUAD_SYSID_PX4"])
        stack.enter_context(px4(build, vehicle, folder))
        stack.enter_context(launched(folder, **arguments))
        rclpy.init()
        node, executor = rclpy.create_node("ground_station"), SingleThreadedExecutor()
        executor.add_node(node)
        flight = SitlFlight(vehicle, folder, node, Pilot(lambda: executor.spin_once(0)))
        node.create_subscription(
            String,
            "/quad_sysid/model",
            lambda message: flight.models.append(parse_result(message.data, "the node")),
            LATCHED_QOS,
        )
        yield flight


def report(figures: dict) -> None:
    print(json.dumps(figures), flush=True)
