"""How much each block and each frequency counts in the fit."""

from __future__ import annotations

import numpy as np

from quad_sysid.estimation.prepare.blocks import OVERLAP, Blocks
from quad_sysid.quantiles import median

# The curve is static. In faster throttle changes, rotors coast and the battery dips, and any such
# error in the lag would pass for an error in the slope.
THRUST_CORNER_HZ = 2.0
# No model is exact, so no frequency may claim an error far below the signal's power.
_MIN_ERROR_SHARE = 2e-5
_MIN_COHERENCE = 0.02  # keeps a frequency that the commands don't explain from vanishing
# Misfits are a block's RMS error over the median block's.
_FULL_WEIGHT_MISFIT = 1.3  # beyond it the weight falls, as in Huber's estimator
_OUTLIER_MISFIT = 3.0  # beyond it a block is dropped...
_OUTLIER_ERROR_SHARE = 0.25  # ...if it also leaves this much of its power unexplained
_REWEIGHTINGS = 2


def huber_weights(misfit: np.ndarray) -> np.ndarray:
    """How much blocks count, by their RMS error over the median block's."""
    return 1 / np.maximum(misfit / _FULL_WEIGHT_MISFIT, 1) ** 2


def row_weights(
    blocks: Blocks,
    measured: np.ndarray,
    residual: np.ndarray,
    excited: np.ndarray,
    background: np.ndarray,
    is_thrust: bool,
    robust: bool,
) -> tuple[np.ndarray, float]:
    """Inverse variances (blocks, rows), lowered for blocks and frequencies that fit badly.

    Also returns how far, from 0 to 1, the differences between the blocks' means are trusted.

    Args:
        excited: (blocks,) those with a manoeuvre; of the others only the mean counts.
        background: (rows,) the power that the channel has in calm flight.
        robust: the residual comes from a fitted model, and so says something about noise.
    """
    reference = excited if excited.any() else np.ones_like(excited)
    changing = measured.copy()
    if is_thrust:
        changing[:, 0] -= median(measured[:, 0])
    if not robust:
        residual = changing
    error, motion = residual**2, changing**2
    unexplained = (error.sum(axis=1) > _OUTLIER_ERROR_SHARE * motion.sum(axis=1)) & robust
    block_weights = np.ones(len(measured))
    floor = _MIN_ERROR_SHARE * motion[reference].mean() + 1e-12 * (measured**2).mean() + 1e-30
    for _ in range(_REWEIGHTINGS):
        share = block_weights * reference / (block_weights @ reference)
        variance = share @ error @ blocks.same_frequency + floor
        power = share @ motion @ blocks.same_frequency + floor
        # Where the commands explain little, they mostly answer noise, which biases the fit.
        coherence = np.maximum(1 - variance / power, _MIN_COHERENCE)
        # Motion that calm flight has too is the controller's answer to noise. The fit can
        # explain it well, by mimicking the controller.
        flown = np.maximum(1 - background / power, _MIN_COHERENCE)
        trust = (coherence * flown) ** 2 if robust else flown**2
        mean_trust, trust[0] = trust[0], 1.0  # the mean holds the trim
        misfit = np.sqrt(error @ (trust / variance) / trust.sum())
        misfit = misfit / (median(misfit[reference]) + 1e-12)
        block_weights = huber_weights(misfit)
        block_weights[(misfit > _OUTLIER_MISFIT) & unexplained] = 0
        if not block_weights @ reference:
            block_weights = np.ones(len(measured))
    weights = np.outer(block_weights, trust / variance) / OVERLAP
    if is_thrust:
        weights /= 1 + (blocks.frequency_hz / THRUST_CORNER_HZ) ** 2
    weights[~excited, 1:] = 0
    return weights, float(mean_trust)


def discount_means(
    means: np.ndarray, weights: np.ndarray, trust: float, slope: np.ndarray | None
) -> np.ndarray:
    """The blocks' means (blocks, columns), less the part of their differences that is not trusted.

    Slow commands mostly answer the air, and would drag every gain towards zero. The average stays,
    as it holds the trim and the hover thrust.

    Args:
        slope: for thrust, the column of the curve's slope. Only differences along it are then
            discounted, as the others show the drift and the climb.
    """
    differences = means - weights @ means / weights.sum()
    if slope is not None:
        slope = slope - weights @ slope / weights.sum()
        differences = np.outer(slope, (weights * slope) @ means / (weights @ slope**2 + 1e-30))
    return means - (1 - np.sqrt(trust)) * differences
