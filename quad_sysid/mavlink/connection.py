"""A MAVLink connection through pymavlink, which only moves bytes."""

from __future__ import annotations

import importlib
import math
import re
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from quad_sysid.errors import QuadSysidError
from quad_sysid.mavlink.frames import dialect

_NETWORK = re.compile(r"(?:(?:udp|udpin|udpout|udpbcast|tcp|tcpin):)?[\w.-]*:(\d{1,5})", re.ASCII)
_SERIAL = re.compile(r"(/[^,:]+)(?:,(\d{3,8}))?")
_SCHEMES = ("udp", "udpin", "udpout", "udpbcast", "tcp", "tcpin")
_READ_BYTES = 1 << 16
_MAX_READS = 2000  # at a time; a flood must not keep us from answering
_SOCKET_BUFFER_BYTES = 4 << 20  # rides out a fit that holds the interpreter
_DEFAULT_BAUD = 115_200  # pymavlink's
_RECONNECT_S = 0.5
_REOPEN_AFTER_S = 10.0  # of silence: a device that was plugged in again is a new one


def serial_port(url: str) -> tuple[str, int]:
    """The device and its baud rate; the device is empty on a network link."""
    match = _SERIAL.fullmatch(url)
    return (match[1], int(match[2] or _DEFAULT_BAUD)) if match else ("", 0)


def check_url(url: str) -> None:
    """Raise QuadSysidError unless it names a link. pymavlink would also read or run a file."""
    dialect()
    if network := _NETWORK.fullmatch(url):
        scheme_only = url.count(":") == 1 and url.partition(":")[0] in _SCHEMES
        if 0 < int(network[1]) < 1 << 16 and not scheme_only:
            return
    elif serial := _SERIAL.fullmatch(url):
        device = Path(serial[1])  # a USB device may be plugged in later
        if device.is_char_device() or (device.is_relative_to("/dev") and not device.exists()):
            try:
                importlib.import_module("serial")
            except ImportError as error:
                raise QuadSysidError(
                    "a serial link needs pyserial: pip install pyserial."
                ) from error
            return
    raise QuadSysidError(
        f"mavlink: {url!r} names no link. Give one like udpin:0.0.0.0:14540, tcp:HOST:5760 or "
        "/dev/ttyACM0,921600."
    )


class MavlinkConnection:
    """Each method raises OSError if the link is gone."""

    failure = ""  # it has none but those that it raises

    def __init__(self, url: str) -> None:
        from pymavlink import mavutil

        self._file = mavutil.mavlink_connection(url, retries=0)
        # pymavlink would print these at every read, and carry on.
        self._file.handle_eof = self._file.handle_disconnect = _closed_by_peer
        if isinstance(port := getattr(self._file, "port", None), socket.socket):
            port.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _SOCKET_BUFFER_BYTES)

    def read(self) -> bytes:
        """What has arrived, without waiting."""
        parts: list[bytes] = []
        while len(parts) < _MAX_READS and (part := self._file.recv(_READ_BYTES)):
            parts.append(part)
        return b"".join(parts)

    def write(self, messages: list[bytes]) -> None:
        """Send each message."""
        for message in messages:
            self._file.write(message)

    def close(self) -> None:
        """Release the socket or the device."""
        self._file.close()


class Port:
    """A connection that never raises: while it is down, it drops messages and keeps reopening."""

    def __init__(self, url: str, connect: Callable[[str], Any] = MavlinkConnection) -> None:
        self._url, self._connect, self._failure = url, connect, ""
        self._connection: Any = None
        self._heard_s = self._due_s = -math.inf

    @property
    def failure(self) -> str:
        """Why it is down. The first cause stands, so that retries don't each make a new message."""
        return self._failure or getattr(self._connection, "failure", "")

    def read(self) -> bytes:
        """What has arrived, without waiting. Opening the link may wait."""
        now_s = time.monotonic()
        try:
            if self._connection is None:
                if now_s < self._due_s:
                    return b""
                self._connection, self._heard_s = self._connect(self._url), now_s
            if data := self._connection.read():
                self._heard_s, self._failure = now_s, ""
            elif now_s - self._heard_s > _REOPEN_AFTER_S:
                self.close()
            return data
        except (OSError, ValueError) as error:  # pyserial refuses a baud rate with the second
            self._fail(error)
            return b""

    def write(self, messages: list[bytes]) -> None:
        """Send each message."""
        try:
            if self._connection:
                self._connection.write(messages)
        except OSError as error:
            self._fail(error)

    def close(self) -> None:
        """Release the socket or the device."""
        connection, self._connection = self._connection, None
        if connection:
            with suppress(OSError):
                connection.close()

    def _fail(self, error: Exception) -> None:
        self._failure = self._failure or getattr(error, "strerror", None) or str(error)
        self._due_s = time.monotonic() + _RECONNECT_S
        self.close()


def _closed_by_peer() -> None:
    raise ConnectionResetError("closed by the other end")
