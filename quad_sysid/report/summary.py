"""The report's words: the verdict, the parameters and what to fly next."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from html import escape

from quad_sysid.model import ASSUMED, IDENTIFIED, UNCERTAIN, UNIDENTIFIED, Model, Parameter
from quad_sysid.tables import number, rounded, signal_notes, supposition_notes
from quad_sysid.verdict import (
    MEANINGS,
    last_step,
    poor_predictions,
    thrust_at_hover,
)

_STANDINGS = {
    IDENTIFIED: "Determined by the data",
    ASSUMED: "Assumed from a prior, not measured",
    UNCERTAIN: "Uncertain, so not for a controller",
    UNIDENTIFIED: "Not identified",
}


def summary_html(model: Model) -> str:
    """Everything above the figures."""
    return "\n".join([_origin(model), _verdict(model), _parameters(model), _next_flight(model)])


def _origin(model: Model) -> str:
    vehicle = model.vehicle
    facts = [f"{vehicle.mass:g} kg", f"{len(vehicle.rotors)} rotors", f"{model.method} method"]
    if data := model.details.get("data"):
        facts = [
            ", ".join(data["logs"]),
            *facts,
            f"{data['used_time_s']:.0f} s used of {data['flight_time_s']:.0f} s selected",
            f"commands at {data['command_rate_hz']:.0f} Hz",
        ]
    return f'<p class="muted"><b>quad_sysid</b> · {escape(" · ".join(facts))}</p>'


def _verdict(model: Model) -> str:
    counted = _counted(model)
    usable, total = sum(entry.usable for entry in counted.values()), len(counted)
    cautions = [text.replace("^2", "²") for text in poor_predictions(model)] + [*model.warnings]
    if usable == total:
        tone, headline = "good", f"All {total} parameters are usable"
        if cautions:
            tone, headline = "caution", f"{headline}, with warnings"
    elif any(entry.status == IDENTIFIED for entry in model.parameters.values()):
        tone = "caution"
        headline = f"Only part of the model is usable: {usable} of {total} parameters"
    else:
        tone, headline = "bad", "This flight identifies no parameter"
    lines = []
    for status, words in _STANDINGS.items():
        if names := [name for name, entry in counted.items() if entry.status == status]:
            lines.append(f"<p><b>{words}:</b> {', '.join(names)}.</p>")
    if optional := [name for name in model.parameters if name not in counted]:
        lines.append(f"<p><b>Optional, and not counted:</b> {', '.join(optional)}.</p>")
    lines += [f"<p><b>Warning:</b> {escape(caution)}</p>" for caution in cautions]
    return f'<section class="verdict {tone}"><h1>{headline}</h1>{"".join(lines)}</section>'


def _parameters(model: Model) -> str:
    reasons = _reasons(model.parameters.values())
    rows = []
    for name, entry in model.parameters.items():
        unit = "" if entry.unit == "1" else entry.unit.replace("^2", "²")
        note = f" <sup>{reasons.index(entry.reason) + 1}</sup>" if entry.reason else ""
        rows.append(
            f'<tr id="{name}"{"" if entry.usable else " class=withheld"}>'
            f'<th scope="row">{MEANINGS.get(name, "")} <code>{name}</code></th>'
            f"<td>{_curve(model) if name == 'thrust_curve' else _value(entry)}</td><td>{unit}</td>"
            f'<td><span class="status {entry.status}">{entry.status}</span>{note}</td></tr>'
        )
    return (
        '<h2>Parameters</h2><table class="parameters"><thead><tr><th>Parameter</th>'
        "<th>Value ± standard deviation</th><th>Unit</th><th>Status</th></tr></thead>"
        f"<tbody>{''.join(rows)}</tbody></table>"
        f'<ol class="reasons">{_items(reasons)}</ol>'
        + "".join(
            f'<p class="muted">{escape(note)}</p>'
            for note in signal_notes(model) + supposition_notes(model)
        )
    )


def _value(parameter: Parameter) -> str:
    values = parameter.value if isinstance(parameter.value, list) else [parameter.value]
    stds = parameter.std if isinstance(parameter.std, list) else [parameter.std] * len(values)
    return ", &nbsp;".join(
        rounded(value, std) + ("" if std is None else f"&nbsp;±&nbsp;{number(std, 2)}")
        for value, std in zip(values, stds, strict=True)
    )


def _curve(model: Model) -> str:
    curve = model.parameters["thrust_curve"]
    lines = [
        f"{part} at hover: {_value(replace(curve, value=value_n, std=std_n))}"
        for part, (value_n, std_n) in thrust_at_hover(model).items()
    ]
    return "<br>".join([number(curve.value, 3), *lines]) if lines else _value(curve)


def _next_flight(model: Model) -> str:
    unusable = [entry for entry in _counted(model).values() if not entry.usable]
    advice = list(dict.fromkeys(model.details.get("advice", [])))
    # Most reasons of the paper's method are about the method, not the flight.
    if unusable and (advice or model.method == "paper"):
        advice.append("The numbered notes above say what each value that is not usable needs.")
    advice = advice or _reasons(unusable) or [last_step(model)]
    return f"<h2>What to fly next</h2><ul>{_items(advice)}</ul>"


def _counted(model: Model) -> dict[str, Parameter]:
    """A model is whole without drag and without PX4's rate loop."""
    return {
        name: p
        for name, p in model.parameters.items()
        if name not in ("drag", "rate_lag") or p.usable
    }


def _reasons(parameters: Iterable[Parameter]) -> list[str]:
    return list(dict.fromkeys(entry.reason for entry in parameters if entry.reason))


def _items(sentences: Iterable[str]) -> str:
    return "".join(f"<li>{escape(sentence)}</li>" for sentence in sentences)
