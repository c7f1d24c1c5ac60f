"""Stage 3: coefficients become physical parameters, each with an uncertainty and a status."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from quad_sysid.estimation.assessment.body import PLACEHOLDERS, body_parameters
from quad_sysid.estimation.assessment.drag import drag
from quad_sysid.estimation.assessment.fit_quality import FitQuality
from quad_sysid.estimation.assessment.motor import motor_lags, optional_terms
from quad_sysid.estimation.assessment.scores import delivered_scores, held_out_scores
from quad_sysid.estimation.assessment.side_signals import (
    side_details,
    voltage_reference,
    with_sag_std,
)
from quad_sysid.estimation.assessment.terms import PURPOSES, judged_terms
from quad_sysid.estimation.assessment.thrust import (
    USUAL_S,
    hover_command,
    seen_signals,
    thrust_curve,
    unseen_climb,
)
from quad_sysid.estimation.fitting import Fitted
from quad_sysid.estimation.fitting.terms import CURVE_COEFFICIENTS, THRUST
from quad_sysid.estimation.prepare.excitation import MANOEUVRES
from quad_sysid.model import CHANNELS, Model, Parameter, thrust_range
from quad_sysid.quantiles import median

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
    parameters["drag"] = drag(fitted.data)
    parameters = with_sag_std(parameters | optional_terms(quality, parameters), fitted)

    data = fitted.data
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
        "terms": judged_terms(fitted, quality, parameters),
        **side_details(fitted, current),
    }
    swing = np.ptp(fitted.solution.drift.efficiency)
    if not current and THRUST in quality.unexplained and swing > _NOTABLE_DRIFT:
        warnings.append(
            f"Thrust per command changed by {swing:.0%} over the data, as with a sagging battery "
            "or another payload and mass. The thrust curve and the hover command are its mean."
        )
    model = Model("default", quality.vehicle, parameters, tuple(warnings), details)
    if not current:  # the latest curve is not meant to predict earlier flight
        details["delivered_validation"] = delivered_scores(fitted, model)
    return model


def _at_latest_efficiency(fitted: Fitted) -> Fitted:
    """With the curve as at the end of the data, less what a climb may explain."""
    solution, coefficients = fitted.solution, fitted.solution.coefficients
    drift, efficiency = solution.drift, float(solution.drift.efficiency[-1])
    if "measured_heave_damping" not in coefficients:
        time_s = fitted.data.grid.time_s[drift.samples]
        usual = median(drift.efficiency[time_s > time_s[-1] - USUAL_S])
        by_climb = unseen_climb(efficiency - usual, coefficients)
        efficiency -= by_climb
        drift = replace(drift, latest_std=float(np.hypot(drift.latest_std, by_climb / 2)))
    efficiency *= voltage_reference(fitted, True)[1]
    curve = {name: efficiency * coefficients[name] for name in CURVE_COEFFICIENTS}
    solution = replace(solution, coefficients=coefficients | curve, drift=drift)
    return replace(fitted, solution=solution)


def _channels_to_fly(parameters: dict[str, Parameter]) -> list[str]:
    """The channels in which more flying would help."""
    return [
        channel
        for channel, name in zip(CHANNELS, PURPOSES, strict=True)
        if not parameters[name].usable and parameters[name].reason != PLACEHOLDERS
    ]
