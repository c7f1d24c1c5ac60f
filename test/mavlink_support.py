"""A simulated flight as MAVLink: in a telemetry log, or served on a real socket."""

import os
import socket
import struct
import threading
import time
import tty
from contextlib import contextmanager, suppress
from functools import cache

from quad_sysid.mavlink.frames import SERVO_OUTPUT_RAW, dialect
from quad_sysid.simulation.body import X500
from quad_sysid.simulation.mavlink_vehicle import MavlinkVehicle
from quad_sysid.simulation.plans import Plan
from quad_sysid.simulation.simulator import STEP_S, Simulator


@cache
def flown_steps(body=X500):
    """Sixteen seconds, with manoeuvres about all axes from the fourth."""
    simulator = Simulator(body, plan=Plan(*[(4, 16)] * 3))
    return [simulator.step() for _ in range(4000)]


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
        self._socket.sendto(data, self._address)
        return self._socket.recv(65536)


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
    def __init__(self):
        self._ends = os.openpty()
        tty.setraw(self._ends[1])
        os.set_blocking(self._ends[0], False)
        self.url = f"{os.ttyname(self._ends[1])},921600"

    def exchange(self, data):
        os.write(self._ends[0], data)
        return os.read(self._ends[0], 65536)

    def close(self):
        for end in self._ends:
            os.close(end)


@contextmanager
def serving(link, body=X500, rate=2.0):
    """A vehicle on the link that waits on the ground until it is asked for fast streams."""
    vehicle, stop = MavlinkVehicle(body.vehicle), threading.Event()

    def serve():
        simulator, stamp_us = Simulator(body, plan=Plan(*[(4, 1e9)] * 3)), 0
        step, due_s = simulator.step(), time.monotonic()
        while not stop.wait(max(due_s - time.monotonic(), 0)):
            due_s, stamp_us = due_s + STEP_S / rate, stamp_us + 4000
            if simulator.time_s > STEP_S or vehicle.intervals_us[SERVO_OUTPUT_RAW] == 4000:
                step = simulator.step()
            step["sensor_combined"]["timestamp"] = stamp_us
            with suppress(OSError, AttributeError):  # nobody there, or just hung up on
                vehicle.receive(link.exchange(b"".join(vehicle.step(step))))

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield vehicle
    finally:
        stop.set()
        thread.join()
        link.close()
