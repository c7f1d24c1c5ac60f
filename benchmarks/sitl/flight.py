"""Everything that one SITL flight needs, started in order."""

from __future__ import annotations

import argparse
import json
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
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

from benchmarks.sitl import late_bridge, motion_capture
from benchmarks.sitl.pilot import Pilot
from benchmarks.sitl.processes import enter_own_network, launched, px4, serial_link, started
from benchmarks.sitl.vehicles import VEHICLES, SihVehicle
from quad_sysid.files.result_file import parse_result
from quad_sysid.model import Model
from quad_sysid.nodes.runtime import LATCHED_QOS
from quad_sysid.physics.thrust_curve import ThrustCurve

MAVLINK_URL = "udpin:127.0.0.1:14540"
SERIAL_LINKS = {"serial": (921_600, "-m onboard -r 80000"), "radio": (57_600, "")}


@dataclass
class SitlFlight:
    vehicle: SihVehicle
    folder: Path
    node: Node
    pilot: Pilot
    models: list[Model] = field(default_factory=list)  # all that the node has published
    url: str = ""  # of MAVLink; empty on the bridge
    carrier: subprocess.Popen | None = None  # the serial cable, or the relay that delays the bridge

    def launch(self, **arguments: object) -> AbstractContextManager[subprocess.Popen]:
        """identify.launch.py, with as little as a user would have to give."""
        if self.url:
            arguments["mavlink"] = self.url
        if self.url and self.vehicle.measured_geometry:
            return launched(self.folder, mass=self.vehicle.mass_kg, **arguments)
        return launched(self.folder, vehicle=self.folder / "vehicle.yaml", **arguments)

    def toggle_link_fault(self) -> None:
        """Pull the cable out or make the bridge late; or undo that."""
        self.carrier.send_signal(signal.SIGUSR1)

    def call(self, service: str, kind: Any = Trigger, **request: object) -> Any:
        """The answer of a service, while the pilot flies on."""
        client = self.node.create_client(kind, service)
        if not self.pilot.fly(30, until=client.service_is_ready):
            raise RuntimeError(f"there is no {service}")
        self.pilot.fly(1)  # an answer is lost if the server has not yet found the client
        future = client.call_async(kind.Request(**request))
        if not self.pilot.fly(10, until=future.done):
            raise RuntimeError(f"{service} does not answer")
        self.node.destroy_client(client)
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
    parser.add_argument("--link", choices=("mavlink", "bridge", *SERIAL_LINKS), default="mavlink")
    parser.add_argument("--motion-capture", action="store_true", help="in place of GNSS")
    parser.add_argument("--log-profile", type=int, default=17, help="1 is PX4's default")
    parser.add_argument("--keep", type=Path, help="a new folder for the logs")
    return parser


@contextmanager
def sitl_flight(
    options: argparse.Namespace,
    agent: bool = False,
    launch: bool = True,
    delay_s: float = 0.0,
    **arguments: object,
) -> Iterator[SitlFlight]:
    """PX4 on the ground and, with `launch`, identify.launch.py running on the chosen link."""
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
        relay = None
        if delay_s:
            command = [sys.executable, late_bridge.__file__, str(delay_s)]
            relay = stack.enter_context(started(command, folder / "relay.log"))
        if bridged or agent:
            port = late_bridge.AGENT_PORT if relay else late_bridge.PX4_PORT
            command = [os.environ["QUAD_SYSID_AGENT"], "udp4", "-p", str(port)]
            stack.enter_context(started(command, folder / "agent.log"))
        if options.motion_capture:
            os.environ |= {f"PX4_PARAM_{k}": str(v) for k, v in motion_capture.PARAMETERS.items()}
            stack.enter_context(
                started([sys.executable, motion_capture.__file__], folder / "mocap.log")
            )
        build = Path(os.environ["QUAD_SYSID_PX4_BRIDGED" if bridged else "QUAD_SYSID_PX4"])
        stack.enter_context(px4(build, vehicle, folder, options.log_profile))
        rclpy.init()
        node, executor = rclpy.create_node("ground_station"), SingleThreadedExecutor()
        executor.add_node(node)
        flight = SitlFlight(
            vehicle, folder, node, Pilot(lambda: executor.spin_once(0)), carrier=relay
        )
        if options.link in SERIAL_LINKS:
            flight.pilot.fly(3)
            baud, mode = SERIAL_LINKS[options.link]
            flight.carrier = stack.enter_context(serial_link(build, folder, baud, mode))
            flight.url = f"{(folder / 'our_end').resolve()},{baud}"
        elif not bridged:
            flight.url = MAVLINK_URL
        if launch:
            stack.enter_context(flight.launch(**arguments))
        node.create_subscription(
            String,
            "/quad_sysid/model",
            lambda message: flight.models.append(parse_result(message.data, "the node")),
            LATCHED_QOS,
        )
        yield flight


def report(figures: dict) -> None:
    print(json.dumps(figures), flush=True)
