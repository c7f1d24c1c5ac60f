"""A model's state in words for the pilot."""

from __future__ import annotations

from quad_sysid.model import MEASURED, UNITS, Model


def is_complete(model: Model) -> bool:
    """Whether a controller may use every parameter that a result always has."""
    return UNITS.keys() <= model.usable_values().keys()


def is_measured(model: Model) -> bool:
    """Whether it is complete by this flight's own data, with nothing carried over."""
    return is_complete(model) and model.identifies(MEASURED)


def coaching(model: Model) -> str:
    """Warnings, progress by axis, and what to fly next. It changes only with real progress."""
    if "advice" not in model.details and is_complete(model):
        return " ".join([*model.warnings, "Earlier values stand in until flight bears them out."])
    if is_measured(model):
        return " ".join([*model.warnings, "The model is complete."])
    parts = list(model.warnings)
    if excitation := model.details.get("excitation"):
        shares = (f"{name} {20 * int(5 * share)}%" for name, share in excitation.items())
        parts.append(f"Progress: {', '.join(shares)}.")
    advice = [entry for entry in model.details.get("advice", []) if entry not in parts]
    reasons = [
        entry.reason for entry in map(model.parameters.__getitem__, UNITS) if not entry.usable
    ]
    if steps := advice or [reason for reason in reasons if reason and reason not in parts]:
        parts.append(f"Next: {steps[0]}")
    if is_complete(model):
        parts.append("Meanwhile, earlier values stand in.")
    return " ".join(parts)
