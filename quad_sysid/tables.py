"""Results as text for a person."""

from __future__ import annotations

from typing import Any

from quad_sysid.model import Model


def number(value: Any, digits: int = 4) -> str:
    """A number, a list of numbers, or a dash for none."""
    if isinstance(value, list):
        return ", ".join(number(entry, digits) for entry in value)
    return "-" if value is None else f"{value:.{digits}g}"


def table(rows: list[list[str]]) -> str:
    """Left-aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def score_table(channels: dict[str, Any]) -> str:
    """R^2 and RMSE by channel."""
    rows = [
        [name, f"{score['r2']:.3f}", f"{number(score['rmse'], 3)} {score['unit']}"]
        for name, score in channels.items()
    ]
    return table([["Prediction", "R^2", "RMSE"], *rows])


def parameter_rows(model: Model) -> list[list[str]]:
    """A heading, then a row for each parameter."""
    rows = [["Parameter", "Value", "Std", "Unit", "Status"]]
    for name, entry in model.parameters.items():
        unit = "" if entry.unit == "1" else entry.unit
        rows.append([name, number(entry.value), number(entry.std, 2), unit, entry.status])
    return rows


def model_text(model: Model) -> str:
    """The parameters, then held-out prediction, reasons and warnings."""
    reasons: dict[str, list[str]] = {}
    for name, entry in model.parameters.items():
        if entry.reason:
            reasons.setdefault(entry.reason, []).append(name)
    parts = [table(parameter_rows(model))]
    if "thrust_range" in model.details and model.parameters["thrust_curve"].value:
        low, high = model.details["thrust_range"]["command"]
        parts.append(f"The thrust curve was seen for commands from {low:.2f} to {high:.2f}.")
    if model.details.get("validation"):
        parts.append(score_table(model.details["validation"]))
    notes = [f"{', '.join(names)}: {reason}" for reason, names in reasons.items()]
    notes += [f"Warning: {warning}" for warning in model.warnings if warning not in reasons]
    return "\n\n".join(filter(None, [*parts, "\n".join(notes)]))
