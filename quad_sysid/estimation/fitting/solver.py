"""Robust weighted Gauss-Newton fit of the model's coefficients to the blocks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from quad_sysid.estimation.fitting.calm_flight import feedback_pull, instrumented, looped_columns
from quad_sysid.estimation.fitting.drift import Drift, no_drift, remove_drift
from quad_sysid.estimation.fitting.dynamics import Dynamics
from quad_sysid.estimation.fitting.terms import (
    BOUNDS,
    MOTOR_COEFFICIENTS,
    THRUST,
    Priors,
    is_strength,
    with_euler_priors,
)
from quad_sysid.estimation.fitting.weights import discount_means, row_weights
from quad_sysid.estimation.prepare.blocks import Blocks
from quad_sysid.estimation.prepare.excitation import Excitation

_MAX_ITERATIONS = 12  # sound data settles in under five
_MAX_LAG_STEP = 0.5  # share of the lag by which one step may move it; further is not linear
_SETTLED_SHARE = 0.02  # a step under this share of a value, or under its std, ends the fit
_MEAN_STRENGTH_STIFFNESS = 1e4  # strengths are relative: their mean belongs to the thrust curve

Equations = tuple[np.ndarray, np.ndarray]  # an information matrix and a gradient


@dataclass(frozen=True)
class Problem:
    """The equations, and the data that they are to fit."""

    dynamics: Dynamics
    blocks: Blocks
    excitation: Excitation  # less the manoeuvres of a contradicted geometry

    @property
    def excited(self) -> np.ndarray:
        """Which blocks may inform each channel, (blocks, 4)."""
        return self.excitation.excited


@dataclass(frozen=True)
class Channel:
    """One channel's equations about the solution, for the blocks that it uses."""

    blocks: np.ndarray  # (used,) indices
    columns: np.ndarray  # (k,) which coefficients it depends on
    jacobian: np.ndarray  # (used, rows, k)
    measured: np.ndarray  # (used, rows)
    residual: np.ndarray  # (used, rows)
    weights: np.ndarray  # (used, rows) inverse variances
    # The jacobian as the equations take it: in self-excited blocks, what is free of feedback.
    regressors: np.ndarray
    looped: np.ndarray  # (used,) bool: the other blocks
    pull: np.ndarray  # (rows, k) of feedback on the gradient of each of those, before the weights

    @property
    def kept(self) -> np.ndarray:
        """Which of its blocks were not rejected as outliers."""
        return self.weights[:, 0] > 0

    def moved(self, step: np.ndarray) -> Channel:
        """The channel after a small step of all the coefficients."""
        own = step[self.columns]
        moved = replace(self, residual=self.residual - self.jacobian @ own)
        informations, gradients = self.block_equations
        vars(moved)["block_equations"] = informations, gradients - informations @ own
        return moved

    @cached_property
    def block_equations(self) -> Equations:
        """Each block's information matrix (used, k, k) and gradient (used, k)."""
        weighted = np.swapaxes(self.regressors, 1, 2) * self.weights[:, None]
        pulls = (self.weights * self.looped[:, None]) @ self.pull
        return weighted @ self.regressors, (weighted @ self.residual[..., None])[..., 0] - pulls

    @cached_property
    def equations(self) -> Equations:
        """Those of all blocks together."""
        informations, gradients = self.block_equations
        return informations.sum(axis=0), gradients.sum(axis=0)

    def of_blocks(self, shares: np.ndarray) -> Equations:
        """Those of the blocks that count by `shares`, (alternatives, used)."""
        informations, gradients = self.block_equations
        summed = shares @ informations.reshape(len(gradients), -1)
        return summed.reshape(-1, *informations.shape[1:]), shares @ gradients


@dataclass(frozen=True)
class Solution:
    """Fitted coefficients, with the linearised problem from which uncertainty follows."""

    coefficients: dict[str, float]
    priors: Priors
    channels: dict[int, Channel]
    frequency_hz: np.ndarray  # of each row
    drift: Drift

    def normal_equations(self, parts: Mapping[int, Equations] | None = None) -> Equations:
        """Information matrix and gradient of the priors and all channels.

        `parts` stand in for some channels' own. They may have a leading axis of alternatives.
        """
        summed = [self._prior_equations]
        for index in self.channels:
            given = (parts or {}).get(index)
            summed.append(self._spread(index, given) if given else self._channel_equations[index])
        # The largest last, so that the alternatives are added only once.
        informations, gradients = zip(*sorted(summed, key=lambda each: each[1].ndim), strict=True)
        return sum(informations[1:], informations[0]), sum(gradients[1:], gradients[0])

    @cached_property
    def _channel_equations(self) -> dict[int, Equations]:
        return {index: self._spread(index, each.equations) for index, each in self.channels.items()}

    def _spread(self, index: int, equations: Equations) -> Equations:
        """A channel's equations, over all coefficients."""
        places = np.eye(len(self.coefficients))[self.channels[index].columns]
        return places.T @ equations[0] @ places, equations[1] @ places

    def step(self, parts: Mapping[int, Equations] | None = None) -> np.ndarray:
        """The Gauss-Newton step of those equations."""
        return solved(*self.normal_equations(parts))

    @cached_property
    def _prior_equations(self) -> Equations:
        means, stds = np.array(list(self.priors.values())).T
        values = np.array(list(self.coefficients.values()))
        strength = _MEAN_STRENGTH_STIFFNESS * np.array(list(map(is_strength, self.coefficients)))
        information = np.diag(stds**-2.0) + np.outer(strength, strength)
        return information, (means - values) / stds**2 - strength * (strength @ values)


