"""The few short texts that tell the pilot, on the ground station, how the identification goes."""

from __future__ import annotations

import math
import textwrap

from quad_sysid.model import Model

_PREFIX = "SysID: "  # MAVLink leaves 43 characters after it
_WHOLE = "the model is whole"
_MANOEUVRES = {
    "thrust": "pump the throttle",
    "roll": "rock the roll stick",
    "pitch": "rock the pitch stick",
    "yaw": "swing the yaw stick",
}
_PAUSE_S = 5.0  # between two pieces of advice, as a ground station may read them aloud


class Announcements:
    """Each is said once, until something else has been said."""

    def __init__(self) -> None:
        self._said, self._said_s, self._outcome = "", -math.inf, ""

    def due(self, model: Model | None, excitation: str, now_s: float) -> list[str]:
        """`excitation` is that node's status, and empty if there is none."""
        texts: list[str] = []
        outcome = excitation.removeprefix("Stopped. ") if excitation.startswith("Stopped") else ""
        if outcome and outcome != self._outcome and not outcome.startswith("The model is whole"):
            texts += _wrapped(f"stopped. {outcome.partition('. ')[0].rstrip('.')}")
        self._outcome = outcome
        advice = _advice(model, by_stick=not excitation)
        rested = advice == _WHOLE or now_s - self._said_s >= _PAUSE_S
        if advice and advice != self._said and rested:
            self._said, self._said_s = advice, now_s
            texts.append(advice)
        return [_PREFIX + text for text in texts]


def _advice(model: Model | None, by_stick: bool) -> str:
    if model is None:
        return ""
    if model.is_whole:
        return _WHOLE
    lacking = [name for name, share in model.details.get("excitation", {}).items() if share < 1]
    if lacking and by_stick:
        return _MANOEUVRES[lacking[0]]
    if "excitation" in model.details and not lacking and model.vehicle.placeholder_geometry:
        return "done; inertia needs rotor positions"
    return ""


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(text, 50 - len(_PREFIX), max_lines=2, placeholder="...")
