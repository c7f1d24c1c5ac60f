"""Robust weighted Gauss-Newton fit of the model's coefficients to the blocks."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from quad_sysid.estimation.blocks import Blocks
from quad_sysid.estimation.drift import Drift, no_drift, remove_drift
from quad_sysid.estimation.dynamics import AXES, MOTOR_COEFFICIENTS, Dynamics
from quad_sysid.estimation.numerics import median
from quad_sysid.estimation.priors import Priors, with_euler_priors

TIME_CONSTANT_RANGE_S = (0.004, 0.4)
_BOUNDS = {
    "time_constant": TIME_CONSTANT_RANGE_S,
    "dead_time": (0.0, 0.1),
    "asymmetry": (-0.6, 0.6),
    # Air never feeds a rotation, but feedback on gusts makes it seem to, at the lag's expense.
    **{f"{axis}_damping": (0.0, np.inf) for axis in AXES},
}
_MAX_ITERATIONS = 12
_MAX_GROUPS = 16
# The curve is static. In faster throttle changes, rotors coast and the battery dips, and any such
# error in the lag would pass for an error in the slope.
_THRUST_CORNER_HZ = 2.0
_OVERLAP = 2.0  # tapered, overlapping blocks count each piece of evidence about twice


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

    def moved(self, step: np.ndarray) -> Channel:
        """The channel after a small step of all the coefficients."""
        return replace(self, residual=self.residual - self.jacobian @ step[self.columns])

    @cached_property
    def block_equations(self) -> tuple[np.ndarray, np.ndarray]:
        """Each block's information matrix (used, k, k) and gradient (used, k)."""
        weighted = np.swapaxes(self.jacobian, 1, 2) * self.weights[:, None]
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
    drift: Drift

    def normal_equations(
        self, included: dict[int, np.ndarray] | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Information matrix and gradient, from each channel's `included` blocks or all."""
        information, gradient = (part.copy() for part in self._prior_equations)
        for index, channel in self.channels.items():
            informations, gradients = channel.block_equations
            share = included[index] * 1.0 if included else np.ones(len(gradients))
            summed = share @ informations.reshape(len(share), -1)
            information[channel.columns[:, None], channel.columns] += summed.reshape(
                informations.shape[1:]
            )
            gradient[channel.columns] += share @ gradients
        return information, gradient

    @cached_property
    def _prior_equations(self) -> tuple[np.ndarray, np.ndarray]:
        means, stds = np.array(list(self.priors.values())).T
        values = np.array(list(self.coefficients.values()))
        # Strengths are relative: their mean belongs to the thrust curve.
        strength = np.array([name.startswith("strength_") for name in self.coefficients]) * 1e4
        information = np.diag(stds**-2.0) + np.outer(strength, strength)
        return information, (means - values) / stds**2 - strength * (strength @ values)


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
    drift: Drift | None = None,
) -> Solution:
    """Fit the coefficients named in `priors`, beginning at `start` or else the prior's mean."""
    coefficients = {name: start.get(name, mean) for name, (mean, _) in priors.items()}
    names = list(coefficients)
    is_motor = np.array([name in MOTOR_COEFFICIENTS for name in names])
    low, high = np.array([_BOUNDS.get(name, (-np.inf, np.inf)) for name in names]).T
    cold = "curve_0" not in start
    drift = drift or no_drift(blocks)
    for iteration in range(_MAX_ITERATIONS):
        # Until the gains are known, residuals say nothing about noise or lag.
        first = cold and iteration == 0
        channels, drift = _linearize(dynamics, blocks, excited, coefficients, drift, not first)
        priors = with_euler_priors(priors, coefficients)
        solution = Solution(coefficients, priors, channels, blocks.frequency_hz, drift)
        information, gradient = solution.normal_equations()
        values = np.array(list(coefficients.values()))
        covariance = inverse(information)
        step = covariance @ gradient
        held = np.zeros(len(names), dtype=bool)
        while True:
            blocked = ((values <= low) & (step < 0)) | ((values >= high) & (step > 0))
            if not (newly_held := (blocked | (is_motor & first)) & ~held).any():
                break
            held |= newly_held
            step = np.zeros_like(step)
            step[~held] = inverse(information[np.ix_(~held, ~held)]) @ gradient[~held]
        lag_step = np.abs(step[is_motor][:2]).max() / (0.5 * values[is_motor][:2].sum())
        moved = np.clip(values + step / max(1.0, lag_step), low, high)
        settled = np.abs(step) <= np.maximum(np.sqrt(np.diag(covariance)), 0.02 * abs(values))
        coefficients = dict(zip(names, moved.tolist(), strict=True))
        if iteration and settled.all():  # the first has not seen the drift
            # So small a step is linear: no need to evaluate the model again.
            channels = {index: entry.moved(moved - values) for index, entry in channels.items()}
            return replace(solution, coefficients=coefficients, channels=channels)
    return solution