def inverse(information: np.ndarray) -> np.ndarray:
    """Invert matrices whose rows differ in scale by many orders of magnitude."""
    balanced, scale = _balanced(information)
    return np.linalg.inv(balanced) * scale * np.swapaxes(scale, -1, -2)


def solved(information: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """`inverse` times the gradient, for a third of the cost."""
    balanced, scale = _balanced(information)
    return (np.linalg.solve(balanced, gradient[..., None] * scale) * scale)[..., 0]


def _balanced(information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    scale = np.diagonal(information, axis1=-2, axis2=-1)[..., None] ** -0.5
    balanced = information * scale * np.swapaxes(scale, -1, -2)
    return balanced + 1e-12 * np.eye(scale.shape[-2]), scale


def solve(
    problem: Problem,
    priors: Priors,
    start: dict[str, float],
    drift: Drift | None = None,
) -> Solution:
    """Fit the coefficients named in `priors`, beginning at `start` or else the prior's mean.

    `drift` is the one that belongs to `start`, if it is known.
    """
    coefficients = {name: start.get(name, mean) for name, (mean, _) in priors.items()}
    names = list(coefficients)
    is_motor = np.array([name in MOTOR_COEFFICIENTS for name in names])
    low, high = np.array([BOUNDS.get(name, (-np.inf, np.inf)) for name in names]).T
    cold, knows_drift = "curve_0" not in start, drift is not None
    drift = drift or no_drift(problem.blocks)
    for iteration in range(_MAX_ITERATIONS):
        # Until the gains are known, residuals say nothing about noise or lag.
        first = cold and iteration == 0
        channels, drift = _linearize(problem, coefficients, drift, not first)
        priors = with_euler_priors(priors, coefficients)
        solution = Solution(coefficients, priors, channels, problem.blocks.frequency_hz, drift)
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
            step[~held] = solved(information[np.ix_(~held, ~held)], gradient[~held])
        lag_step = np.abs(step[is_motor][:2]).max() / (_MAX_LAG_STEP * values[is_motor][:2].sum())
        moved = np.clip(values + step / max(1.0, lag_step), low, high)
        settled = np.abs(step) <= np.maximum(
            np.sqrt(np.diag(covariance)), _SETTLED_SHARE * abs(values)
        )
        coefficients = dict(zip(names, moved.tolist(), strict=True))
        if (iteration or knows_drift) and settled.all():
            # So small a step is linear: no need to evaluate the model again.
            channels = {index: entry.moved(moved - values) for index, entry in channels.items()}
            return replace(solution, coefficients=coefficients, channels=channels)
    return solution


def linearized(problem: Problem, priors: Priors, at: Solution) -> Solution:
    """The problem with more coefficients, about an earlier solution."""
    coefficients = {name: at.coefficients.get(name, mean) for name, (mean, _) in priors.items()}
    channels, drift = _linearize(problem, coefficients, at.drift, True)
    return Solution(coefficients, priors, channels, problem.blocks.frequency_hz, drift)


def _linearize(
    problem: Problem,
    coefficients: dict[str, float],
    drift: Drift,
    robust: bool,
) -> tuple[dict[int, Channel], Drift]:
    dynamics, blocks, excited = problem.dynamics, problem.blocks, problem.excited
    prediction, slopes = dynamics.linearize(coefficients, drift.on_grid(len(dynamics.measured)))
    names = list(coefficients)
    channels = {}
    for index, columns in enumerate(slopes):
        # Calm flight still shows what thrust carries the weight.
        used = np.flatnonzero(blocks.selected[:, 0] if index == THRUST else excited[:, index])
        if not len(used):
            continue
        fitted = [name for name in names if name in columns]
        measured = dynamics.measured[:, index]
        signals = [measured, measured - prediction[:, index], *(columns[name] for name in fitted)]
        series = np.array(signals, np.float32)
        projected = blocks.project(series.T, used)
        if index == THRUST:
            drift, projected[:, 0] = remove_drift(dynamics.grid, drift, projected[:, 0])
        measured, residual = projected[..., 0].copy(), projected[..., 1].copy()
        weights, trust = row_weights(
            blocks,
            measured,
            residual,
            excited[used, index],
            problem.excitation.background[index],
            index == THRUST,
            robust,
        )
        slope = projected[:, 0, 2 + fitted.index("curve_1")] if index == THRUST else None
        projected[:, 0] = discount_means(projected[:, 0], weights[:, 0], trust * robust, slope)
        residual = projected[..., 1].copy()
        positions = np.array([names.index(name) for name in fitted])
        jacobian = np.ascontiguousarray(projected[..., 2:])
        pull, in_loop = np.zeros(jacobian.shape[1:]), looped_columns(index, fitted)
        regressors, looped = jacobian, np.ones(len(used), dtype=bool)
        if robust and (instrument := problem.excitation.instruments.get(index)):
            regressors = instrumented(jacobian, in_loop, weights, instrument)
            looped = ~instrument.present
        if robust and looped.any() and (calm := problem.excitation.calm[:, index]).any():
            in_calm = blocks.project(series[[1, *(2 + place for place in in_loop)]].T, calm)
            pull = feedback_pull(projected[..., 1:], in_calm, in_loop, weights, blocks)
        found = (jacobian, measured, residual, weights, regressors, looped, pull)
        channels[index] = Channel(used, positions, *found)
    return channels, drift
