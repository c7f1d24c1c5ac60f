"""Stage 3: coefficients become physical parameters, each with an uncertainty and a status."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from quad_sysid.estimation.assessment.body import PLACEHOLDERS, body_parameters
from quad_sysid.estimation.assessment.fit_quality import FitQuality
from quad_sysid.estimation.assessment.motor import motor_lags, optional_terms
from quad_sysid.estimation.assessment.scores import held_out_scores
from quad_sysid.estimation.assessment.side_signals import (
    side_details,
    voltage_reference,
    with_sag_std,
)
from quad_sysid.estimation.assessment.thrust import hover_command, seen_signals, thrust_curve
from quad_sysid.estimation.fitting import Fitted
from quad_sysid.estimation.fitting.terms import CURVE_COEFFICIENTS, TERM_UNITS, THRUST
from quad_sysid.estimation.prepare.excitation import MANOEUVRES
from quad_sysid.model import CHANNELS, Model, Parameter, thrust_range

# The parameter for which each channel's manoeuvre is flown.
_PURPOSES = ("thrust_curve", "inertia_xx", "inertia_yy", "yaw_ratio")
_MAX_OPEN_PROGRESS = 0.9  # a channel is not done until its parameter is usable
_NOTABLE_DRIFT = 0.1  # share of the thrust; more than a battery loses in a short flight


def assess(fitted: Fitted, current: bool) -> Model:
    """The result. Its thrust curve is the data's mean or, if `current`, as at the data's end."""
    quality = FitQuality(_at_latest_efficiency(fitted) if current else fitted)
    signal_range = seen_signals(quality)
    curve = thrust_curve(quality, signal_range)
    parameters = motor_lags(quality) | {"thrust_curve": curve}
    parameters["hover_command"] = hover_command(quality, signal_range, curve.usable, current)
    parameters |= body_parameters(quality, curve.usable)
    parameters = with_sag_std(parameters | optional_terms(quality, parameters), fitted)

    data, coefficients = fitted.data, fitted.solution.coefficients
    grid, weak = data.grid, _channels_to_fly(parameters)
    warnings = [fitted.geometry.message] if fitted.geometry.message else []
    details = {
        "thrust_range": thrust_range(signal_range, quality.vehicle),
        "validation": held_out_scores(fitted),
        "excitation": {
            name: min(progress, _MAX_OPEN_PROGRESS) if name in weak else 1.0
            for name, progress in data.excitation.progress.items()
        },
        "advice": warnings.copy() or [MANOEUVRES[name] for name in weak],
        "data": {
            "flight_time_s": round(float(data.flying.sum() * grid.step_s), 2),
            "used_time_s": round(float(quality.used.any(axis=1).sum() * grid.step_s), 2),
            "command_rate_hz": round(grid.command_rate_hz, 1),
            "logs": list(grid.log_names),
        },
        "terms": {
            name: {"value": coefficients[name], "unit": unit}
            for name, unit in TERM_UNITS.items()
            if name in coefficients
        },
        **side_details(fitted, current),
    }
    swing = np.ptp(fitted.solution.drift.efficiency)
    if not current and THRUST in quality.unexplained and swing > _NOTABLE_DRIFT:
        warnings.append(
            f"Thrust per command changed by {swing:.0%} over the data, as with a sagging battery "
            "or another payload. The thrust curve and the hover command are its mean."
        )
    return Model("default", quality.vehicle, parameters, tuple(warnings), details)


def _at_latest_efficiency(fitted: Fitted) -> Fitted:
    solution = fitted.solution
    efficiency = float(solution.drift.efficiency[-1]) * voltage_reference(fitted, True)[1]
    curve = {name: efficiency * solution.coefficients[name] for name in CURVE_COEFFICIENTS}
    return replace(fitted, solution=replace(solution, coefficients=solution.coefficients | curve))


def _channels_to_fly(parameters: dict[str, Parameter]) -> list[str]:
    """The channels in which more flying would help."""
    return [
        channel
        for channel, name in zip(CHANNELS, _PURPOSES, strict=True)
        if not parameters[name].usable and parameters[name].reason != PLACEHOLDERS
    ]
