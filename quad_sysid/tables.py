"""Results as text for a person."""

from __future__ import annotations

import math
from typing import Any

from quad_sysid.model import Model
from quad_sysid.verdict import (
    NO_FURTHER_FLIGHT,
    headline,
    next_step,
    poor_predictions,
    thrust_at_hover,
)

_AS_DELIVERED = (
    'An R^2 of 1 is a perfect prediction. "As delivered" takes only the values that a controller '
    "gets."
)


def number(value: Any, digits: int = 4) -> str:
    """A number, a list of numbers, or a dash for none."""
    if isinstance(value, list):
        return ", ".join(number(entry, digits) for entry in value)
    return "-" if value is None else f"{value:.{digits}g}"


def rounded(value: Any, std: Any) -> str:
    """A value to the second digit of its deviation, or to four digits without one."""
    if isinstance(value, list):
        return ", ".join(map(rounded, value, std or [None] * len(value)))
    if not (value and std):
        return number(value)
    last = math.floor(math.log10(std)) - 1
    if not (value := round(value, -last)):
        return "0"
    digits = min(math.floor(math.log10(abs(value))) - last + 1, 6)
    return f"{value:#.{digits}g}".replace(".e", "e").rstrip(".")


def table(rows: list[list[str]]) -> str:
    """Left-aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def score_table(channels: dict[str, Any], delivered: dict[str, Any] | None = None) -> str:
    """R^2 and RMSE by channel, beside the R^2 of just what a controller gets."""
    rows = [["Prediction", "R^2", "RMSE", "R^2 as delivered"]]
    for name, score in channels.items():
        alone = f"{delivered[name]['r2']:.3f}" if delivered and name in delivered else "-"
        rows.append(
            [name, f"{score['r2']:.3f}", f"{number(score['rmse'], 3)} {score['unit']}", alone]
        )
    text = table([row[: 4 if delivered else 3] for row in rows])
    return f"{text}\n{_AS_DELIVERED}" if delivered else text


def parameter_rows(model: Model) -> list[list[str]]:
    """A heading, then a row for each parameter."""
    rows = [["Parameter", "Value", "Std", "Unit", "Status"]]
    for name, entry in model.parameters.items():
        unit = "" if entry.unit == "1" else entry.unit
        at_hover = thrust_at_hover(model) if name == "thrust_curve" else {}
        if at_hover:
            coefficients_n = [round(each, 9) + 0.0 for each in entry.value]  # no rounding noise
            rows.append([name, number(coefficients_n, 3), "", unit, entry.status])
        else:
            value, std = rounded(entry.value, entry.std), number(entry.std, 2)
            rows.append([name, value, std, unit, entry.status])
        for part, (value_n, std_n) in at_hover.items():
            rows.append([f"  {part} at hover", rounded(value_n, std_n), number(std_n, 2), unit, ""])
    return rows


def signal_notes(model: Model) -> list[str]:
    """A sentence on each further signal that the data had."""
    notes = [
        f"The {name.replace('_', ' ')} was {'used' if entry['used'] else 'not used'}. "
        f"{entry['note']}"
        for name, entry in model.details.get("signals", {}).items()
    ]
    if battery := model.details.get("battery"):
        notes.append(
            f"The thrust curve and the hover command hold at {battery['voltage']:.2f} V, and "
            f"thrust goes with the voltage to the power {battery['exponent']:.1f}."
        )
    return notes


def supposition_notes(model: Model) -> list[str]:
    """A line on each supposition that no warning has named."""
    texts = (f"{e['statement']} {e['remedy']}" for e in model.details.get("suppositions", ()))
    said = {*model.warnings, *(entry.reason for entry in model.parameters.values())}
    return [f"Supposed: {text}" for text in dict.fromkeys(texts) if text not in said]


def _basis(model: Model) -> str:
    """What the values rest on, and how to read the curve."""
    vehicle = model.vehicle
    lines = [f"The values are for {vehicle.mass:g} kg and {len(vehicle.rotors)} rotors"]
    lines[0] += "." if vehicle.placeholder_geometry else f" on arms of {vehicle.mean_arm_m:.3g} m."
    if "thrust_range" in model.details and model.parameters["thrust_curve"].value:
        low, high = model.details["thrust_range"]["command"]
        command = "s"
        if factor := vehicle.thrust_model_factor:
            command = f"{factor:g} s^2 + {1 - factor:g} s, as THR_MDL_FAC is {factor:g}"
        lines.append(f"One rotor's thrust is k0 + k1 s + k2 s^2 at a motor command of {command}.")
        lines.append(f"It was seen for commands from {low:.2f} to {high:.2f}.")
    if model.parameters["yaw_ratio"].value:
        lines.append("yaw_ratio is inertia_zz over torque_coefficient, and sets the yaw response.")
    return "\n".join(lines)


def model_text(model: Model, when_done: str = NO_FURTHER_FLIGHT) -> str:
    """The verdict and the next step; then the parameters, prediction, reasons and warnings."""
    reasons: dict[str, list[str]] = {}
    for name, entry in model.parameters.items():
        if entry.reason:
            reasons.setdefault(entry.reason, []).append(name)
    step = next_step(model)
    verdict = f"{headline(model)}\nNext: {when_done if step == NO_FURTHER_FLIGHT else step}"
    parts = [verdict, table(parameter_rows(model)), _basis(model)]
    if model.details.get("validation"):
        parts.append(
            score_table(model.details["validation"], model.details.get("delivered_validation"))
        )
    parts.append("\n".join(signal_notes(model)))
    notes = [f"{', '.join(names)}: {reason}" for reason, names in reasons.items()]
    notes += [f"Warning: {warning}" for warning in model.warnings if warning not in reasons]
    notes += [f"Warning: {caution}" for caution in poor_predictions(model)]
    notes += supposition_notes(model)
    return "\n\n".join(filter(None, [*parts, "\n".join(notes)]))
