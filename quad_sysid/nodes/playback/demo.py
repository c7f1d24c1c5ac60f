"""The simulated vehicle and the identification node, with estimates beside the truth."""

from __future__ import annotations

import argparse
import math
import socket
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import rclpy
import yaml
from rclpy.client import Client
from rclpy.executors import ExternalShutdownException
from std_msgs.msg import String
from std_srvs.srv import Trigger

from quad_sysid.files.result_file import parse_result
from quad_sysid.model import Model
from quad_sysid.nodes.processes import isolate, running
from quad_sysid.nodes.runtime import LATCHED_QOS
from quad_sysid.piloting.goal import WHOLE
from quad_sysid.simulation.body import X500

_SHOWN = ("hover_command", "motor_lag", "inertia_xx", "inertia_yy", "yaw_ratio")
_RETRY_S = 1.0
_TIMEOUT_S, _TOLERANCE = 120.0, 0.05


def _row(label: str, cells: list[str]) -> None:
    print(f"{label:>8}" + "".join(f"{cell:>21}" for cell in cells), flush=True)


def _show(model: Model) -> bool:
    """Print one row; True once every shown value is usable."""
    entries = [model.parameters[name] for name in _SHOWN]
    cells = ["-" if e.value is None else f"{e.value:.4g}{'' if e.usable else '?'}" for e in entries]
    _row(f"{model.details['newest_data_at_s'] - model.details['oldest_data_at_s']:.0f} s", cells)
    return all(entry.usable for entry in entries)


class _Watcher:
    """Prints each model, and starts the excitation as a user would."""

    def __init__(self) -> None:
        self.node, self.usable_rows, self.status = rclpy.create_node("demo"), 0, ""
        self.model: Model | None = None
        self._start: Client = self.node.create_client(Trigger, "/quad_sysid_excitation/start")
        self._called_s = -math.inf
        self.node.create_subscription(String, "/quad_sysid/model", self._hear_model, LATCHED_QOS)
        self.node.create_subscription(
            String, "/quad_sysid_excitation/status", self._hear_status, LATCHED_QOS
        )

    def excite(self) -> None:
        """Ask again and again: it waits for a still hover, and a guard may stop it."""
        waiting = self.status.startswith(("Idle", "Stopped")) and WHOLE not in self.status
        rested = time.monotonic() - self._called_s > _RETRY_S
        if waiting and rested and self.model and self._start.service_is_ready():
            self._called_s = time.monotonic()
            self._start.call_async(Trigger.Request())

    def _hear_model(self, message: String) -> None:
        self.model = parse_result(message.data, "the node's model")
        self.usable_rows += _show(self.model)

    def _hear_status(self, message: String) -> None:
        self.status = message.data
        if not self.status.startswith("Idle"):
            print(f"Excitation: {self.status}", flush=True)


def _is_right(model: Model | None) -> bool:
    return model is not None and all(
        model.parameters[name].usable
        and abs(model.parameters[name].value / X500.truth()[name] - 1) < _TOLERANCE
        for name in _SHOWN
    )


def main() -> int:
    """0 once the model is identified to 5%, and 1 if it is not."""
    parser = argparse.ArgumentParser(prog="scripts/demo", description=__doc__)
    parser.add_argument("--excite", action="store_true", help="hover, and let it shake itself")
    excite = parser.parse_args().excite
    isolate()
    rclpy.init()
    watcher, truth = _Watcher(), [f"{X500.truth()[name]:.4g}" for name in _SHOWN]
    flight = "hovers, and is excited" if excite else "flies throttle, roll and pitch, then yaw"
    print(f"A simulated X500 {flight}. ? marks an uncertain value.")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    print(f"Watch it live at http://127.0.0.1:{port}/")
    _row("flown", list(_SHOWN))
    _row("truth", truth)
    with ExitStack() as stack:
        vehicle = Path(stack.enter_context(tempfile.TemporaryDirectory()), "x500.yaml")
        vehicle.write_text(yaml.safe_dump(X500.vehicle.to_dict()))
        log = stack.enter_context(tempfile.TemporaryFile("w+"))
        nodes: dict[str, dict[str, Any]] = {
            "simulator_node": {"hold": excite},
            "identification_node": {
                "vehicle": str(vehicle),
                "fit_period": 1.0 if excite else 2.0,
                "web_port": port,
            },
            **({"excitation_node": {}} if excite else {}),
        }
        processes = [
            stack.enter_context(running(name, log, px4_namespace="simulated", **parameters))
            for name, parameters in nodes.items()
        ]
        deadline_s = time.monotonic() + _TIMEOUT_S
        while time.monotonic() < deadline_s and all(entry.poll() is None for entry in processes):
            if WHOLE in watcher.status or (watcher.usable_rows > 2 and not excite):
                break
            watcher.excite()
            rclpy.spin_once(watcher.node, timeout_sec=0.2)
        _row("truth", truth)
        if _is_right(watcher.model) and (not excite or WHOLE in watcher.status):
            return 0
        log.seek(0)
        print(f"{log.read()}\nThe demo did not converge.", file=sys.stderr)
        return 1


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (KeyboardInterrupt, ExternalShutdownException):
        sys.exit(130)
