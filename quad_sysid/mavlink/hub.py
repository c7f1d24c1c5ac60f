"""Shares one link among processes, as a serial port can be opened only once.

The hub is a process of its own that only passes bytes on, and never repeats any. So no fit can
delay a setpoint, and setpoints stop with the process that makes them. Its first user starts it,
and it ends after its last, whatever signal the terminal sends.
"""

from __future__ import annotations

import hashlib
import os
import select
import socket
import struct
import subprocess
import sys
import time
from contextlib import closing

from quad_sysid.mavlink.connection import Port

_DATA, _FAILURE = b"D", b"F"  # the first byte of a packet from the hub
_SENT_AT = struct.Struct("d")  # leads a packet to the hub
_MAX_WAIT_S = 0.2  # after which a setpoint or a request for a mode is no longer true
_PACKET_BYTES = 1 << 15
_MAX_BACKLOG_BYTES = 4 << 20  # for a user that does not read
_TICK_S = 0.005
_FIRST_USER_S, _LINGER_S = 10.0, 0.3
_RESTART_S = 5.0  # which a small computer may need to start Python


class HubConnection:
    """Stands in for a `MavlinkConnection` to the same URL."""

    _started: tuple[subprocess.Popen, float] | None = None

    def __init__(self, url: str) -> None:
        self.failure = ""  # the hub's, on the link itself
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self._socket.setblocking(False)
        try:
            self._socket.connect(_address(url))
            if not _is_our_user(self._socket):
                raise PermissionError("another user's program holds the link")
        except OSError:
            self._socket.close()
            self._start_hub(url)
            raise ConnectionError from None  # it is no failure, so it has no words

    def read(self) -> bytes:
        """What has arrived, without waiting."""
        parts: list[bytes] = []
        while True:
            try:
                packet = self._socket.recv(_PACKET_BYTES + 1)
            except BlockingIOError:
                return b"".join(parts)
            if not packet:
                raise ConnectionResetError("the process that holds the link has ended")
            if packet.startswith(_DATA):
                parts.append(packet[1:])
            else:
                self.failure = packet[1:].decode(errors="replace")

    def write(self, messages: list[bytes]) -> None:
        """Send each message."""
        for message in messages:
            self._socket.send(_SENT_AT.pack(time.monotonic()) + message)

    def close(self) -> None:
        """Leave the hub."""
        self._socket.close()

    @classmethod
    def _start_hub(cls, url: str) -> None:
        if cls._started:
            process, started_s = cls._started
            if process.poll() is None or time.monotonic() - started_s < _RESTART_S:
                return
        # In a session of its own, and with no terminal to lose.
        quiet = subprocess.DEVNULL
        process = subprocess.Popen(
            [sys.executable, "-m", __name__, url],
            stdin=quiet,
            stdout=quiet,
            stderr=quiet,
            start_new_session=True,
        )
        cls._started = process, time.monotonic()


class _User:
    def __init__(self, connection: socket.socket) -> None:
        self.socket, self.backlog, self.told = connection, bytearray(), ""
        connection.setblocking(False)

    def fresh_messages(self) -> list[bytes] | None:
        """None once the user has left."""
        messages: list[bytes] = []
        while True:
            try:
                packet = self.socket.recv(_PACKET_BYTES)
            except BlockingIOError:
                return messages
            except OSError:
                packet = b""
            if len(packet) < _SENT_AT.size:
                return messages or None
            if time.monotonic() - _SENT_AT.unpack_from(packet)[0] < _MAX_WAIT_S:
                messages.append(packet[_SENT_AT.size :])

    def deliver(self, data: bytes, failure: str) -> None:
        self.backlog += data
        del self.backlog[:-_MAX_BACKLOG_BYTES]
        try:
            if failure != self.told:
                self.socket.send(_FAILURE + failure.encode())
                self.told = failure
            while self.backlog:
                self.socket.send(_DATA + self.backlog[:_PACKET_BYTES])
                del self.backlog[:_PACKET_BYTES]
        except OSError:  # it is busy, and gets the rest later; or it has left
            pass


def serve(url: str) -> None:
    """Until the last user has left. Returns at once if another hub has the link."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as door:
        try:
            door.bind(_address(url))
        except OSError:
            return
        door.listen()
        users: list[_User] = []
        end_s = time.monotonic() + _FIRST_USER_S
        with closing(Port(url)) as port:
            while users or time.monotonic() < end_s:
                ready = select.select([door, *(user.socket for user in users)], [], [], _TICK_S)[0]
                if door in ready and _is_our_user(connection := door.accept()[0]):
                    users.append(_User(connection))
                for user in [user for user in users if user.socket in ready]:
                    if (messages := user.fresh_messages()) is None:
                        users.remove(user)
                        end_s = time.monotonic() + _LINGER_S
                    else:
                        port.write(messages)
                data = port.read()
                for user in users:
                    user.deliver(data, port.failure)


def _address(url: str) -> str:
    """An abstract one, which vanishes with the hub."""
    return f"\0quad_sysid/{os.getuid()}/{hashlib.sha256(os.fsencode(url)).hexdigest()[:32]}"


def _is_our_user(connection: socket.socket) -> bool:
    credentials = connection.getsockopt(
        socket.SOL_SOCKET, socket.SO_PEERCRED, struct.calcsize("3i")
    )
    return struct.unpack("3i", credentials)[1] == os.getuid()


if __name__ == "__main__":
    serve(sys.argv[1])
