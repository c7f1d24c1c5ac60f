"""Score a saved model on a flight."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from quad_sysid.errors import NoFlightError, ResultError
from quad_sysid.estimation.dynamics import AXES, CURVE_COEFFICIENTS, Dynamics, yaw_lever_m
from quad_sysid.estimation.evidence import gather_evidence
from quad_sysid.estimation.grid import align
from quad_sysid.flight import Flight, Windows
from quad_sysid.model import CHANNELS, Model

# The fitted terms beyond the named parameters; docs/result.md gives their equations.
TERM_UNITS = {
    **{f"{axis}_damping": "1/s" for axis in AXES},
    **{f"{axis}_gyroscopic": "1" for axis in AXES},
    "heave_damping": "1/s",
    "roll_drag": "1/m",
    "pitch_drag": "1/m",
    "yaw_collective": "1/(kg m)",
    "yaw_rotor_acceleration": "rad/s",
    **{f"imu_offset_{axis}": "m" for axis in "xyz"},
}
_HORIZONS_S = (0.05, 0.1, 0.25, 0.5)


def scores(channel: int, measured: np.ndarray, residual: np.ndarray) -> dict[str, Any]:
    """R^2 and RMSE within the fitted band, from projected blocks (blocks, rows)."""
    variance = (measured**2).sum(axis=1).mean() - measured[:, 0].mean() ** 2
    error = (residual**2).sum(axis=1).mean()
    unit = "rad/s^2" if channel else "N"
    return {"r2": float(1 - error / max(variance, 1e-30)), "rmse": float(error**0.5), "unit": unit}


def validate(
    model: Model, flights: Sequence[Flight], windows: Windows | None = None
) -> dict[str, Any]:
    """One-step scores by channel, and multi-step body-rate errors beside holding the last rate.

    Channels that the model has no values for, or the flight no manoeuvre in, get no score.
    Uncertain values are scored too: that is how a person finds out about them.

    Raises:
        ResultError: the model has no thrust curve or no motor lag.
        NoFlightError: the logs hold no flight.
    """
    vehicle = model.vehicle
    coefficients = model_coefficients(model)
    factors = [*(flight.thrust_model_factor for flight in flights), vehicle.thrust_model_factor, 0]
    factor = next(factor for factor in factors if factor is not None)
    # The paper's time constant contains the sensors' lags.
    grid = align(flights, len(vehicle.rotors), factor, remove_sensor_lags=model.method != "paper")
    evidence = gather_evidence(grid, windows)
    blocks = evidence.blocks
    if not len(blocks.samples):
        raise NoFlightError(f"{', '.join(grid.log_names)}: too little flight. Use a longer one.")
    excited = evidence.excitation.excited
    excited[:, 0] = blocks.selected[:, 0]
    dynamics = Dynamics(grid, vehicle, flying=evidence.flying)
    prediction = dynamics.predict(coefficients)
    measured = blocks.project(dynamics.measured)
    residual = measured - blocks.project(prediction)
    modelled = [True] + [f"{axis}_gain" in coefficients for axis in AXES]
    channels = {
        name: scores(index, measured[chosen, :, index], residual[chosen, :, index])
        for index, (name, chosen) in enumerate(zip(CHANNELS, excited.T, strict=True))
        if modelled[index] and chosen.any()
    }
    moving = excited[:, 1:].any(axis=1)
    starts = np.unique(blocks.samples[moving if moving.any() else slice(None), :64:8])
    rates = _rate_prediction(dynamics, coefficients, prediction[:, 1:], starts)
    return {"channels": channels, "rate_prediction": rates}


def model_coefficients(model: Model) -> dict[str, float]:
    """The coefficients that a result's values stand for."""
    values = {name: p.value for name, p in model.parameters.items() if p.value is not None}
    time_constant_s = values.get("motor_time_constant", values.get("motor_lag"))
    if "thrust_curve" not in values or time_constant_s is None:
        raise ResultError(
            "the result has no thrust curve or no motor lag, so it predicts nothing. Identify a "
            "flight with throttle, roll and pitch manoeuvres first."
        )
    coefficients = dict(zip(CURVE_COEFFICIENTS, values["thrust_curve"], strict=True))
    coefficients["time_constant"] = time_constant_s
    coefficients["dead_time"] = values.get("motor_dead_time", 0.0)
    if "motor_time_constant_rising" in values and "motor_time_constant_falling" in values:
        rising, falling = (values[f"motor_time_constant_{edge}"] for edge in ("rising", "falling"))
        coefficients["time_constant"] = 2 * rising * falling / (rising + falling)
        coefficients["asymmetry"] = (falling - rising) / (rising + falling)
    for index, strength in enumerate(values.get("motor_strength", [])):
        coefficients[f"strength_{index}"] = strength - 1
    forward_m, right_m = values.get("center_of_mass", (0.0, 0.0))
    for axis, name, offset_m in (
        ("roll", "inertia_xx", right_m),
        ("pitch", "inertia_yy", -forward_m),
        ("yaw", "yaw_ratio", 0.0),
    ):
        if values.get(name):
            coefficients[f"{axis}_gain"] = 1 / values[name]
            coefficients[f"{axis}_collective"] = offset_m / values[name]
    if all(values.get(f"inertia_{axes}") for axes in ("xx", "yy", "zz")):
        xx, yy, zz = (values[f"inertia_{axes}"] for axes in ("xx", "yy", "zz"))
        coefficients["roll_gyroscopic"] = (yy - zz) / xx
        coefficients["pitch_gyroscopic"] = (zz - xx) / yy
        coefficients["yaw_gyroscopic"] = (xx - yy) / zz
        if "yaw_gain" in coefficients:
            coefficients["yaw_gain"] += yaw_lever_m(model.vehicle) / zz
    terms = model.details.get("terms", {})
    return coefficients | {name: terms[name]["value"] for name in TERM_UNITS if name in terms}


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
            rates + step_s * ((driven[now - 1] + driven[now]) / 2 + from_motion), -99, 99
        )
        if step in horizons:
            errors = np.sqrt(np.mean((measured[now] - [rates, measured[starts]]) ** 2, axis=1))
            model_rmse, hold_rmse = errors.tolist()
            results.append(
                {"horizon_s": horizons[step], "model_rmse": model_rmse, "hold_rmse": hold_rmse}
            )
    return results
