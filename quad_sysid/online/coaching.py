"""A model's state in words for the pilot."""

from __future__ import annotations

from quad_sysid.model import Model


def coaching(model: Model, excitation: str = "") -> str:
    """Warnings, progress by axis, and what to fly next. It changes only with real progress.

    `excitation` is that node's status, and empty if there is none.
    """
    if "advice" not in model.details and not model.lacking:
        return " ".join([*model.warnings, "Earlier values stand in until flight bears them out."])
    if model.is_whole:
        return " ".join([*model.warnings, "The model is whole."])
    parts = list(model.warnings)
    if by_channel := model.details.get("excitation"):
        shares = (f"{name} {20 * int(5 * share)}%" for name, share in by_channel.items())
        parts.append(f"Progress: {', '.join(shares)}.")
    if excitation.startswith("Started"):
        progress = parts[len(model.warnings) :]
        return " ".join([*progress, "The vehicle is exciting itself."])
    if excitation.startswith("Idle") and "excitation" in model.details:
        return " ".join([*parts, f"Next: {excitation.removeprefix('Idle. ')}"])
    advice = [entry for entry in model.details.get("advice", []) if entry not in parts]
    reasons = [model.parameters[name].reason for name in model.lacking]
    if steps := advice or [reason for reason in reasons if reason and reason not in parts]:
        parts.append(f"Next: {steps[0]}")
    if not model.lacking:
        parts.append("Meanwhile, earlier values stand in.")
    return " ".join(parts)
