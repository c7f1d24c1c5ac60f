"""The further terms, each with a deviation and a status."""

from __future__ import annotations

import math
from operator import itemgetter
from typing import Any

from quad_sysid.estimation.assessment.fit_quality import FitQuality
from quad_sysid.estimation.fitting import Fitted
from quad_sysid.estimation.fitting.terms import TERMS
from quad_sysid.model import IDENTIFIED, UNCERTAIN, Parameter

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


def _entry(value: float, std: float, unit: str, sound: bool) -> dict[str, Any]:
    usable = sound and std < _MAX_RELATIVE_STD * abs(value)
    return {"value": value, "std": std, "unit": unit, "status": IDENTIFIED if usable else UNCERTAIN}
