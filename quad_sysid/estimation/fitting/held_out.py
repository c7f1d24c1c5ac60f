"""Predictions of data that the fit has not seen."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quad_sysid.estimation.fitting.solver import Solution

_FOLDS = 4
_BLOCKS_PER_TURN = 3  # folds take turns, so that each holds some of every manoeuvre


@dataclass(frozen=True)
class HeldOut:
    """Four-fold cross-validation of the linearised fit."""

    folds: dict[int, np.ndarray]  # by channel: the fold of each of its blocks
    shifts: np.ndarray  # (folds, coefficients) from the solution to each fold's fit
    residuals: dict[int, np.ndarray]  # by channel: (used, rows), each from the fit without it


def hold_out(solution: Solution) -> HeldOut:
    """Refit without each fold of time in turn, and predict that fold."""
    channels = solution.channels
    last_block = max(channel.blocks.max() for channel in channels.values())
    fold_of_block = np.arange(last_block + 1) // _BLOCKS_PER_TURN % _FOLDS
    folds = {index: fold_of_block[channel.blocks] for index, channel in channels.items()}
    # Blocks that overlap a fold are left out with it.
    seen = [np.convolve(fold_of_block == fold, np.ones(3))[1:-1] == 0 for fold in range(_FOLDS)]
    shares = np.array(seen, dtype=float)
    shifts = solution.step(
        {i: each.of_blocks(shares[:, each.blocks]) for i, each in channels.items()}
    )
    residuals = {}
    for index, channel in channels.items():
        shift = shifts[folds[index]][:, channel.columns, None]
        residuals[index] = channel.residual - (channel.jacobian @ shift)[..., 0]
    return HeldOut(folds, shifts, residuals)
