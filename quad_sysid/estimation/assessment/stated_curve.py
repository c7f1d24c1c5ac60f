"""Thrust per command drifts, so a result states the curve for one part of the data."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from quad_sysid.estimation.assessment.fit_quality import FitQuality
from quad_sysid.estimation.assessment.side_signals import voltage_reference
from quad_sysid.estimation.assessment.thrust import USUAL_S, stated_samples, unseen_climb
from quad_sysid.estimation.fitting import Fitted
from quad_sysid.estimation.fitting.drift import Drift
from quad_sysid.estimation.fitting.terms import CURVE_COEFFICIENTS, THRUST
from quad_sysid.quantiles import median

_NOTABLE_DRIFT = 0.1  # share of the thrust; more than a battery loses in a short flight


def stated_quality(fitted: Fitted, current: bool) -> FitQuality:
    """With the curve as the result states it: the mean, the last log's, or the latest."""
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


def drift_warnings(quality: FitQuality) -> list[str]:
    """What an offline result's curve is stated for, if that matters."""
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
