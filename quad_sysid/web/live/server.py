"""Serves the live page on a listening socket, until the node closes the socket of its states."""

from __future__ import annotations

import ipaddress
import json
import os
import socket
import sys
import threading
import time
from collections import deque
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

_FILES = {
    "/": ("index.html", "text/html"),
    "/live.js": ("live.js", "text/javascript"),
    "/live.css": ("live.css", "text/css"),
}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
        "img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
}
_REMEMBERED_STATES = 60  # a minute
_MAX_STATE_BYTES = 1 << 17
_NICENESS = 10


class _Server(ThreadingHTTPServer):
    def __init__(self, listener: socket.socket) -> None:
        super().__init__(listener.getsockname()[:2], _Visit, bind_and_activate=False)
        self.socket.close()
        self.socket = listener
        self.only_local = ipaddress.ip_address(listener.getsockname()[0]).is_loopback
        self._history: deque[dict[str, list]] = deque(maxlen=_REMEMBERED_STATES)
        self._latest: tuple[dict[str, Any], float] = {}, time.monotonic()

    def take(self, state: dict[str, Any]) -> None:
        self._history.append({v["name"]: [v["value"], v["std"]] for v in state["values"]})
        self._latest = state | {"history": list(self._history)}, time.monotonic()

    def state_json(self) -> bytes:
        state, taken_s = self._latest
        return json.dumps(state | {"age_s": time.monotonic() - taken_s}).encode()

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A phone that walks out of range is no news for the node's log."""


class _Visit(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        path = urlsplit(self.path).path
        if self.server.only_local and not _is_local_name(self.headers.get("Host", "")):
            self.send_error(HTTPStatus.FORBIDDEN, "Open the address that the node printed")
        elif path == "/state":
            self._answer(self.server.state_json(), "application/json")
        elif path in _FILES:
            name, kind = _FILES[path]
            self._answer(Path(__file__).with_name(name).read_bytes(), kind)
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def log_message(self, *_: Any) -> None:
        """Not a line for each request."""

    def _answer(self, body: bytes, kind: str) -> None:
        self.send_response(HTTPStatus.OK)
        described = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(body))}
        for name, value in (_HEADERS | described).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)


def _is_local_name(host: str) -> bool:
    """Any other is a site that points its DNS at us."""
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name == "localhost" or ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False


def _yield_the_processor() -> None:
    os.nice(_NICENESS)
    with suppress(OSError):  # Linux may weigh each session as a whole
        Path("/proc/self/autogroup").write_text(str(_NICENESS))


def main() -> None:
    """The arguments are the two sockets' file descriptors."""
    _yield_the_processor()
    listener, states = (socket.socket(fileno=int(number)) for number in sys.argv[1:])
    server = _Server(listener)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    while packet := states.recv(_MAX_STATE_BYTES):
        with suppress(ValueError):  # it was cut short
            server.take(json.loads(packet))


if __name__ == "__main__":
    main()
