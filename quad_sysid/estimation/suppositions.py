"""What the logs left open, brought to bear on a model."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from quad_sysid.estimation.assessment.status import MAX_RELATIVE_STD
from quad_sysid.estimation.groups import MOTOR
from quad_sysid.flight import Flight, Supposition
from quad_sysid.model import LAG_PARTS, UNCERTAIN, Model, Parameter

_HARMLESS_SHARE = MAX_RELATIVE_STD / 2  # so little never costs a value its status
_OPEN_SHARE = 2 * MAX_RELATIVE_STD  # stands for an infinite one


def with_suppositions(model: Model, flights: Sequence[Flight]) -> Model:
    """The model, widened or withheld by what was supposed, and with the list of it."""
    logs: dict[str, list[str]] = {}
    distinct: dict[str, Supposition] = {}
    for flight in flights:
        for entry in flight.suppositions:
            logs.setdefault(entry.text, []).append(flight.name)
            distinct.setdefault(entry.text, entry)
    parameters, warnings, listed = dict(model.parameters), list(model.warnings), []
    for text, entry in distinct.items():
        affected = _affected(entry, parameters)
        withheld = [name for name in affected if parameters[name].usable > affected[name].usable]
        parameters |= affected
        listed.append(_listing(entry, logs[text], list(affected)))
        if withheld:
            warnings.append(text)
    # The fit has allowed for the commands' timing already.
    listed += [
        _listing(timing, [flight.name], ["motor_lag", *LAG_PARTS])
        for flight in flights
        if (timing := flight.command_timing.supposition)
    ]
    details = model.details | {"suppositions": listed}
    if len(warnings) > len(model.warnings):  # it scored values that are no longer delivered
        details.pop("delivered_validation", None)
    if model.parameters["thrust_curve"].usable > parameters["thrust_curve"].usable:
        terms = details.get("terms", {})  # they complete that curve
        details["terms"] = {name: term | {"status": UNCERTAIN} for name, term in terms.items()}
    return replace(model, parameters=parameters, warnings=tuple(warnings), details=details)


def _affected(supposition: Supposition, parameters: dict[str, Parameter]) -> dict[str, Parameter]:
    """Those with a value that it touches, as it leaves them."""
    known = {name: entry for name, entry in parameters.items() if entry.value is not None}
    affected = {}
    for name, share in supposition.relative_stds.items():
        if name in known:
            stated = share if math.isfinite(share) else _OPEN_SHARE
            entry = _widened(known[name], stated * np.abs(known[name].value))
            affected[name] = _withheld(entry, supposition) if _is_lost(entry, share) else entry
    if supposition.lag_std_s and (lag := known.get("motor_lag")):
        std_s = supposition.lag_std_s
        lost = _is_lost(_widened(lag, std_s), std_s / max(lag.value, 1e-6))
        for name in MOTOR:
            if name in known:
                entry = _widened(known[name], std_s)
                affected[name] = _withheld(entry, supposition) if lost else entry
    return affected


def _widened(entry: Parameter, std: Any) -> Parameter:
    return entry if entry.std is None else replace(entry, std=np.hypot(entry.std, std).tolist())


def _is_lost(widened: Parameter, added_share: float) -> bool:
    std = math.inf if widened.std is None else np.max(widened.std)
    vague = std > MAX_RELATIVE_STD * np.abs(widened.value).max()
    return added_share > _HARMLESS_SHARE and bool(vague)


def _withheld(entry: Parameter, supposition: Supposition) -> Parameter:
    return replace(entry, status=UNCERTAIN, reason=supposition.text) if entry.usable else entry


def _listing(supposition: Supposition, logs: list[str], affects: list[str]) -> dict[str, Any]:
    return {
        "subject": supposition.subject,
        "logs": logs,
        "statement": supposition.statement,
        "affects": affects,
        "remedy": supposition.remedy,
    }
