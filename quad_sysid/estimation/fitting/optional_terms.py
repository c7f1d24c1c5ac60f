"""Terms that stay in the model only if they predict unseen data better."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from quad_sysid.estimation.fitting.dynamics import Dynamics
from quad_sysid.estimation.fitting.held_out import hold_out
from quad_sysid.estimation.fitting.solver import Solution, inverse, linearized, solve
from quad_sysid.estimation.fitting.terms import ASYMMETRY_PRIOR, strength_priors
from quad_sysid.estimation.prepare.blocks import Blocks
from quad_sysid.estimation.prepare.grid import SLOW_COMMAND_RATE_HZ

_MIN_HELD_OUT_GAIN = 0.1  # share of the weighted held-out error that a term must remove
_MAX_LOSS = 1.03  # and it may not buy that with a worse prediction in any one channel
_PINNED = (0.0, 1e-9)  # a prior that switches a coefficient off


def with_optional_terms(
    dynamics: Dynamics, blocks: Blocks, excited: np.ndarray, solution: Solution
) -> Solution:
    """Try unequal motors, and unequal rise and fall."""
    options = [strength_priors(dynamics.vehicle)]
    if dynamics.grid.command_rate_hz >= SLOW_COMMAND_RATE_HZ:
        options.append(ASYMMETRY_PRIOR)
    while options:
        # One linearisation serves every option, each freed in turn.
        pinned = solution.priors | {name: _PINNED for option in options for name in option}
        trial = linearized(dynamics, blocks, excited, pinned, solution)
        for option in options:
            if _predicts_better(replace(trial, priors=pinned | option), trial):
                start = (solution.coefficients, solution.drift)
                solution = solve(dynamics, blocks, excited, solution.priors | option, *start)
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
