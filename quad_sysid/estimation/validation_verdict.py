"""Whether a saved model holds on a flight, given its scores there."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from quad_sysid.model import CHANNELS, MIN_R2

_MAX_DEPARTURE = 0.25  # feedback parts a right model from a real flight by up to 0.2
_MAX_MEAN_THRUST_ERROR = 0.05

Scores = Mapping[str, Mapping[str, float]]  # by channel


def verdict(
    delivered: Scores, fitted: Scores, manoeuvred: Collection[str], contradiction: str
) -> dict[str, str]:
    """The `outcome`, and a `text` that explains it.

    Args:
        delivered: of what a controller gets.
        fitted: of the same values, with all the fit's further terms.
        contradiction: how the flight contradicts the model's rotors, if it does.
    """
    if not delivered:
        text = "The result has no usable thrust curve and lag, so a controller gets no model."
        return {"outcome": "untested", "text": text}
    if contradiction:
        return {"outcome": "fails", "text": f"Do not fly on it. {contradiction}"}
    tested = {
        name: score["departure"]
        for name, score in delivered.items()
        if name in manoeuvred and score["coherence"] > MIN_R2
    }
    held = {name: size for name, size in tested.items() if size <= _MAX_DEPARTURE}
    off = {name: size for name, size in tested.items() if name not in held}
    wrong = {name: size for name, size in off.items() if fitted[name]["departure"] > _MAX_DEPARTURE}
    mean_error = abs(delivered.get("thrust", {}).get("mean_error", 0.0))
    if mean_error > _MAX_MEAN_THRUST_ERROR:
        wrong = {"thrust": mean_error} | wrong
    if wrong:
        text = (
            f"The model does not predict {', '.join(wrong)} on this flight: it is off by "
            f"{_shares(wrong)}. Do not fly on it before it holds on a brisk flight of this "
            "vehicle, with the same load and a like charge."
        )
        return {"outcome": "fails", "text": text}
    sentences = []
    if held:
        sentences.append(
            f"The model holds in {', '.join(held)}, to within {max(held.values()):.0%}."
        )
    if off:
        sentences.append(
            f"In {', '.join(off)} its values hold, but a controller's equations are off by "
            f"{_shares(off)} in motion as quick as this. They leave out effects such as coasting."
        )
    if lacking := [name for name in manoeuvred if name not in delivered]:
        sentences.append(f"The model has no usable values for {', '.join(lacking)}.")
    if untested := [name for name in CHANNELS if name not in (*tested, *lacking)]:
        sentences.append(
            f"This flight says nothing of {', '.join(untested)}. That takes a manoeuvre that "
            "stands out from the gusts and the noise."
        )
    outcome = "partly" if tested else "untested"
    holds = len(held) == len(CHANNELS)
    return {"outcome": "holds" if holds else outcome, "text": " ".join(sentences)}


def _shares(sizes: Mapping[str, float]) -> str:
    return ", ".join(f"{size:.0%}" for size in sizes.values())
