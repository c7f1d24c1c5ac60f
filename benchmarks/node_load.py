"""CPU, memory and reception of the node, beside an rclpy node with three empty callbacks.

Both listen to the same publisher in the same run. Needs Linux's /proc.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import px4_msgs.msg
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.qos import qos_profile_sensor_data

from quad_sysid.nodes.processes import isolate, running
from quad_sysid.nodes.px4_player import PX4_PUBLISHER_QOS
from quad_sysid.px4.layouts import TOPIC_TYPES
from quad_sysid.px4.topics import px4_topic
from quad_sysid.simulation.plans import Plan
from quad_sysid.simulation.simulator import Simulator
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


def serialised_flight(rate_hz: int, duration_s: int, hover: bool) -> list[dict[str, bytes]]:
    """Manoeuvres throughout, or only until the model is whole."""
    topics = Simulator(plan=Plan(*[(4, 24 if hover else np.inf)] * 3)).record(duration_s)
    steps = [{} for _ in range(rate_hz * duration_s)]
    for fields in topics.values():
        for name, values in fields.items():
            fields[name] = values.repeat(rate_hz // 250, axis=0)
            if name.startswith("timestamp"):
                fields[name] = 10**7 + np.arange(len(steps)) * 10**6 // rate_hz
    for series in px4_series(topics):
        for step, (_, body) in zip(steps, series.messages(aligned=True), strict=True):
            step[series.topic] = b"\0\1\0\0" + body
    return steps


def cpu_s(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def peak_memory_mb(pid: int) -> float:
    return int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024


def measure(
    rate_hz: int, warm_up_s: int, duration_s: int, compare: bool, hover: bool = False
) -> None:
    steps, figures = serialised_flight(rate_hz, warm_up_s + duration_s, hover), {}
    bridge = rclpy.create_node("bridge")
    outputs = {
        topic: bridge.create_publisher(
            getattr(px4_msgs.msg, name), px4_topic("", topic), PX4_PUBLISHER_QOS
        )
        for topic, name in TOPIC_TYPES.items()
    }

    def note(message: DiagnosticArray) -> None:
        figures.update({entry.key: entry.value for entry in message.status[0].values})

    bridge.create_subscription(DiagnosticArray, "/diagnostics", note, 1)
    with running("identification_node", subprocess.DEVNULL, vehicle=VEHICLE) as node:
        processes = {"node": node}
        if compare:
            processes["empty callbacks"] = subprocess.Popen([sys.executable, __file__, "--idle"])
        try:
            while min(out.get_subscription_count() for out in outputs.values()) < len(processes):
                time.sleep(0.1)
            time.sleep(2)
            started_s = time.monotonic()
            for index, step in enumerate(steps):
                if index == warm_up_s * rate_hz:
                    before_s = {name: cpu_s(process.pid) for name, process in processes.items()}
                time.sleep(max(started_s + index / rate_hz - time.monotonic(), 0))
                for topic, message in step.items():
                    outputs[topic].publish(message)
            elapsed_s = time.monotonic() - started_s - warm_up_s
            print(f"Three topics at {rate_hz} Hz for {elapsed_s:.0f} s:")
            for name, process in processes.items():
                share = (cpu_s(process.pid) - before_s[name]) / elapsed_s
                print(f"  {name}: {share:.1%} of a core, {peak_memory_mb(process.pid):.0f} MB")
        finally:
            if compare:
                processes["empty callbacks"].kill()
        time.sleep(2.5)
        rclpy.spin_once(bridge, timeout_sec=2)
    received = sum(int(figures[f"{topic} (count)"]) for topic in TOPIC_TYPES)
    print(f"  received {received} of {3 * len(steps)}; last fit {figures['fit time (ms)']} ms")
    bridge.destroy_node()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--idle", action="store_true", help=argparse.SUPPRESS)
    parser.add_argument("--hover", action="store_true", help="measure a hover with a whole model")
    options = parser.parse_args()
    if options.idle:
        listen_idly()
        return
    isolate()
    rclpy.init()
    # The memory is full after 60 s.
    measure(250, warm_up_s=60, duration_s=30, compare=True, hover=options.hover)
    if not options.hover:
        measure(1000, warm_up_s=0, duration_s=60, compare=False)


if __name__ == "__main__":
    main()
