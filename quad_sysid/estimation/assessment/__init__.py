"""Stage 3: coefficients become physical parameters, each with an uncertainty and a status."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from quad_sysid.estimation.assessment.body import PLACEHOLDERS, body_parameters, inverse_gains
from quad_sysid.estimation.assessment.drag import drag
from quad_sysid.estimation.assessment.fit_quality import FitQuality
from quad_sysid.estimation.assessment.misfit import describe_resonance, find_resonance_hz
from quad_sysid.estimation.assessment.motor import lags_by_imu, lags_by_speeds, optional_terms
from quad_sysid.estimation.assessment.scores import delivered_scores, held_out_scores
from quad_sysid.estimation.assessment.side_signals import (
    sag_std,
    side_details,
    slope_ratio,
    voltage_reference,
    with_sag_std,
)
from quad_sysid.estimation.assessment.terms import PURPOSES, judged_terms
from quad_sysid.estimation.assessment.thrust import (
    USUAL_S,
    hover_command,
    seen_signals,
    stated_samples,
    thrust_curve,
    unseen_climb,
)
from quad_sysid.estimation.fitting import Fitted, with_lag
from quad_sysid.estimation.fitting.drift import Drift
from quad_sysid.estimation.fitting.terms import CURVE_COEFFICIENTS, THRUST
from quad_sysid.estimation.prepare.excitation import MANOEUVRES
from quad_sysid.estimation.prepare.free_flight import NOT_FREE
from quad_sysid.model import CHANNELS, LAG_PARTS, UNCERTAIN, Model, Parameter, thrust_range
from quad_sysid.quantiles import median

_NO_CURVE = f"It rests on the thrust curve, which is not identified. {MANOEUVRES['thrust']}"
_SLOPE_RATIOS = (0.6, 1.2)  # of the curve to the rotor speeds; a battery's dip explains the lower
_OTHER_SLOPE = f"The rotor speeds show another slope. {MANOEUVRES['thrust']}"
_MAX_OPEN_PROGRESS = 0.9  # a channel is not done until its parameter is usable
_NOTABLE_DRIFT = 0.1  # share of the thrust; more than a battery loses in a short flight


def assess(fitted: Fitted, current: bool) -> tuple[Model, Fitted]:
    """The result, and the fit that it describes: held to the rotor speeds' lag, if that is surer.

    The thrust curve is the data's mean or, if `current`, as at the data's end.
    """
    by_speeds = FitQuality(fitted.by_speeds) if fitted.by_speeds else None
    quality = _quality(fitted, current)
    resonance_hz, given = find_resonance_hz(fitted.data), []
    lags, speed_lags = lags_by_imu(quality, resonance_hz), lags_by_speeds(fitted, by_speeds)
    if speed_lags and _is_surer(speed_lags, lags, ["motor_lag"]):
        lags, given = speed_lags, ["the lag"]
        fitted = with_lag(fitted, *(lags[name].value for name in LAG_PARTS))
        quality = _quality(fitted, current)
    signal_range = seen_signals(quality)
    curve = thrust_curve(quality, signal_range)
    commanded = {"thrust_curve": curve} | inverse_gains(quality, "" if curve.usable else _NO_CURVE)
    body = with_sag_std(body_parameters(quality, commanded, quality), sag_std(fitted), fitted)
    slopes, misfits = None, quality.misfits
    if by_speeds:
        measured = body_parameters(by_speeds, inverse_gains(by_speeds), quality)
        if _is_surer(measured, body, PURPOSES[1:]):
            body, slopes, misfits = measured, slope_ratio(fitted), by_speeds.misfits
            given.append("the inertias")
    if slopes is not None and curve.usable and not _SLOPE_RATIOS[0] < slopes < _SLOPE_RATIOS[1]:
        curve = replace(curve, status=UNCERTAIN, reason=_OTHER_SLOPE)
    curve_doubt = sag_std(fitted) if slopes is None else abs(slopes - 1)
    parameters = lags | with_sag_std({"thrust_curve": curve}, curve_doubt, fitted)
    parameters["hover_command"] = hover_command(quality, signal_range, curve.usable, current)
    parameters |= body | {"drag": drag(fitted.data)}
    parameters |= optional_terms(quality, parameters)

    data = fitted.data
    grid, weak = data.grid, _channels_to_fly(parameters)
    warnings = [fitted.geometry.message] if fitted.geometry.message else []
    if quality.held:
        warnings, misfits = [NOT_FREE], []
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
        "terms": judged_terms(fitted, quality, parameters | commanded),
        **side_details(fitted, current, given),
        "sag_std": sag_std(fitted) if slopes is None else 0.0,
    }
    if slopes and curve.usable:
        details["slope_ratio"] = slopes
    if misfits:
        warnings.append(max(misfits).describe())
    if resonance_hz and not parameters["motor_time_constant"].usable and lags["motor_lag"].usable:
        warnings.append(describe_resonance(resonance_hz))
    if not current:
        warnings += _drift_warnings(quality)
    model = Model("default", quality.vehicle, parameters, tuple(warnings), details)
    if not current:  # the latest curve is not meant to predict earlier flight
        details["delivered_validation"] = delivered_scores(fitted, model)
    return model, fitted


def _quality(fitted: Fitted, current: bool) -> FitQuality:
    if current:
        return FitQuality(_at_latest_efficiency(fitted))
    drift = fitted.solution.drift
    stated = stated_samples(fitted.data.grid, drift)[drift.samples]
    efficiency = 1.0 if stated.all() else float(drift.efficiency[stated].mean())
    return FitQuality(_with_scaled_curve(fitted, efficiency, drift))


def _with_scaled_curve(fitted: Fitted, factor: float, drift: Drift) -> Fitted:
    coefficients = fitted.solution.coefficients
    curve = {name: factor * coefficients[name] for name in CURVE_COEFFICIENTS}
    solution = replace(fitted.solution, coefficients=coefficients | curve, drift=drift)
    return replace(fitted, solution=solution)


def _drift_warnings(quality: FitQuality) -> list[str]:
    grid, swing = quality.dynamics.grid, np.ptp(quality.drift.efficiency)
    changed = (
        f"Thrust per command changed by {swing:.0%} over the data, as with a sagging battery or "
        "another payload and mass. The thrust curve and the hover command are"
    )
    if not (stated := stated_samples(grid, quality.drift)).all():
        return [f"{changed} those of {grid.log_names[grid.log_index[stated][0]]}."]
    return (
        [f"{changed} its mean."] if THRUST in quality.responses and swing > _NOTABLE_DRIFT else []
    )


def _is_surer(
    first: dict[str, Parameter], second: dict[str, Parameter], names: Sequence[str]
) -> bool:
    """Whether more of these values are usable in the first; or as many, and less vague."""

    def rank(found: dict[str, Parameter]) -> tuple[int, int, float]:
        given = [found[name] for name in names if found[name].value]
        vagueness = math.prod(entry.std / entry.value for entry in given)
        return sum(entry.usable for entry in given), len(given), -vagueness

    return rank(first) > rank(second)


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
    return _with_scaled_curve(fitted, efficiency * voltage_reference(fitted, True)[1], drift)


def _channels_to_fly(parameters: dict[str, Parameter]) -> list[str]:
    """The channels in which more flying would help."""
    return [
        channel
        for channel, name in zip(CHANNELS, PURPOSES, strict=True)
        if not parameters[name].usable and parameters[name].reason != PLACEHOLDERS
    ]
