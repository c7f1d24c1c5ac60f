"""CPU, memory and reception of the node, beside an rclpy node with three empty callbacks.

Both listen to the same publisher in the same run. Needs Linux's /proc.
"""

from __future__ import annotations

import argparse
import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

import numpy as np
import px4_msgs.msg
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.qos import qos_profile_sensor_data

from quad_sysid.nodes.playback.px4_player import PX4_PUBLISHER_QOS
from quad_sysid.nodes.processes import isolate, running
from quad_sysid.px4.layouts import TOPIC_TYPES
from quad_sysid.px4.topics import px4_topic
from quad_sysid.simulation.body import X500
from quad_sysid.simulation.mavlink_vehicle import MavlinkVehicle
from quad_sysid.simulation.plans import Plan
from quad_sysid.simulation.simulator import Simulator, Topics, step_of
from quad_sysid.simulation.writers import px4_series

VEHICLE = str(Path(__file__).parents[1] / "config" / "x500.yaml")


def listen_idly() -> None:
    rclpy.init()
    node = rclpy.create_node("empty_callbacks")
    for topic, name in TOPIC_TYPES.items():
        kind = getattr(px4_msgs.msg, name)
        node.create_subscription(
            kind, px4_topic("", topic), lambda _: None, qos_profile_sensor_data
        )
    rclpy.spin(node)


def flight(rate_hz: int, duration_s: int, hover: bool) -> Topics:
    """Manoeuvres throughout, or only until the model is whole."""
    topics = Simulator(plan=Plan(*[(4, 24 if hover else np.inf)] * 3)).record(duration_s)
    for fields in topics.values():
        for name, values in fields.items():
            fields[name] = values.repeat(rate_hz // 250, axis=0)
            if name.startswith("timestamp"):
                fields[name] = 10**7 + np.arange(rate_hz * duration_s) * 10**6 // rate_hz
    return topics


def serialised(topics: Topics) -> list[dict[str, bytes]]:
    steps = [{} for _ in topics["sensor_combined"]["timestamp"]]
    for series in px4_series(topics):
        for step, (_, body) in zip(steps, series.messages(aligned=True), strict=True):
            step[series.topic] = b"\0\1\0\0" + body
    return steps


class MavlinkSender:
    """The same flight over UDP, a datagram for each frame as from PX4."""

    def __init__(self, topics: Topics) -> None:
        self._topics, self._vehicle = topics, MavlinkVehicle(X500.vehicle)
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind(("127.0.0.1", 0))
            self._address = probe.getsockname()
        self.url = "udpin:{}:{}".format(*self._address)
        self._socket = socket.socket(type=socket.SOCK_DGRAM)

    def send(self, index: int) -> None:
        for frame in self._vehicle.step(step_of(self._topics, index)):
            self._socket.sendto(frame, self._address)
        with suppress(BlockingIOError):
            self._vehicle.receive(self._socket.recv(65536, socket.MSG_DONTWAIT))


def cpu_s(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def peak_memory_mb(pid: int) -> float:
    return int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024


def measure(
    rate_hz: int,
    warm_up_s: int,
    duration_s: int,
    compare: bool,
    hover: bool = False,
    mavlink: bool = False,
) -> None:
    topics, figures = flight(rate_hz, warm_up_s + duration_s, hover), {}
    steps, sender = serialised(topics), MavlinkSender(topics) if mavlink else None
    bridge = rclpy.create_node("bridge")
    outputs = {
        topic: bridge.create_publisher(
            getattr(px4_msgs.msg, name), px4_topic("", topic), PX4_PUBLISHER_QOS
        )
        for topic, name in TOPIC_TYPES.items()
    }

    def note(message: DiagnosticArray) -> None:
        status = message.status[0]
        figures[status.name] = {entry.key: entry.value for entry in status.values}

    bridge.create_subscription(DiagnosticArray, "/diagnostics", note, 2)
    with ExitStack() as stack:
        start = partial(running, "identification_node", subprocess.DEVNULL, vehicle=VEHICLE)
        processes = {"node": stack.enter_context(start())}
        if compare:
            idle = stack.enter_context(subprocess.Popen([sys.executable, __file__, "--idle"]))
            stack.callback(idle.kill)
            processes["empty callbacks"] = idle
        if sender:
            processes["on MAVLink"] = stack.enter_context(start("/mavlink", mavlink=sender.url))
        while min(out.get_subscription_count() for out in outputs.values()) < 1 + compare:
            time.sleep(0.1)
        time.sleep(2)
        started_s = time.monotonic()
        for index, step in enumerate(steps):
            if index == warm_up_s * rate_hz:
                before_s = {name: cpu_s(process.pid) for name, process in processes.items()}
            time.sleep(max(started_s + index / rate_hz - time.monotonic(), 0))
            for topic, message in step.items():
                outputs[topic].publish(message)
            if sender:
                sender.send(index)
        elapsed_s = time.monotonic() - started_s - warm_up_s
        print(f"Three topics at {rate_hz} Hz for {elapsed_s:.0f} s:")
        for name, process in processes.items():
            share = (cpu_s(process.pid) - before_s[name]) / elapsed_s
            print(f"  {name}: {share:.1%} of a core, {peak_memory_mb(process.pid):.0f} MB")
        time.sleep(2.5)
        for _ in range(1 + mavlink):
            rclpy.spin_once(bridge, timeout_sec=2)
    node = figures["/quad_sysid"]
    received = sum(int(node[f"{topic} (count)"]) for topic in TOPIC_TYPES)
    print(f"  received {received} of {3 * len(steps)}; last fit {node['fit time (ms)']} ms")
    if sender:
        node = figures["/mavlink/quad_sysid"]
        count, fit_ms = node["HIGHRES_IMU (count)"], node["fit time (ms)"]
        print(f"  over MAVLink {count} of {len(steps)} IMU samples; last fit {fit_ms} ms")
    bridge.destroy_node()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--idle", action="store_true", help=argparse.SUPPRESS)
    parser.add_argument("--hover", action="store_true", help="measure a hover with a whole model")
    parser.add_argument("--mavlink", action="store_true", help="run a second node on MAVLink")
    options = parser.parse_args()
    if options.idle:
        listen_idly()
        return
    isolate()
    rclpy.init()
    # The memory is full after 60 s.
    measure(
        250, warm_up_s=60, duration_s=30, compare=True, hover=options.hover, mavlink=options.mavlink
    )
    if not (options.hover or options.mavlink):
        measure(1000, warm_up_s=0, duration_s=60, compare=False)


if __name__ == "__main__":
    main()
