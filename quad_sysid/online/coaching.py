"""A model's state in words for the pilot."""

from __future__ import annotations

from quad_sysid.model import UNITS, Model


def is_complete(model: Model) -> bool:
    """Whether a controller may use every parameter that a result always has."""
    return UNITS.keys() <= model.usable_values().keys()


def coaching(model: Model) -> str:
    """Warnings, progress by axis, and what to fly next. It changes only with real progress."""
    if is_complete(model) and not model.details.get("advice"):
        return " ".join([*model.warnings, "The model is complete."])
    parts = list(model.warnings)
    if excitation := model.details.get("excitation"):
        shares = (f"{name} {20 * int(5 * share)}%" for name, share in excitation.items())
        parts.append(f"Progress: {', '.join(shares)}.")
    advice = [entry for entry in model.details.get("advice", []) if entry not in parts]
    reasons = [entry.reason for entry in model.parameters.values() if not entry.usable]
    if steps := advice or [reason for reason in reasons if reason and reason not in parts]:
        parts.append(f"Next: {steps[0]}")
    if is_complete(model):
        parts.append("Meanwhile, earlier values stand in.")
    return " ".join(parts)
