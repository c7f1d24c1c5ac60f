"""Fitted coefficients as physical parameters, each with an uncertainty and a status."""

from __future__ import annotations

import numpy as np

from quad_sysid.estimation.assessment.body import PLACEHOLDERS, body_parameters
from quad_sysid.estimation.assessment.findings import Findings
from quad_sysid.estimation.assessment.motor import motor_lags, optional_terms
from quad_sysid.estimation.assessment.thrust import hover_command, seen_signals, thrust_curve
from quad_sysid.model import CHANNELS, Parameter

# The parameter for which each channel's manoeuvre is flown.
_PURPOSES = ("thrust_curve", "inertia_xx", "inertia_yy", "yaw_ratio")


def assess(findings: Findings, current: bool) -> tuple[dict[str, Parameter], np.ndarray]:
    """Every parameter of the result, and the range of signals in which its curve holds."""
    signal_range = seen_signals(findings)
    curve = thrust_curve(findings, signal_range)
    found = motor_lags(findings) | {"thrust_curve": curve}
    found["hover_command"] = hover_command(findings, signal_range, curve.usable, current)
    found |= body_parameters(findings, curve.usable)
    return found | optional_terms(findings, found), signal_range


def channels_to_fly(parameters: dict[str, Parameter]) -> list[str]:
    """The channels in which more flying would help."""
    return [
        channel
        for channel, name in zip(CHANNELS, _PURPOSES, strict=True)
        if not parameters[name].usable and parameters[name].reason != PLACEHOLDERS
    ]
