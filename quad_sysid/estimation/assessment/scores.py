"""How well a model predicts each channel."""

from __future__ import annotations

from typing import Any

import numpy as np

from quad_sysid.estimation.fitting import Fitted
from quad_sysid.model import CHANNELS


def scores(channel: int, measured: np.ndarray, residual: np.ndarray) -> dict[str, Any]:
    """R^2 and RMSE within the fitted band, from projected blocks (blocks, rows)."""
    variance = (measured**2).sum(axis=1).mean() - measured[:, 0].mean() ** 2
    error = (residual**2).sum(axis=1).mean()
    unit = "rad/s^2" if channel else "N"
    return {"r2": float(1 - error / max(variance, 1e-30)), "rmse": float(error**0.5), "unit": unit}


def held_out_scores(fitted: Fitted) -> dict[str, dict[str, Any]]:
    """The result's `validation`. The drift has seen every block, so it may not help here."""
    dynamics, solution = fitted.problem.dynamics, fitted.solution
    errors = dynamics.measured - dynamics.predict(solution.coefficients)
    without_drift, found = fitted.data.blocks.project(errors), {}
    for index, channel in solution.channels.items():
        if fitted.problem.excited[:, index].any():
            residual = without_drift[channel.blocks, :, index]
            residual = (residual + fitted.held_out.residuals[index] - channel.residual)[
                channel.kept
            ]
            found[CHANNELS[index]] = scores(index, channel.measured[channel.kept], residual)
    return found
