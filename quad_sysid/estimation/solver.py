"""Robust weighted Gauss-Newton fit of the model's coefficients to the blocks."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from quad_sysid.estimation.blocks import Blocks
from quad_sysid.estimation.dynamics import MOTOR_COEFFICIENTS, Dynamics

TIME_CONSTANT_RANGE_S = (0.004, 0.4)
_BOUNDS = {
    "time_constant": TIME_CONSTANT_RANGE_S,
    "dead_time": (0.0, 0.1),
    "asymmetry": (-0.6, 0.6),
}
_MAX_ITERATIONS = 12
_MAX_GROUPS = 16
_OVERLAP = 2.0  # tapered, overlapping blocks count each piece of evidence about twice

Priors = dict[str, tuple[float, float]]  # mean and standard deviation, by coefficient


@dataclass(frozen=True)
class Channel:
    """One channel's equations about the solution, for the blocks that it uses."""

    blocks: np.ndarray  # (used,) indices
    columns: np.ndarray  # (k,) which coefficients it depends on
    jacobian: np.ndarray  # (used, rows, k)
    measured: np.ndarray  # (used, rows)
    residual: np.ndarray  # (used, rows)
    weights: np.ndarray  # (used, rows) inverse variances

    @property
    def kept(self) -> np.ndarray:
        """Which of its blocks were not rejected as outliers."""
        return self.weights[:, 0] > 0

    @cached_property
    def block_equations(self) -> tuple[np.ndarray, np.ndarray]:
        """Each block's information matrix (used, k, k) and gradient (used, k)."""
        weighted = np.swapaxes(self.jacobian * self.weights[..., None], 1, 2)
        return weighted @ self.jacobian, (weighted @ self.residual[..., None])[..., 0]

    @property
    def groups(self) -> np.ndarray:
        """Consecutive blocks, grouped so that groups are nearly independent."""
        size = max(2, -(-len(self.blocks) // _MAX_GROUPS))
        return np.arange(len(self.blocks)) // size


@dataclass(frozen=True)
class Solution:
    """Fitted coefficients, with the linearised problem from which uncertainty follows."""

    coefficients: dict[str, float]
    priors: Priors
    channels: dict[int, Channel]
    frequency_hz: np.ndarray  # of each row
    converged: bool

    def normal_equations(
        self, included: dict[int, np.ndarray] | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Information matrix and gradient, from each channel's `included` blocks or all."""
        means, stds = np.array(list(self.priors.values())).T
        information = np.diag(stds**-2.0)
        gradient = (means - np.array(list(self.coefficients.values()))) / stds**2
        for index, channel in self.channels.items():
            informations, gradients = channel.block_equations
            share = included[index] * 1.0 if included else np.ones(len(gradients))
            information[channel.columns[:, None], channel.columns] += np.tensordot(
                share, informations, 1
            )
            gradient[channel.columns] += share @ gradients
        # Strengths are relative: their mean belongs to the thrust curve.
        strength = np.array([name.startswith("strength_") for name in self.coefficients]) * 1e4
        information += np.outer(strength, strength)
        gradient -= strength * (strength @ np.array(list(self.coefficients.values())))
        return information, gradient


def inverse(information: np.ndarray) -> np.ndarray:
    """Invert matrices whose rows differ in scale by many orders of magnitude."""
    scale = np.diagonal(information, axis1=-2, axis2=-1)[..., None] ** -0.5
    scale = scale * np.swapaxes(scale, -1, -2)
    return np.linalg.inv(information * scale + 1e-12 * np.eye(scale.shape[-1])) * scale


def solve(
    dynamics: Dynamics,
    blocks: Blocks,
    excited: np.ndarray,
    priors: Priors,
    start: dict[str, float],
    max_iterations: int = _MAX_ITERATIONS,
) -> Solution:
    """Fit the coefficients named in `priors`, beginning at `start` or else the prior's mean."""
    coefficients = {name: start.get(name, mean) for name, (mean, _) in priors.items()}
    names = list(coefficients)
    is_motor = np.array([name in MOTOR_COEFFICIENTS for name in names])
    low, high = np.array([_BOUNDS.get(name, (-np.inf, np.inf)) for name in names]).T
    cold = "curve_0" not in start
    for iteration in range(max_iterations):
        # Until the gains are known, residuals say nothing about noise or lag.
        first = cold and iteration == 0
        channels = _linearize(dynamics, blocks, excited, coefficients, robust=not first)
        solution = Solution(coefficients, priors, channels, blocks.frequency_hz, False)
        information, gradient = solution.normal_equations()
        values = np.array(list(coefficients.values()))
        covariance = inverse(information)
        step = covariance @ gradient
        held = (is_motor & first) | ((values <= low) & (step < 0)) | ((values >= high) & (step > 0))
        if held.any():
            step = np.zeros_like(step)
            step[~held] = inverse(information[np.ix_(~held, ~held)]) @ gradient[~held]
        settled = np.abs(step) <= np.maximum(0.3 * np.sqrt(np.diag(covariance)), 2e-3 * abs(values))
        if not first and settled.all():
            return Solution(coefficients, priors, channels, blocks.frequency_hz, True)
        lag_step = np.abs(step[is_motor][:2]).max() / (0.5 * values[is_motor][:2].sum())
        values = np.clip(values + step / max(1.0, lag_step), low, high)
        coefficients = dict(zip(names, values.tolist(), strict=True))
    return solution


def _linearize(
    dynamics: Dynamics,
    blocks: Blocks,
    excited: np.ndarray,
    coefficients: dict[str, float],
    robust: bool,
) -> dict[int, Channel]:
    prediction, slopes = dynamics.linearize(coefficients)
    names = list(coefficients)
    channels = {}
    for index, columns in enumerate(slopes):
        # Calm flight still shows what thrust carries the weight.
        used = np.flatnonzero(blocks.selected[:, 0] if index == 0 else excited[:, index])
        if not len(used):
            continue
        fitted = [name for name in names if name in columns]
        measured = dynamics.measured[:, index]
        signals = [measured, measured - prediction[:, index], *(columns[name] for name in fitted)]
        projected = blocks.project(np.array(signals).T, used)
        measured, residual = projected[..., 0], projected[..., 1]
        weights = _weights(blocks, measured, residual, excited[used, index], index == 0, robust)
        positions = np.array([names.index(name) for name in fitted])
        channels[index] = Channel(used, positions, projected[..., 2:], measured, residual, weights)
    return channels


def _weights(
    blocks: Blocks,
    measured: np.ndarray,
    residual: np.ndarray,
    excited: np.ndarray,
    is_thrust: bool,
    robust: bool,
) -> np.ndarray:
    """Inverse variances by frequency, lowered for blocks and frequencies that fit badly."""
    reference = excited if excited.any() else np.ones_like(excited)
    changing = measured.copy()
    if is_thrust:
        changing[:, 0] -= np.median(measured[:, 0])
    if not robust:
        residual = changing
    block_weights = np.ones(len(measured))
    # No model is exact, so no frequency may claim an error far below the signal's size.
    floor = 2e-5 * np.mean(changing[reference] ** 2) + 1e-12 * np.mean(measured**2) + 1e-30
    for _ in range(2):
        share = block_weights * reference / (block_weights * reference).sum()
        variance = share @ residual**2 @ blocks.same_frequency + floor
        power = share @ changing**2 @ blocks.same_frequency + floor
        # Where the commands explain little, they mostly answer noise, which biases the fit.
        trust = np.clip(1 - variance / power, 0.02, 1) ** 2 if robust else np.ones_like(power)
        trust[0] = 1.0  # the mean holds the trim
        misfit = np.sqrt(residual**2 / variance @ trust / trust.sum())
        misfit /= np.median(misfit[reference]) + 1e-12
        if is_thrust:
            offset = np.abs(residual[:, 0])
            misfit = np.maximum(
                misfit, offset / (3 * np.median(offset) + 0.01 * measured[:, 0].mean())
            )
        block_weights = 1 / np.maximum(misfit / 1.3, 1) ** 2
        unexplained = (residual**2).sum(axis=1) > 0.25 * (changing**2).sum(axis=1)
        block_weights[(misfit > 3) & unexplained & robust] = 0
        if not (block_weights * reference).any():
            block_weights = np.ones(len(measured))
    weights = np.outer(block_weights, trust / variance) / _OVERLAP
    weights[~excited, 1:] = 0
    return weights
