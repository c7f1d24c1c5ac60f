"""Terms that stay in the model only if they predict unseen data better."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from quad_sysid.estimation.fitting.held_out import hold_out
from quad_sysid.estimation.fitting.solver import Problem, Solution, inverse, linearized, solve
from quad_sysid.estimation.fitting.terms import ASYMMETRY_PRIOR, odometry_priors, strength_priors
from quad_sysid.estimation.prepare.grid import SLOW_COMMAND_RATE_HZ

_MIN_HELD_OUT_GAIN = 0.1  # share of the weighted held-out error that a term must remove
_MAX_LOSS = 1.03  # and it may not buy that with a worse prediction in any one channel
_MIN_ODOMETRY_GAIN = 0.01  # of thrust's; the drift has already taken most of what it explains
_PINNED = (0.0, 1e-9)  # a prior that switches a coefficient off


def with_odometry(problem: Problem, solution: Solution) -> Solution:
    """Try the measured climb, which matters most in steady climbs and descents."""
    dynamics = problem.dynamics
    if dynamics.grid.side.velocity is None:
        return solution
    option = odometry_priors(dynamics.vehicle, dynamics.curve_center)
    pinned = linearized(problem, solution.priors | dict.fromkeys(option, _PINNED), solution)
    freed = replace(pinned, priors=solution.priors | option)
    (with_it, *_), (without, *_) = (_held_out_errors(entry)[0] for entry in (freed, pinned))
    if with_it > (1 - _MIN_ODOMETRY_GAIN) * without:
        return solution
    return solve(problem, freed.priors, solution.coefficients, solution.drift)


def with_optional_terms(problem: Problem, solution: Solution) -> Solution:
    """Try unequal motors, and unequal rise and fall."""
    dynamics = problem.dynamics
    options = [strength_priors(dynamics.vehicle)]
    if dynamics.grid.command_rate_hz >= SLOW_COMMAND_RATE_HZ:
        options.append(ASYMMETRY_PRIOR)
    while options:
        # One linearisation serves every option, each freed in turn.
        pinned = solution.priors | {name: _PINNED for option in options for name in option}
        trial = linearized(problem, pinned, solution)
        for option in options:
            if _predicts_better(replace(trial, priors=pinned | option), trial):
                start = (solution.coefficients, solution.drift)
                solution = solve(problem, solution.priors | option, *start)
                options.remove(option)
                break
        else:
            break
    return solution


def _predicts_better(freed: Solution, pinned: Solution) -> bool:
    # Cross-validation is costly, and a term that hardly helps the seen data won't help the unseen.
    if _mean_ratio(_fitted_errors(freed) / _fitted_errors(pinned)) > 1 - _MIN_HELD_OUT_GAIN / 2:
        return False
    weighted, plain = _held_out_errors(freed) / _held_out_errors(pinned)
    return _mean_ratio(weighted) < 1 - _MIN_HELD_OUT_GAIN and plain.max() < _MAX_LOSS


def _mean_ratio(ratios: np.ndarray) -> float:
    return float(np.exp(np.log(ratios).mean()))


def _fitted_errors(solution: Solution) -> np.ndarray:
    """Weighted sums of squared residuals after one more step, by channel."""
    information, gradient = solution.normal_equations()
    step = inverse(information) @ gradient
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
