"""The node's read-only page. A process of its own serves it, so no visitor delays a fit."""

from __future__ import annotations

import json
import socket
import subprocess
import sys
from contextlib import suppress
from typing import Any

from quad_sysid.errors import QuadSysidError
from quad_sysid.model import Model
from quad_sysid.verdict import MEANINGS, poor_predictions, thrust_at_hover

_SHOWN = ("motor_lag", "hover_command", "inertia_xx", "inertia_yy", "inertia_zz", "yaw_ratio")


class LivePage:
    """States go one way, to the server. It has no way back, so it can command nothing."""

    def __init__(self, host: str, port: int) -> None:
        """Raises QuadSysidError if that address can't be listened on."""
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            listener = socket.create_server((host, port), family=family)
        except (OSError, UnicodeError) as error:
            cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
            raise QuadSysidError(
                f"the live page can't listen on {host}, port {port}: {cause}. Choose another "
                "web_port, or a web_host that is an address of this computer."
            ) from error
        name = socket.gethostname() if host in ("0.0.0.0", "::") else host  # as a phone needs it
        self.url = f"http://{f'[{name}]' if ':' in name else name}:{port}/"
        self._states, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self._states.setblocking(False)
        with listener, theirs:
            numbers = (listener.fileno(), theirs.fileno())
            self._server = subprocess.Popen(
                [sys.executable, "-m", f"{__name__}.server", *map(str, numbers)],
                stdin=subprocess.DEVNULL,
                pass_fds=numbers,
                start_new_session=True,  # it ends with us, and not by the terminal's signals
            )

    def show(self, state: dict[str, Any]) -> None:
        """It never waits. A state that the server has no time for is dropped."""
        with suppress(OSError):
            self._states.send(json.dumps(state).encode())

    def close(self) -> None:
        """End the server."""
        self._states.close()
        self._server.kill()
        self._server.wait()


def model_state(model: Model | None) -> dict[str, Any]:
    """The part of a state that tells of the model."""
    if model is None:
        return {"whole": False, "cautions": [], "progress": {}, "values": []}
    values = [
        {"name": name, "label": MEANINGS[name]} | model.parameters[name].to_dict()
        for name in _SHOWN
    ]
    slope_n, std_n = thrust_at_hover(model).get("slope", (None, None))
    curve = {"name": "thrust_curve", "label": "Thrust slope at hover", "unit": "N"}
    status = model.parameters["thrust_curve"].status
    values.insert(2, curve | {"value": slope_n, "std": std_n, "status": status})
    return {
        "whole": model.is_whole,
        "cautions": poor_predictions(model) if model.is_whole else [],
        "progress": model.details.get("excitation", {}),
        "values": values,
    }
