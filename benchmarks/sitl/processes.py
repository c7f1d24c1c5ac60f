"""PX4, its agent and our launch file as child processes, on a network with only loopback."""

from __future__ import annotations

import fcntl
import os
import re
import signal
import socket
import struct
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from benchmarks.sitl.vehicles import SihVehicle

_SET_INTERFACE_FLAGS, _UP_AND_RUNNING = 0x8914, 0x41
_INSIDE = "QUAD_SYSID_OWN_NETWORK"


def enter_own_network() -> None:
    """Start this program again in a new network namespace, where no real vehicle can be."""
    if not os.environ.get(_INSIDE):
        os.environ[_INSIDE] = "1"
        os.execvp("unshare", ["unshare", "--net", "--map-root-user", *sys.orig_argv])
    with socket.socket() as control:
        fcntl.ioctl(control, _SET_INTERFACE_FLAGS, struct.pack("16sH22x", b"lo", _UP_AND_RUNNING))


@contextmanager
def started(command: Sequence[str], log: Path, **environment: str) -> Iterator[subprocess.Popen]:
    """A process group that is interrupted on leaving, as by Ctrl-C."""
    with log.open("a") as output:
        process = subprocess.Popen(
            command,
            cwd=log.parent,
            env=os.environ | environment,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    try:
        yield process
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGINT)
        try:
            process.wait(15)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)


@contextmanager
def px4(build: Path, vehicle: SihVehicle, folder: Path, log_profile: int = 17) -> Iterator[None]:
    """PX4 from a build folder, flying SIH, with its ULog under `folder`."""
    parameters = vehicle.parameters | {
        "SDLOG_PROFILE": log_profile,
        "SDLOG_MODE": 0,
        "SIM_BAT_DRAIN": 3000,
        "COM_RC_LOSS_T": 10,
    }
    environment = {f"PX4_PARAM_{name}": str(value) for name, value in parameters.items()}
    command = [str(build / "bin" / "px4"), "-d", "-w", str(folder), str(build / "etc")]
    with started(command, folder / "px4.log", PX4_SIM_MODEL=vehicle.sih_model, **environment):
        yield


@contextmanager
def busy_cores(count: int, folder: Path) -> Iterator[None]:
    """So many processes that do nothing but compute."""
    with ExitStack() as stack:
        for _ in range(count):
            command = [sys.executable, "-c", "while True: pass"]
            stack.enter_context(started(command, folder / "load.log"))
        yield


@contextmanager
def serial_link(build: Path, folder: Path, baud: int, mode: str) -> Iterator[subprocess.Popen]:
    """A further MAVLink instance of the running PX4, at the far end of cable.py."""
    command = [sys.executable, str(Path(__file__).with_name("cable.py")), str(baud)]
    with started(command, folder / "cable.log") as cable:
        while not (folder / "our_end").exists():
            time.sleep(0.1)
        device = (folder / "px4_end").resolve()
        arguments = f"start -d {device} -b {baud} {mode} -f".split()
        subprocess.run([build / "bin" / "px4-mavlink", *arguments], check=True, capture_output=True)
        yield cable


@contextmanager
def launched(folder: Path, **arguments: object) -> Iterator[subprocess.Popen]:
    """identify.launch.py."""
    command = ["ros2", "launch", "quad_sysid", "identify.launch.py"]
    command += [f"{name}:={value}" for name, value in arguments.items()]
    with started(command, folder / "launch.log", PYTHONUNBUFFERED="1") as process:
        yield process


def launched_pid(folder: Path, executable: str) -> int:
    """Of a node that `launched` has started."""
    pattern = rf"\[{executable}-\d+\]: process started with pid \[(\d+)\]"
    return int(re.findall(pattern, (folder / "launch.log").read_text())[-1])
