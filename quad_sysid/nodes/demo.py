"""The simulated vehicle and the identification node, with estimates beside the truth."""

from __future__ import annotations

import sys
import tempfile
import time
from pathlib import Path

import rclpy
import yaml
from rclpy.executors import ExternalShutdownException
from std_msgs.msg import String

from quad_sysid.files.result_file import parse_result
from quad_sysid.model import Model
from quad_sysid.nodes.processes import isolate, running
from quad_sysid.nodes.runtime import LATCHED_QOS
from quad_sysid.simulation.body import X500

_SHOWN = ("hover_command", "motor_time_constant", "inertia_xx", "inertia_yy", "yaw_ratio")
_TIMEOUT_S = 120.0


def _row(label: str, cells: list[str]) -> None:
    print(f"{label:>8}" + "".join(f"{cell:>21}" for cell in cells), flush=True)


def _show(model: Model) -> bool:
    """Print one row; True once every shown value is usable."""
    entries = [model.parameters[name] for name in _SHOWN]
    cells = ["-" if e.value is None else f"{e.value:.4g}{'' if e.usable else '?'}" for e in entries]
    _row(f"{model.details['newest_data_at_s'] - model.details['oldest_data_at_s']:.0f} s", cells)
    return all(entry.usable for entry in entries)


def main() -> int:
    """0 once the model is identified, 1 if it is not."""
    isolate()
    rclpy.init()
    watcher, truth = rclpy.create_node("demo"), [f"{X500.truth()[name]:.4g}" for name in _SHOWN]
    complete: list[bool] = []
    watcher.create_subscription(
        String,
        "/quad_sysid/model",
        lambda message: complete.append(_show(parse_result(message.data, "the node's model"))),
        LATCHED_QOS,
    )
    print("A simulated X500 flies throttle, roll and pitch, then yaw. ? marks an uncertain value.")
    _row("flown", list(_SHOWN))
    _row("truth", truth)
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
        vehicle = Path(folder, "x500.yaml")
        vehicle.write_text(yaml.safe_dump(X500.vehicle.to_dict()))
        with (
            running("identification_node", log, vehicle=str(vehicle), fit_period=2.0) as node,
            running("simulator_node", log) as simulator,
        ):
            deadline_s = time.monotonic() + _TIMEOUT_S
            while sum(complete) < 3:
                if time.monotonic() > deadline_s or {node.poll(), simulator.poll()} != {None}:
                    log.seek(0)
                    print(f"{log.read()}\nThe demo did not converge.", file=sys.stderr)
                    return 1
                rclpy.spin_once(watcher, timeout_sec=0.2)
    _row("truth", truth)
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (KeyboardInterrupt, ExternalShutdownException):
        sys.exit(130)
