"""The default estimator, from flights to a judged model."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np

from quad_sysid.errors import NoFlightError
from quad_sysid.estimation.assessment import assess, channels_to_fly
from quad_sysid.estimation.assessment.findings import Findings
from quad_sysid.estimation.blocks import BLOCK_S, Blocks
from quad_sysid.estimation.dynamics import CURVE_COEFFICIENTS, Dynamics
from quad_sysid.estimation.evidence import Evidence
from quad_sysid.estimation.excitation import MANOEUVRES
from quad_sysid.estimation.fit import Fit
from quad_sysid.estimation.geometry_check import check_geometry
from quad_sysid.estimation.optional_terms import with_optional_terms
from quad_sysid.estimation.priors import initial_priors
from quad_sysid.estimation.solver import Solution, solve
from quad_sysid.estimation.traces import build_traces
from quad_sysid.estimation.uncertainty import HeldOut, hold_out
from quad_sysid.estimation.validation import TERM_UNITS, model_coefficients, scores
from quad_sysid.model import CHANNELS, IDENTIFIED, Model, thrust_range
from quad_sysid.vehicle import Vehicle

_NOTABLE_DRIFT = 0.1


def fit_default(
    evidence: Evidence, vehicle: Vehicle, current: bool = False, earlier: Model | None = None
) -> Fit:
    """Fit, cross-validate and judge. docs/method.md describes the steps.

    The thrust curve is the mean over the data or, if `current`, as it stands at the data's end.
    `earlier`, a model of much the same data, only saves iterations.
    """
    grid, blocks, flying = evidence.grid, evidence.blocks, evidence.flying
    if blocks.selected[:, 0].sum() < 2:
        raise NoFlightError(
            f"{', '.join(grid.log_names)}: too little flight: the fit needs unbroken stretches of "
            f"{1.5 * BLOCK_S:.0f} s. Fly longer, widen the windows, or remove the log's gaps."
        )
    center = max(float(np.median(grid.signals[evidence.selected[:, 0]].mean(axis=1))), 0.05)
    dynamics = Dynamics(grid, vehicle, center, flying)
    geometry = check_geometry(dynamics, blocks, evidence.excitation.excited)
    excited = evidence.excitation.excited.copy()
    excited[:, list(geometry.contradicted)] = False

    priors = initial_priors(dynamics, excited)
    start = _warm_start(earlier, center) or {"time_constant": geometry.time_constant_s}
    solution = solve(dynamics, blocks, excited, priors, start)
    if excited[:, :3].any(axis=0).all():
        solution = with_optional_terms(dynamics, blocks, excited, solution)
    held_out = hold_out(solution)

    reported = _at_latest_efficiency(solution) if current else solution
    findings = Findings(dynamics, blocks, excited, reported, geometry)
    parameters, signal_range = assess(findings, current)
    weak = channels_to_fly(parameters)
    details = {
        "thrust_range": thrust_range(signal_range, vehicle),
        "validation": _validation(dynamics, blocks, excited, solution, held_out),
        "excitation": {
            name: min(progress, 0.9) if name in weak else 1.0
            for name, progress in evidence.excitation.progress.items()
        },
        "advice": [geometry.message] if geometry.message else [MANOEUVRES[name] for name in weak],
        "data": {
            "flight_time_s": round(float(flying.sum() * grid.step_s), 2),
            "used_time_s": round(float(findings.used.any(axis=1).sum() * grid.step_s), 2),
            "command_rate_hz": round(grid.command_rate_hz, 1),
            "logs": list(grid.log_names),
        },
        "terms": {
            name: {"value": solution.coefficients[name], "unit": unit}
            for name, unit in TERM_UNITS.items()
            if name in solution.coefficients
        },
    }
    warnings = [geometry.message] if geometry.message else []
    if (
        not current
        and 0 in findings.unexplained
        and (swing := np.ptp(solution.drift.efficiency)) > _NOTABLE_DRIFT
    ):
        warnings.append(
            f"Thrust per command changed by {swing:.0%} over the data, as with a sagging battery "
            "or another payload. The thrust curve and the hover command are its mean."
        )
    model = Model("default", vehicle, parameters, tuple(warnings), details)
    return Fit(model, cache(lambda: build_traces(dynamics, blocks, solution, held_out)))


def _warm_start(earlier: Model | None, center: float) -> dict[str, float]:
    """Only a wholly identified model will do: a poor start could lead to a poor minimum."""
    needed = ("motor_time_constant", "thrust_curve", "inertia_xx", "inertia_yy", "yaw_ratio")
    if earlier is None or any(earlier.parameters[name].status != IDENTIFIED for name in needed):
        return {}
    k0, k1, k2 = earlier.parameters["thrust_curve"].value
    centered = (k0 + k1 * center + k2 * center**2, k1 + 2 * k2 * center, k2)
    return model_coefficients(earlier) | dict(zip(CURVE_COEFFICIENTS, centered, strict=True))


def _at_latest_efficiency(solution: Solution) -> Solution:
    efficiency = float(solution.drift.efficiency[-1])
    curve = {name: efficiency * solution.coefficients[name] for name in CURVE_COEFFICIENTS}
    return replace(solution, coefficients=solution.coefficients | curve)


def _validation(
    dynamics: Dynamics, blocks: Blocks, excited: np.ndarray, solution: Solution, held_out: HeldOut
) -> dict[str, dict]:
    """Held-out scores by channel. The drift has seen every block, so it may not help here."""
    without_drift = blocks.project(dynamics.measured - dynamics.predict(solution.coefficients))
    validation = {}
    for index, channel in solution.channels.items():
        if excited[:, index].any():
            residual = without_drift[channel.blocks, :, index]
            residual = (residual + held_out.residuals[index] - channel.residual)[channel.kept]
            validation[CHANNELS[index]] = scores(index, channel.measured[channel.kept], residual)
    return validation
