"""Stage 3: coefficients become physical parameters, each with an uncertainty and a status."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

from quad_sysid.estimation.assessment.body import PLACEHOLDERS, body_parameters, inverse_gains
from quad_sysid.estimation.assessment.drag import drag
from quad_sysid.estimation.assessment.fit_quality import FitQuality
from quad_sysid.estimation.assessment.misfit import describe_resonance, find_resonance_hz
from quad_sysid.estimation.assessment.motor import lags_by_imu, lags_by_speeds, optional_terms
from quad_sysid.estimation.assessment.sag import open_sag
from quad_sysid.estimation.assessment.scores import delivered_scores, held_out_scores
from quad_sysid.estimation.assessment.side_signals import side_details, slope_ratio
from quad_sysid.estimation.assessment.stated_curve import drift_warnings, stated_quality
from quad_sysid.estimation.assessment.status import LONGER_EXCITATION
from quad_sysid.estimation.assessment.terms import PURPOSES, judged_terms
from quad_sysid.estimation.assessment.thrust import (
    hover_command,
    seen_signals,
    slope_std,
    thrust_curve,
)
from quad_sysid.estimation.fitting import Fitted, with_lag
from quad_sysid.estimation.prepare.excitation import MANOEUVRES
from quad_sysid.estimation.prepare.free_flight import NOT_FREE
from quad_sysid.model import CHANNELS, LAG_PARTS, UNCERTAIN, Model, Parameter, thrust_range

_NO_CURVE = f"It rests on the thrust curve, which is not identified. {MANOEUVRES['thrust']}"
_SLOPE_RATIOS = (0.6, 1.2)  # of the curve to the rotor speeds; a battery's dip explains the lower
_OTHER_SLOPE = f"The rotor speeds show another slope. {MANOEUVRES['thrust']}"
_MAX_OPEN_PROGRESS = 0.9  # a channel is not done until its parameter is usable
# Most refits carry the speeds' fit on unchanged, so it is judged once.
_JUDGED: WeakKeyDictionary[Fitted, FitQuality] = WeakKeyDictionary()


def assess(fitted: Fitted, current: bool) -> tuple[Model, Fitted]:
    """The result, and the fit that it describes: held to the rotor speeds' lag, if that is surer.

    The thrust curve is the data's mean or, if `current`, as at the data's end.
    """
    by_speeds = _speeds_quality(fitted.by_speeds) if fitted.by_speeds else None
    quality = stated_quality(fitted, current)
    resonance_hz, given = find_resonance_hz(fitted.data), []
    lags, speed_lags = lags_by_imu(quality, resonance_hz), lags_by_speeds(fitted, by_speeds)
    if speed_lags and _is_surer(speed_lags, lags, ["motor_lag"]):
        lags, given = speed_lags, ["the lag"]
        fitted = with_lag(fitted, *(lags[name].value for name in LAG_PARTS))
        quality = stated_quality(fitted, current)
    signal_range = seen_signals(quality)
    curve = thrust_curve(quality, signal_range)
    commanded = {"thrust_curve": curve} | inverse_gains(quality, "" if curve.usable else _NO_CURVE)
    sag, center = open_sag(fitted.battery, quality), quality.dynamics.curve_center
    body = sag.applied(body_parameters(quality, commanded, quality), center)
    slopes, misfits = None, quality.misfits
    if by_speeds and _is_surer(measured := inverse_gains(by_speeds), body, PURPOSES[1:]):
        body = body_parameters(by_speeds, measured, quality)
        slopes, misfits = slope_ratio(fitted), by_speeds.misfits
        given.append("the inertias")
    if slopes is not None and curve.usable and not _SLOPE_RATIOS[0] < slopes < _SLOPE_RATIOS[1]:
        curve = replace(curve, status=UNCERTAIN, reason=_OTHER_SLOPE)
    if slopes is not None:
        sag = replace(sag, std=abs(slopes - 1))
    parameters = lags | sag.applied({"thrust_curve": curve}, center)
    parameters["hover_command"] = hover_command(quality, signal_range, curve.usable, current)
    parameters |= body | {"drag": drag(fitted.data)}
    parameters |= optional_terms(quality, parameters)

    data = fitted.data
    grid, weak = data.grid, _channels_to_fly(parameters, sag.doubt)
    warnings = [fitted.geometry.message] if fitted.geometry.message else []
    if quality.held:
        warnings, misfits = [NOT_FREE], []
    flying = [LONGER_EXCITATION] if weak and quality.self_excited else []
    details: dict[str, Any] = {
        "thrust_range": thrust_range(signal_range, quality.vehicle),
        "validation": held_out_scores(fitted),
        "excitation": {
            name: min(progress, _MAX_OPEN_PROGRESS) if name in weak else 1.0
            for name, progress in data.excitation.progress.items()
        },
        "advice": warnings.copy() or [*flying, *(MANOEUVRES[name] for name in weak)],
        "data": {
            "flight_time_s": round(float(data.flying.sum() * grid.step_s), 2),
            "used_time_s": round(float(quality.used.any(axis=1).sum() * grid.step_s), 2),
            "command_rate_hz": round(grid.command_rate_hz, 1),
            "logs": list(grid.log_names),
        },
        "terms": judged_terms(fitted, quality, parameters | commanded),
        **side_details(fitted, current, given),
        "sag_std": sag.std if slopes is None else 0.0,
    }
    if curve.value:
        details["thrust_range"]["slope_std"] = math.hypot(slope_std(quality), sag.std)
    if slopes and curve.usable:
        details["slope_ratio"] = slopes
    if misfits:
        warnings.append(max(misfits).describe())
    if resonance_hz and not parameters["motor_time_constant"].usable and lags["motor_lag"].usable:
        warnings.append(describe_resonance(resonance_hz))
    if not current:
        warnings += drift_warnings(quality)
    model = Model("default", quality.vehicle, parameters, tuple(warnings), details)
    if not current:  # the latest curve is not meant to predict earlier flight
        details["delivered_validation"] = delivered_scores(fitted, model)
    return model, fitted


def _speeds_quality(by_speeds: Fitted) -> FitQuality:
    if by_speeds not in _JUDGED:
        _JUDGED[by_speeds] = FitQuality(by_speeds)
    return _JUDGED[by_speeds]


def _is_surer(
    first: dict[str, Parameter], second: dict[str, Parameter], names: Sequence[str]
) -> bool:
    """Whether more of these values are usable in the first; or as many, and less vague."""

    def rank(found: dict[str, Parameter]) -> tuple[int, int, float]:
        given = [found[name] for name in names if found[name].value]
        vagueness = math.prod(entry.std / entry.value for entry in given)
        return sum(entry.usable for entry in given), len(given), -vagueness

    return rank(first) > rank(second)


def _channels_to_fly(parameters: dict[str, Parameter], by_battery: str) -> list[str]:
    """The channels in which more flying would help, as it does not against the given reason."""
    # Without measured rotor positions, roll and pitch are flown for the lag alone.
    wanted = (
        parameters["motor_lag" if parameters[name].reason == PLACEHOLDERS else name]
        for name in PURPOSES
    )
    return [
        channel
        for channel, entry in zip(CHANNELS, wanted, strict=True)
        if not entry.usable and entry.reason != by_battery
    ]
