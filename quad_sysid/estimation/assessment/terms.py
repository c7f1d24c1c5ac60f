"""The further terms, each with a deviation and a status; and what each channel is flown for."""

from __future__ import annotations

import math
from dataclasses import replace
from operator import itemgetter
from typing import Any

from quad_sysid.estimation.assessment.fit_quality import FitQuality
from quad_sysid.estimation.assessment.status import LONGER_EXCITATION
from quad_sysid.estimation.fitting import Fitted
from quad_sysid.estimation.fitting.terms import TERMS
from quad_sysid.estimation.prepare.excitation import MANOEUVRES
from quad_sysid.model import CHANNELS, IDENTIFIED, UNCERTAIN, Model, Parameter

# The parameter for which each channel's manoeuvre is flown.
PURPOSES = ("thrust_curve", "inertia_xx", "inertia_yy", "yaw_ratio")
_MAX_RELATIVE_STD = 0.3  # with more, leaving a term out predicts about as well
_BIAS_FLOOR = 0.05  # relative; each term stands for physics that is only roughly of its form


def judged_terms(
    fitted: Fitted, quality: FitQuality, parameters: dict[str, Parameter]
) -> dict[str, dict[str, Any]]:
    """The result's `terms`. One is usable if it is clearly not zero, and its channel is sound."""
    found = {}
    for term in TERMS:
        if term.unit and term.name in quality.coefficients:
            value, std = map(float, quality.uncertainty.of(itemgetter(term.name)))
            sound = (
                term.channel in quality.unexplained and parameters[PURPOSES[term.channel]].usable
            )
            std = math.hypot(std, _BIAS_FLOOR * value)
            found[term.name] = _entry(value, std, term.unit, sound)
    if "coasting" in quality.coefficients:
        value, std = map(float, quality.uncertainty.of(itemgetter("coasting")))
        found["coasting"] = _entry(value, std, "1", parameters["motor_lag"].usable)
    if fitted.battery and fitted.battery.used:
        voltage = fitted.battery.voltage
        found["battery_sag"] = _entry(
            voltage.dip, voltage.dip_std, "1", parameters["thrust_curve"].usable
        )
    return found


def without_spent_advice(model: Model) -> Model:
    """No more flying is asked for what is already identified."""
    purposes = zip(CHANNELS, PURPOSES, strict=True)
    done = [channel for channel, name in purposes if model.parameters[name].status == IDENTIFIED]
    if "advice" not in model.details:
        return model
    spent = {MANOEUVRES[channel] for channel in done}
    if len(done) == len(CHANNELS):
        spent.add(LONGER_EXCITATION)
    details = {
        "advice": [entry for entry in model.details["advice"] if entry not in spent],
        "excitation": model.details["excitation"] | dict.fromkeys(done, 1.0),
    }
    return replace(model, details=model.details | details)


def _entry(value: float, std: float, unit: str, sound: bool) -> dict[str, Any]:
    usable = sound and std < _MAX_RELATIVE_STD * abs(value)
    return {"value": value, "std": std, "unit": unit, "status": IDENTIFIED if usable else UNCERTAIN}
