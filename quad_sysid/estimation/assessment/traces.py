"""The default fit sample by sample, for plots."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import gaussian_filter1d

from quad_sysid.estimation.assessment.response import measure_response
from quad_sysid.estimation.fit import FrequencyResponse, Traces
from quad_sysid.estimation.fitting import Fitted
from quad_sysid.estimation.fitting.dynamics import Dynamics
from quad_sysid.estimation.fitting.solver import Solution, inverse
from quad_sysid.estimation.fitting.terms import (
    CURVE_COEFFICIENTS,
    TERMS,
    THRUST,
    TIME_CONSTANT_RANGE_S,
    motor_of,
)
from quad_sysid.estimation.prepare.blocks import Blocks, band_limit_hz

_HALVING_WIDTH = 0.19  # a Gaussian's sigma, in cycles of the frequency that it halves
_DRIVEN_BY_MOTORS = {term.name for term in TERMS if not term.of_motion}


def build_traces(fitted: Fitted) -> Traces:
    """Measured and predicted signals, all smoothed alike to the fitted band."""
    dynamics, blocks, solution = fitted.problem.dynamics, fitted.data.blocks, fitted.solution
    grid, coefficients, held_out = dynamics.grid, solution.coefficients, fitted.held_out
    length = len(grid.time_s)

    def smooth(values: np.ndarray) -> np.ndarray:
        return gaussian_filter1d(values, _HALVING_WIDTH / band_limit_hz(grid) / grid.step_s, axis=0)

    signals = dynamics.motor_signals(coefficients)
    prediction, slopes = dynamics.linearize(coefficients)
    predicted, unseen = np.full((2, length, 4), np.nan)
    used = np.zeros((length, 4), dtype=bool)
    names = list(coefficients)
    for index, channel in solution.channels.items():
        used[:, index] = blocks.covered(channel.blocks[channel.kept], length)
        predicted[:, index] = smooth(prediction[:, index])
        jacobian = np.column_stack([slopes[index][names[column]] for column in channel.columns])
        changes = smooth(jacobian @ held_out.shifts[:, channel.columns].T)
        for fold, change in enumerate(changes.T):
            chosen = channel.blocks[channel.kept & (held_out.folds[index] == fold)]
            inside = blocks.covered(chosen, length)
            unseen[inside, index] = (predicted[:, index] + change)[inside]
    torque = dynamics.rotor_thrusts_n(coefficients, signals) @ dynamics.mix[:, 1:]
    sweep_s = np.geomspace(*TIME_CONSTANT_RANGE_S, 30)
    error = np.array([_profile_error(dynamics, blocks, solution, value) for value in sweep_s])
    shown = grid.valid
    return Traces(
        log_index=grid.log_index[shown],
        time_s=grid.time_s[shown],
        used=used[shown],
        unlagged_signals=grid.signals[shown],
        signals=signals[shown],
        measured=smooth(dynamics.measured)[shown],
        predicted=predicted[shown],
        held_out=unseen[shown],
        torque=smooth(torque)[shown],
        sweep_time_constants_s=sweep_s,
        sweep_error=error / error.min(),
        responses={
            index: _frequency_response(solution, index)
            for index in solution.channels
            if fitted.problem.excited[:, index].any()
        },
    )


def _frequency_response(solution: Solution, index: int) -> FrequencyResponse:
    found = measure_response(solution, index)
    modelled = motor_of(solution.coefficients).response(2j * np.pi * found.frequency_hz)
    measured, noise = modelled * (1 + found.departure), np.abs(modelled) * found.noise
    return FrequencyResponse(found.frequency_hz, modelled, measured, noise, found.coherence)


def _profile_error(
    dynamics: Dynamics, blocks: Blocks, solution: Solution, time_constant_s: float
) -> float:
    """Weighted RMS residual at another time constant, with each channel's gains refitted."""
    prediction, slopes = dynamics.linearize(
        solution.coefficients | {"time_constant": time_constant_s}
    )
    total = 1e-30
    for index, channel in solution.channels.items():
        linear = [
            column
            for name, column in slopes[index].items()
            if name in _DRIVEN_BY_MOTORS or (index == THRUST and name in CURVE_COEFFICIENTS)
        ]
        columns = np.column_stack([dynamics.measured[:, index] - prediction[:, index], *linear])
        rows = blocks.project(columns, channel.blocks) * np.sqrt(channel.weights)[..., None]
        rows = rows.reshape(-1, columns.shape[1])
        gram = rows.T @ rows + 1e-30 * np.eye(columns.shape[1])
        total += 1 / inverse(gram)[0, 0]
    return float(np.sqrt(total))