def linearized(
    dynamics: Dynamics, blocks: Blocks, excited: np.ndarray, priors: Priors, at: Solution
) -> Solution:
    """The problem with more coefficients, about an earlier solution."""
    coefficients = {name: at.coefficients.get(name, mean) for name, (mean, _) in priors.items()}
    channels, drift = _linearize(dynamics, blocks, excited, coefficients, at.drift, True)
    return Solution(coefficients, priors, channels, blocks.frequency_hz, drift)


def _linearize(
    dynamics: Dynamics,
    blocks: Blocks,
    excited: np.ndarray,
    coefficients: dict[str, float],
    drift: Drift,
    robust: bool,
) -> tuple[dict[int, Channel], Drift]:
    prediction, slopes = dynamics.linearize(coefficients, drift.on_grid(len(dynamics.measured)))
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
        projected = blocks.project(np.array(signals, np.float32).T, used)
        if index == 0:
            drift, projected[:, 0] = remove_drift(dynamics.grid, drift, projected[:, 0])
        measured, residual = projected[..., 0].copy(), projected[..., 1].copy()
        weights = _weights(blocks, measured, residual, excited[used, index], index == 0, robust)
        positions = np.array([names.index(name) for name in fitted])
        channels[index] = Channel(used, positions, projected[..., 2:], measured, residual, weights)
    return channels, drift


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
        changing[:, 0] -= median(measured[:, 0])
    if not robust:
        residual = changing
    error, motion = residual**2, changing**2
    unexplained = (error.sum(axis=1) > 0.25 * motion.sum(axis=1)) & robust
    offset = np.abs(residual[:, 0]) * is_thrust
    offset /= 3 * median(offset) + 0.01 * abs(measured[:, 0].mean()) + 1e-30
    block_weights = np.ones(len(measured))
    # No model is exact, so no frequency may claim an error far below the signal's size.
    floor = 2e-5 * motion[reference].mean() + 1e-12 * (measured**2).mean() + 1e-30
    for _ in range(2):
        share = block_weights * reference / (block_weights @ reference)
        variance = share @ error @ blocks.same_frequency + floor
        power = share @ motion @ blocks.same_frequency + floor
        # Where the commands explain little, they mostly answer noise, which biases the fit.
        trust = np.maximum(1 - variance / power, 0.02) ** 2 if robust else np.ones_like(power)
        trust[0] = 1.0  # the mean holds the trim
        misfit = np.sqrt(error @ (trust / variance) / trust.sum())
        misfit = np.maximum(misfit / (median(misfit[reference]) + 1e-12), offset)
        block_weights = 1 / np.maximum(misfit / 1.3, 1) ** 2
        block_weights[(misfit > 3) & unexplained] = 0
        if not block_weights @ reference:
            block_weights = np.ones(len(measured))
    weights = np.outer(block_weights, trust / variance) / _OVERLAP
    if is_thrust:
        weights /= 1 + (blocks.frequency_hz / _THRUST_CORNER_HZ) ** 2
    weights[~excited, 1:] = 0
    return weights
