"""Nodes as child processes, confined to this host. For the demo and the tests."""

from __future__ import annotations

import json
import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO


def isolate() -> None:
    """Keep this process and its children away from any real vehicle."""
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ["ROS_DOMAIN_ID"] = str(40 + os.getpid() % 60)
    for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
        os.environ.pop(name, None)


@contextmanager
def running(
    node: str, output: IO | None = None, namespace: str = "/", **parameters: object
) -> Iterator[subprocess.Popen]:
    """Run one of this package's nodes, and interrupt it on leaving."""
    (source,) = Path(__file__).parent.glob(f"*/{node}.py")
    command = [sys.executable, "-m", f"quad_sysid.nodes.{source.parent.name}.{node}", "--ros-args"]
    command += ["-r", f"__ns:={namespace}"]
    for name, value in parameters.items():
        command += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]
    process = subprocess.Popen(command, stdout=output, stderr=output)
    try:
        yield process
    finally:
        process.send_signal(signal.SIGINT)
        try:
            process.wait(20)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
