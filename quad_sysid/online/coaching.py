"""A model's state in words for the pilot."""

from __future__ import annotations

from quad_sysid.model import Model


def coaching(model: Model) -> str:
    """Warnings, progress by axis, and what to fly next. It changes only with real progress."""
    if "advice" not in model.details and not model.lacking:
        return " ".join([*model.warnings, "Earlier values stand in until flight bears them out."])
    if model.is_whole:
        return " ".join([*model.warnings, "The model is whole."])
    parts = list(model.warnings)
    if excitation := model.details.get("excitation"):
        shares = (f"{name} {20 * int(5 * share)}%" for name, share in excitation.items())
        parts.append(f"Progress: {', '.join(shares)}.")
    advice = [entry for entry in model.details.get("advice", []) if entry not in parts]
    reasons = [model.parameters[name].reason for name in model.lacking]
    if steps := advice or [reason for reason in reasons if reason and reason not in parts]:
        parts.append(f"Next: {steps[0]}")
    if not model.lacking:
        parts.append("Meanwhile, earlier values stand in.")
    return " ".join(parts)
