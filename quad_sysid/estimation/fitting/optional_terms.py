"""Terms that stay in the model only if they clearly improve it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from quad_sysid.estimation.fitting.held_out import hold_out
from quad_sysid.estimation.fitting.solver import Problem, Solution, linearized, solve
from quad_sysid.estimation.fitting.terms import (
    ASYMMETRY_PRIOR,
    COASTING_PRIOR,
    THRUST,
    Priors,
    odometry_priors,
    strength_priors,
)
from quad_sysid.estimation.prepare.grid import SLOW_COMMAND_RATE_HZ
from quad_sysid.model import ASSUMED, IDENTIFIED, Model

_MIN_HELD_OUT_GAIN = 0.1  # share of the weighted held-out error that a term must remove
# Left out, even slight coasting makes the inertias too large.
_MIN_COASTING_GAIN = 0.03
_MIN_COASTING = 0.2  # less changes no inertia by 2%
_MAX_STEP_SHORTFALL = 2.0  # of one linear step in that term, relative to the step
_MAX_LOSS = 1.03  # no other term may buy its gain with a worse prediction in one channel
_MIN_ODOMETRY_GAIN = 0.01  # of thrust's; the drift has already taken most of what it explains
_PINNED = (0.0, 1e-9)  # a prior that switches a coefficient off


def with_odometry(problem: Problem, solution: Solution) -> Solution:
    """Try the measured climb, which matters most in steady climbs and descents."""
    dynamics = problem.dynamics
    option = odometry_priors(dynamics.vehicle, dynamics.curve_center)
    if dynamics.grid.side.velocity is None or option.keys() <= solution.priors.keys():
        return solution
    pinned = linearized(problem, solution.priors | dict.fromkeys(option, _PINNED), solution)
    freed = replace(pinned, priors=solution.priors | option)
    with_it, without = (_held_out_errors(entry)[0, THRUST] for entry in (freed, pinned))
    if with_it > (1 - _MIN_ODOMETRY_GAIN) * without:
        return solution
    return solve(problem, freed.priors, solution.coefficients, solution.drift)


def with_optional_terms(problem: Problem, solution: Solution) -> Solution:
    """Try unequal motors, coasting, and unequal rise and fall, unless the solution has them."""
    dynamics = problem.dynamics
    options = [strength_priors(dynamics.vehicle)]
    if dynamics.grid.command_rate_hz >= SLOW_COMMAND_RATE_HZ:
        options += [COASTING_PRIOR, ASYMMETRY_PRIOR]
    options = [option for option in options if option.keys() - solution.priors.keys()]
    trial = None
    for option in options:
        # One linearisation serves every option, each freed in turn, until one is taken.
        pinned = {name: _PINNED for each in options for name in each} | solution.priors
        trial = trial or linearized(problem, solution.priors | pinned, solution)
        freed, richer = replace(trial, priors=trial.priors | option), None
        if option is COASTING_PRIOR:
            richer = _with_coasting(problem, solution, trial, freed)
        elif _predicts_better(trial, freed):
            richer = solve(problem, solution.priors | option, solution.coefficients, solution.drift)
        if richer:
            solution, trial = richer, None
    return solution


def _with_coasting(
    problem: Problem, solution: Solution, trial: Solution, freed: Solution
) -> Solution | None:
    """The solution with coasting, if that gains more on the whole than it loses in any channel.

    The effect saturates, so only a full fit can judge it. A linear step falls short, and the more
    so the longer it is.
    """
    hint = float(freed.step()[list(freed.coefficients).index("coasting")])
    if hint <= _MIN_COASTING or not _is_promising(trial, freed, _MIN_COASTING_GAIN):
        return None
    start = solution.coefficients | {"coasting": hint * (1 + min(hint, _MAX_STEP_SHORTFALL))}
    richer = solve(problem, solution.priors | COASTING_PRIOR, start, solution.drift)
    ratios = _plain_errors(richer) / _plain_errors(solution)
    return richer if _mean_ratio(ratios) < min(1 - _MIN_COASTING_GAIN, 1 / ratios.max()) else None


def _plain_errors(solution: Solution) -> np.ndarray:
    return np.array([(channel.residual**2).sum() for channel in solution.channels.values()])


def _is_promising(pinned: Solution, freed: Solution, gain: float) -> bool:
    """Whether one linear step brings half of that gain. The proper tests are costly."""
    return _mean_ratio(_fitted_errors(freed) / _fitted_errors(pinned)) < 1 - gain / 2


def _predicts_better(pinned: Solution, freed: Solution) -> bool:
    if not _is_promising(pinned, freed, _MIN_HELD_OUT_GAIN):
        return False
    weighted, plain = _held_out_errors(freed) / _held_out_errors(pinned)
    return _mean_ratio(weighted) < 1 - _MIN_HELD_OUT_GAIN and plain.max() < _MAX_LOSS


def _mean_ratio(ratios: np.ndarray) -> float:
    return float(np.exp(np.log(ratios).mean()))


def _fitted_errors(solution: Solution) -> np.ndarray:
    """Weighted sums of squared residuals after one more step, by channel."""
    step = solution.step()
    moved = (channel.moved(step) for channel in solution.channels.values())
    return np.array([(channel.weights * channel.residual**2).sum() + 1e-30 for channel in moved])


def _held_out_errors(solution: Solution) -> np.ndarray:
    """Weighted and plain sums of squared held-out residuals, (2, channels)."""
    residuals = hold_out(solution).residuals
    errors = [
        [
            (channel.weights * residuals[index] ** 2).sum(),
            (residuals[index][channel.kept] ** 2).sum(),
        ]
        for index, channel in solution.channels.items()
    ]
    return np.transpose(errors) + 1e-30


def proven_terms(earlier: Model | None) -> Priors:
    """Those that this flight has shown before. They stay, so that they don't come and go."""
    if earlier is None or earlier.parameters["motor_lag"].status != IDENTIFIED:
        return {}
    found = {name for name, entry in earlier.parameters.items() if entry.status != ASSUMED}
    priors = strength_priors(earlier.vehicle) if "motor_strength" in found else {}
    priors |= COASTING_PRIOR if earlier.usable_terms().get("coasting", 0) > _MIN_COASTING else {}
    return priors | (ASYMMETRY_PRIOR if "motor_time_constant_rising" in found else {})
