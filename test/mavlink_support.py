"""A simulated flight as MAVLink: in a telemetry log, or served on a real socket."""

import gc
import itertools
import os
import socket
import struct
import sys
import threading
import time
import tty
from contextlib import contextmanager, suppress
from functools import cache

from quad_sysid.mavlink.frames import SERVO_OUTPUT_RAW, dialect
from quad_sysid.mavlink.session import MavlinkSession
from quad_sysid.px4 import modes
from quad_sysid.simulation.board import Board
from quad_sysid.simulation.body import X500
from quad_sysid.simulation.commander import CommandedVehicle
from quad_sysid.simulation.mavlink_vehicle import SECOND_PORT, MavlinkVehicle
from quad_sysid.simulation.plans import Plan
from quad_sysid.simulation.simulator import STEP_S, Simulator

ARMED = {"arming_state": modes.ARMED, "failsafe": False, "nav_state": modes.POSITION}
WIRINGS = [
    Board(motors, io_chip, on_aux, servo_on_main)
    for motors, io_chip, on_aux in [
        ("pwm", True, False),
        ("pwm", False, False),
        ("dshot", False, False),
        ("dshot", True, True),
        ("pwm", True, True),
        ("dronecan", False, False),
        ("dronecan", True, False),
    ]
    for servo_on_main in (False, True)
]


@cache
def flown_steps(body=X500, duration_s=16):
    """With manoeuvres about all axes from the fourth second."""
    simulator = Simulator(body, plan=Plan(*[(4, duration_s)] * 3))
    return [simulator.step() for _ in range(250 * duration_s)]


def stamped(step, stamp_us, status=None):
    step = step | {"sensor_combined": step["sensor_combined"] | {"timestamp": stamp_us}}
    return step | {"vehicle_status": status} if status else step


def restamped(steps, offset_us):
    imu = "sensor_combined"
    return [s | {imu: s[imu] | {"timestamp": s[imu]["timestamp"] + offset_us}} for s in steps]


def tlog_frames(steps, body=X500, system=1, parameters=True):
    """For each step, what a ground station records after asking for fast streams."""
    vehicle, station = MavlinkVehicle(body.vehicle, system), dialect().MAVLink(None, 255, 190)
    vehicle.intervals_us = dict.fromkeys(vehicle.intervals_us, 4000)
    if parameters:
        vehicle.receive(station.param_request_list_encode(system, 1).pack(station))
    time_bytes = struct.pack(">Q", 1_790_000_000_000_000)
    return [b"".join(time_bytes + frame for frame in vehicle.step(step)) for step in steps]


class Udp:
    """PX4's end of a link on which the node listens."""

    def __init__(self):
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind(("127.0.0.1", 0))
            self._address = probe.getsockname()
        self.url = f"udpin:127.0.0.1:{self._address[1]}"
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self.close = self._socket.close

    def exchange(self, data):
        if data:
            self._socket.sendto(data, self._address)
        received = b""
        with suppress(OSError):
            while True:
                received += self._socket.recv(65536)
        return received


class Tcp:
    def __init__(self):
        self._server, self._peer = socket.create_server(("127.0.0.1", 0)), None
        self._server.setblocking(False)
        self.url = f"tcp:127.0.0.1:{self._server.getsockname()[1]}"

    def exchange(self, data):
        self._peer = self._peer or self._server.accept()[0]
        self._peer.sendall(data)
        return self._peer.recv(65536, socket.MSG_DONTWAIT)

    def hang_up(self):
        peer, self._peer = self._peer, None
        if peer:
            peer.close()

    def close(self):
        self.hang_up()
        self._server.close()


class Serial:
    def __init__(self, baud=921600):
        self._ends = os.openpty()
        tty.setraw(self._ends[1])
        os.set_blocking(self._ends[0], False)
        self.url = f"{os.ttyname(self._ends[1])},{baud}"

    def exchange(self, data):
        os.write(self._ends[0], data)
        return os.read(self._ends[0], 65536)

    def close(self):
        for end in self._ends:
            os.close(end)


@contextmanager
def on_link(link, vehicle, next_step, rate):
    """`next_step` gives the simulator's messages, `rate` times as fast as in real time."""
    stop = threading.Event()

    def serve():
        due_s = time.monotonic()
        while not stop.wait(max(due_s - time.monotonic(), 0)):
            due_s = max(due_s + STEP_S / rate, time.monotonic() - 0.2)
            with suppress(OSError, AttributeError):  # nobody there, or just hung up on
                vehicle.receive(link.exchange(b"".join(vehicle.step(next_step()))))

    # The vehicle shares this interpreter. A full collection of what earlier tests left behind
    # would silence it for up to 0.4 s, and a busy test would take 5 ms after each of its writes.
    gc.freeze()
    turn_s = sys.getswitchinterval()
    sys.setswitchinterval(5e-4)
    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield vehicle
    finally:
        stop.set()
        thread.join()
        sys.setswitchinterval(turn_s)
        gc.unfreeze()
        link.close()


def serving(link, flies=True, status=None, **autopilot):
    """A vehicle that waits on the ground until its motors' port is fast, and then flies."""
    vehicle, steps = MavlinkVehicle(X500.vehicle, **autopilot), flown_steps(duration_s=60)
    stream = SECOND_PORT if autopilot.get("board", Board()).motor_port else SERVO_OUTPUT_RAW
    stamps_us, flown = itertools.count(4000, 4000), [0]

    def next_step():
        if flies and (flown[0] or vehicle.intervals_us.get(stream) == 4000):
            flown[0] = min(flown[0] + 1, len(steps) - 1)
        return stamped(steps[flown[0]], next(stamps_us), status)

    return on_link(link, vehicle, next_step, 2.0 if flies else 1.0)


@contextmanager
def commanded(link, **commander):
    """A vehicle that takes off, hovers, and takes commands over the link."""
    vehicle, flying = MavlinkVehicle(X500.vehicle), CommandedVehicle(**commander)
    flying.failsafes, flying.setpoints = 0, 0

    def next_step():
        while vehicle.inputs:
            flying.setpoints += vehicle.inputs[0][0] == "offboard_control_mode"
            flying.hear(*vehicle.inputs.pop(0))
        flying.failsafes += flying.failsafe
        return flying.step()

    with on_link(link, vehicle, next_step, 1.0):
        yield vehicle, flying


class Bench:
    """A session and a vehicle at rest, in simulated time."""

    def __init__(self, guarded=False, **autopilot):
        self.vehicle = MavlinkVehicle(X500.vehicle, **autopilot)
        self.session, self.now_s, self.status = MavlinkSession(guarded=guarded), 0.0, None

    def run(self, duration_s, until=lambda: False):
        for _ in range(round(duration_s / 0.02)):
            self.vehicle.receive(b"".join(self.session.due(self.now_s)))
            sent = []
            for _ in range(5):
                self.now_s += STEP_S
                step = stamped(flown_steps()[0], round(1e6 * self.now_s), self.status)
                sent += self.vehicle.step(step)
            self.session.receive(b"".join(sent), self.now_s)
            if until():
                return

    def leave(self):
        self.session.leave()
        self.run(0.02)
        self.run(3, until=lambda: self.session.has_left)

    def shell_lines(self):
        heard = [m for m in self.vehicle.heard if m.get_type() == "SERIAL_CONTROL"]
        return [bytes(message.data[: message.count]).decode() for message in heard]
