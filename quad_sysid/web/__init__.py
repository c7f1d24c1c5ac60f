"""The local web page. Importing this package needs no Flask."""

from __future__ import annotations

import logging
import os
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from quad_sysid.errors import QuadSysidError

_LOOPBACK = "127.0.0.1"


def serve(port: int) -> None:
    """Print the page's address and serve it until interrupted; port 0 picks a free one.

    Raises:
        QuadSysidError: Flask is not installed, or the port can't be used.
    """
    try:
        import flask  # noqa: F401
        from werkzeug.serving import make_server
    except ImportError as error:
        raise QuadSysidError("the web page needs Flask: pip install flask.") from error
    from quad_sysid.web.app import create_app

    logging.getLogger("werkzeug").setLevel(logging.WARNING)  # not a line for each request
    # Given no socket, Werkzeug would exit the process when the port is taken.
    with _listen(port) as listener, _signals_interrupt(), suppress(KeyboardInterrupt):
        port = listener.getsockname()[1]
        server = make_server(_LOOPBACK, port, create_app(), threaded=True, fd=listener.fileno())
        print(f"Open http://{_LOOPBACK}:{port}/ in a browser. Ctrl-C stops the server.", flush=True)
        server.serve_forever()


def _listen(port: int) -> socket.socket:
    remedy = "Choose another port, or 0 for any free one."
    if not 0 <= port <= 65535:
        raise QuadSysidError(f"port {port} is not between 0 and 65535. {remedy}")
    try:
        return socket.create_server((_LOOPBACK, port))
    except OSError as error:
        raise QuadSysidError(f"port {port}: {os.strerror(error.errno or 0)}. {remedy}") from error


@contextmanager
def _signals_interrupt() -> Iterator[None]:
    """Make `kill` and a closed terminal act as Ctrl-C, so that scratch folders are removed."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    changed = [
        number
        for number in signal.Signals
        if in_main_thread
        and number.name in ("SIGTERM", "SIGHUP")
        and signal.getsignal(number) == signal.SIG_DFL
    ]
    for number in changed:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in changed:
            signal.signal(number, signal.SIG_DFL)
