"""How well a model predicts each channel."""

from __future__ import annotations

from typing import Any

import numpy as np

from quad_sysid.estimation.fitting import Fitted
from quad_sysid.estimation.fitting.from_model import model_coefficients
from quad_sysid.estimation.fitting.terms import Coefficients
from quad_sysid.model import CHANNELS, Model
from quad_sysid.usable import as_delivered


def scores(channel: int, measured: np.ndarray, residual: np.ndarray) -> dict[str, Any]:
    """R^2 and RMSE within the fitted band, from projected blocks (blocks, rows)."""
    variance = (measured**2).sum(axis=1).mean() - measured[:, 0].mean() ** 2
    error = (residual**2).sum(axis=1).mean()
    unit = "rad/s^2" if channel else "N"
    return {"r2": float(1 - error / max(variance, 1e-30)), "rmse": float(error**0.5), "unit": unit}


def held_out_scores(
    fitted: Fitted, coefficients: Coefficients | None = None
) -> dict[str, dict[str, Any]]:
    """The result's `validation`, or the same for other coefficients near the solution's.

    The drift has seen every block, so it may not help here.
    """
    dynamics, solution = fitted.problem.dynamics, fitted.solution
    errors = dynamics.measured - dynamics.predict(coefficients or solution.coefficients)
    without_drift, found = fitted.data.blocks.project(errors), {}
    for index, channel in solution.channels.items():
        if fitted.problem.excited[:, index].any():
            unseen = fitted.held_out.residuals[index] - channel.residual
            residual = (without_drift[channel.blocks, :, index] + unseen)[channel.kept]
            found[CHANNELS[index]] = scores(index, channel.measured[channel.kept], residual)
    return found


def delivered_scores(fitted: Fitted, model: Model) -> dict[str, dict[str, Any]]:
    """The held-out scores of just what a controller gets, in the channels that it gets."""
    delivered = as_delivered(model)
    if not (
        delivered.parameters["thrust_curve"].usable and delivered.parameters["motor_lag"].usable
    ):
        return {}
    coefficients = model_coefficients(delivered, fitted.problem.dynamics.curve_center)
    found = held_out_scores(fitted, coefficients)
    return {
        name: entry
        for name, entry in found.items()
        if name == "thrust" or f"{name}_gain" in coefficients
    }
