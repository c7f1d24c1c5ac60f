"""The slow change of thrust per command, as a battery sags or is swapped between logs.

A sagging battery raises the commands while thrust stays at the weight. Left alone, that
flattens the thrust curve, and with it every inertia.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dptsv

from quad_sysid.estimation.prepare.blocks import Blocks
from quad_sysid.estimation.prepare.grid import Grid
from quad_sysid.quantiles import median

# The efficiency is taken as a random walk; all figures are shares of the thrust.
_WALK_PER_ROOT_S = 0.0025  # 2% in a minute, as a battery runs down
_MAX_STEP = 0.1  # between logs, or over a long gap
_MIN_NOISE = 0.02  # so that slow throttle manoeuvres are not mistaken for drift
_NOISE_LAG_BLOCKS = 4  # gusts have died down over this many
_BLOCKS_AS_ONE = 3  # overlap and gusts make so many count as a single one
_MIN_STEP_S = 0.1  # keeps blocks that nearly coincide from being tied rigidly
_EFFICIENCY_RANGE = (0.5, 2.0)  # beyond it the data is not of one vehicle


@dataclass(frozen=True)
class Drift:
    """Thrust per command at each block, relative to its mean."""

    samples: np.ndarray  # (blocks,) the middle of each on the grid
    efficiency: np.ndarray  # (blocks,)
    latest_std: float = 0.0

    def on_grid(self, length: int) -> np.ndarray:
        """The efficiency at every sample, (n, 1)."""
        return np.interp(np.arange(length), self.samples, self.efficiency)[:, None]

    def by_log(self, grid: Grid) -> dict[int, float]:
        """The usual efficiency in each log, in their order."""
        logs = grid.log_index[self.samples]
        return {log: median(self.efficiency[logs == log]) for log in np.unique(logs).tolist()}

    def carried(self, source: Grid, target: Grid, blocks: Blocks) -> Drift:
        """From its own grid to the blocks of another one, on the same clock."""
        samples = no_drift(blocks).samples
        old_s, new_s = source.time_s[self.samples], target.time_s[samples]
        return Drift(samples, np.interp(new_s, old_s, self.efficiency))


def no_drift(blocks: Blocks) -> Drift:
    """A constant efficiency over the blocks of the thrust channel."""
    middles = blocks.samples[blocks.selected[:, 0], blocks.samples.shape[1] // 2]
    return Drift(middles, np.ones(len(middles)))


def remove_drift(grid: Grid, drift: Drift, means: np.ndarray) -> tuple[Drift, np.ndarray]:
    """Estimate the drift afresh, and take everything as slow as it out of the block means.

    Args:
        drift: the one under which the residual was computed.
        means: by block, the measured thrust, the residual and the Jacobian's columns.
    """
    weight_n = max(median(means[:, 0]), 1e-9)
    columns = means[:, 1:].copy()
    columns[:, 0] += (drift.efficiency - 1) * weight_n
    offsets = columns[:, 0] / weight_n
    changes = np.abs(offsets[_NOISE_LAG_BLOCKS:] - offsets[:-_NOISE_LAG_BLOCKS])
    noise = max(np.sqrt(_BLOCKS_AS_ONE) * median(changes) if len(changes) else 1.0, _MIN_NOISE)

    steps = _WALK_PER_ROOT_S**2 * np.maximum(np.diff(grid.time_s[drift.samples]), _MIN_STEP_S)
    steps[np.diff(grid.log_index[drift.samples]) != 0] = np.inf
    stiffness = 1 / np.minimum(steps, _MAX_STEP**2)

    def smooth(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
        diagonal = weights + np.append(stiffness, 0) + np.append(0, stiffness)
        return dptsv(diagonal, -stiffness, weights[:, None] * values)[2]

    weights = np.full(len(offsets), noise**-2)
    misfit = np.abs(offsets - smooth(weights, offsets[:, None])[:, 0]) / noise
    weights /= np.maximum(misfit, 1) ** 2
    is_last = np.arange(len(offsets)) == len(offsets) - 1
    smoothed = smooth(weights, np.column_stack([columns, is_last / weights]))
    slow = smoothed[:, :-1] - smoothed[:, :-1].mean(axis=0)
    efficiency = np.clip(1 + slow[:, 0] / weight_n, *_EFFICIENCY_RANGE)
    updated = Drift(drift.samples, efficiency, float(np.sqrt(smoothed[-1, -1])))
    return updated, np.column_stack([means[:, 0], columns - slow])
