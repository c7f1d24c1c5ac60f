"""Score a saved model on a flight."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from quad_sysid.errors import NoFlightError, ResultError
from quad_sysid.estimation.assessment.scores import scores
from quad_sysid.estimation.fitting.dynamics import Dynamics
from quad_sysid.estimation.fitting.from_model import model_coefficients
from quad_sysid.estimation.fitting.geometry_check import check_geometry
from quad_sysid.estimation.fitting.terms import AXES
from quad_sysid.estimation.prepare import prepare_grid
from quad_sysid.estimation.prepare.blocks import Blocks, as_waves
from quad_sysid.estimation.prepare.grid import align
from quad_sysid.estimation.validation_verdict import verdict
from quad_sysid.flight import Flight, Windows
from quad_sysid.model import CHANNELS, Model
from quad_sysid.physics.matched_set import without_battery
from quad_sysid.px4.unscaled_outputs import for_vehicle
from quad_sysid.quantiles import median
from quad_sysid.usable import as_delivered
from quad_sysid.vehicle import GRAVITY_M_S2

_HORIZONS_S = (0.05, 0.1, 0.25, 0.5)
_SLOW_HZ = 2.0
_START_SPACING = 8  # samples
_MAX_RATE_RAD_S = 99.0  # a model that diverges must still give a finite score


def validate(
    model: Model, flights: Sequence[Flight], windows: Windows | None = None
) -> dict[str, Any]:
    """One-step scores by channel, and multi-step body-rate errors beside holding the last rate.

    Channels that the model has no values for, or the flight no manoeuvre in, get no score.
    Uncertain values are scored too: that is how a person finds out about them. `delivered` has
    the same scores for just what a controller gets, and `verdict` judges those.

    Raises:
        ResultError: the model has no thrust curve or no motor lag.
        NoFlightError: the logs hold no flight.
    """
    vehicle = model.vehicle
    coefficients = model_coefficients(without_battery(model))
    flights = [for_vehicle(flight, vehicle) for flight in flights]
    factors = [*(flight.thrust_model_factor for flight in flights), vehicle.thrust_model_factor, 0]
    factor = next(factor for factor in factors if factor is not None)
    # The paper's time constant contains the sensors' lags.
    grid = align(flights, len(vehicle.rotors), factor, remove_sensor_lags=model.method != "paper")
    data = prepare_grid(grid, windows)
    blocks = data.blocks
    if not len(blocks.samples):
        raise NoFlightError(f"{', '.join(grid.log_names)}: too little flight. Use a longer one.")
    excited = data.excitation.excited
    manoeuvred = [name for name, found in zip(CHANNELS, excited.T, strict=True) if found.any()]
    dynamics = Dynamics(grid, vehicle, flying=data.flying)
    contradiction = check_geometry(dynamics, blocks, excited).message
    excited[:, 0] = blocks.selected[:, 0]
    found = _scores(dynamics, blocks, excited, coefficients)
    try:
        found["delivered"] = _scores(
            dynamics, blocks, excited, model_coefficients(as_delivered(model))
        )
    except ResultError:
        found["delivered"] = {"channels": {}, "rate_prediction": []}
    return found | {
        "verdict": verdict(
            found["delivered"]["channels"], found["channels"], manoeuvred, contradiction
        )
    }


def _scores(
    dynamics: Dynamics, blocks: Blocks, excited: np.ndarray, coefficients: dict[str, float]
) -> dict[str, Any]:
    prediction = dynamics.predict(coefficients)
    measured = blocks.project(dynamics.measured)
    residual = measured - blocks.project(prediction)
    modelled = [True] + [f"{axis}_gain" in coefficients for axis in AXES]
    channels = {}
    for index, (name, chosen) in enumerate(zip(CHANNELS, excited.T, strict=True)):
        if modelled[index] and chosen.any():
            parts = measured[chosen, :, index], residual[chosen, :, index]
            channels[name] = scores(index, *parts) | _response(*parts)
            if name == "thrust":
                channels[name] |= _thrust_errors(*parts, blocks, dynamics.vehicle.mass)
    moving = excited[:, 1:].any(axis=1)
    horizon = round(_HORIZONS_S[-1] / dynamics.grid.step_s)  # must end inside the block
    starts = np.unique(
        blocks.samples[moving if moving.any() else slice(None), :-horizon:_START_SPACING]
    )
    rates = _rate_prediction(dynamics, coefficients, prediction[:, 1:], starts)
    return {"channels": channels, "rate_prediction": rates}


def _thrust_errors(
    measured: np.ndarray, residual: np.ndarray, blocks: Blocks, mass_kg: float
) -> dict[str, float]:
    """The steady error over the thrust, and the RMS of the slow error over the weight."""
    slow_n = np.sqrt((residual[:, blocks.frequency_hz < _SLOW_HZ] ** 2).sum(axis=1).mean())
    return {
        "mean_error": median(residual[:, 0]) / median(measured[:, 0]),
        "slow_error": float(slow_n / (mass_kg * GRAVITY_M_S2)),
    }


def _response(measured: np.ndarray, residual: np.ndarray) -> dict[str, float]:
    """How the measured response departs from the model's, in size and phase together.

    Gusts and noise lower R^2 whatever the model, but they average out of this. The coherence is the
    share of the motion that some response to the model's prediction explains.
    """
    motion, error = as_waves(measured), as_waves(residual)
    predicted = motion - error
    products, powers = (predicted.conj() * error).sum(axis=0), _power(predicted) + 1e-30
    noise = _power(error - products / powers * predicted)
    weights = 1 / (noise + 1e-30)
    return {
        "departure": float(abs(weights @ products) / (weights @ powers)),
        "coherence": float(1 - weights @ noise / (weights @ _power(motion) + 1e-30)),
    }


def _power(waves: np.ndarray) -> np.ndarray:
    return (np.abs(waves) ** 2).sum(axis=0)


def _rate_prediction(
    dynamics: Dynamics, coefficients: dict[str, float], predicted: np.ndarray, starts: np.ndarray
) -> list[dict[str, Any]]:
    """Integrate from many starts at once, feeding the predicted rates back."""
    measured, step_s = dynamics.grid.body_rate, dynamics.grid.step_s
    everywhere = np.arange(len(measured))
    driven = predicted - dynamics.angular_acceleration_at(coefficients, everywhere, measured)
    rates, results = measured[starts], []
    horizons = {round(horizon_s / step_s): horizon_s for horizon_s in _HORIZONS_S}
    for step in range(1, max(horizons) + 1):
        now = starts + step
        from_motion = dynamics.angular_acceleration_at(coefficients, now, rates)
        rates = np.clip(
            rates + step_s * ((driven[now - 1] + driven[now]) / 2 + from_motion),
            -_MAX_RATE_RAD_S,
            _MAX_RATE_RAD_S,
        )
        if step in horizons:
            errors = np.sqrt(np.mean((measured[now] - [rates, measured[starts]]) ** 2, axis=1))
            model_rmse, hold_rmse = errors.tolist()
            results.append(
                {"horizon_s": horizons[step], "model_rmse": model_rmse, "hold_rmse": hold_rmse}
            )
    return results
