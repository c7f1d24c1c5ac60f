"""The method of Eschmann, Albani and Loianno (2024), with its errata mended."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from quad_sysid.errors import NoFlightError
from quad_sysid.estimation.fit import Fit, Traces
from quad_sysid.estimation.prepare import PreparedData
from quad_sysid.estimation.prepare.grid import Grid
from quad_sysid.estimation.prepare.unfiltered import resampled_unfiltered
from quad_sysid.flight import Flight
from quad_sysid.model import (
    ASSUMED,
    IDENTIFIED,
    UNCERTAIN,
    UNIDENTIFIED,
    UNITS,
    Model,
    Parameter,
    thrust_range,
)
from quad_sysid.physics.motor import Motor
from quad_sysid.physics.rigid_body import Inertia
from quad_sysid.physics.thrust_curve import ThrustCurve
from quad_sysid.vehicle import GRAVITY_M_S2, Vehicle, command_from_signal

_SWEEP_S = np.geomspace(0.001, 0.5, 16)  # the paper's range of time constants
_REFINING_WIDTHS = (0.3, 0.05)  # of two parabolas, in the logarithm of the time constant
_MIN_CHANNEL_S = 0.5  # of data, for each fit
HOVER_PERCENTILE = 5
_MAX_DISAGREEMENT = 0.1  # relative, with the default method; a larger one withdraws a value


def fit_paper_method(flights: Sequence[Flight], data: PreparedData, reference: Model) -> Fit:
    """Sweep T_m on thrust, then fit the inertias on unfiltered differences.

    `reference` is the default method's model of the same data, which decides the statuses.
    """
    vehicle = reference.vehicle
    factor = vehicle.thrust_model_factor or 0.0
    grid, used = resampled_unfiltered(flights, data, factor)
    if used.sum(axis=0).min() * grid.step_s < _MIN_CHANNEL_S:
        raise NoFlightError(f"{', '.join(grid.log_names)}: too little flight. Use a longer one.")
    upward = -vehicle.axes_frd[:, 2]
    thrust_n = -vehicle.mass * grid.specific_force[:, 2]
    target_n = thrust_n[used[:, 0]]
    needed = slice(0, np.flatnonzero(used[:, 0])[-1] + 1)

    def powers(signals: np.ndarray) -> np.ndarray:
        constant = np.full(len(signals), upward.sum())
        return np.column_stack([constant, signals @ upward, signals**2 @ upward])

    def rmse_n(time_constant_s: float) -> float:
        lagged = Motor(time_constant_s).follow(grid.signals[needed], grid.step_s)
        design = powers(lagged[used[needed, 0]])
        return float(np.sqrt(np.mean((design @ _solve(design, target_n) - target_n) ** 2)))

    sweep = np.array([rmse_n(value) for value in _SWEEP_S])
    time_constant_s = _refined_minimum_s(rmse_n, _SWEEP_S[np.argmin(sweep)])
    signals = Motor(time_constant_s).follow(grid.signals, grid.step_s)
    seen = signals[used[:, 0]]
    curve = _solve(powers(seen), target_n)
    thrusts_n = ThrustCurve(*curve).thrust_n(signals)

    acceleration = np.gradient(grid.body_rate, grid.step_s, axis=0)
    torque = thrusts_n @ vehicle.lever_arms_frd_m
    torque[:, 2] = thrusts_n @ vehicle.torque_directions_frd[:, 2]
    cross, acceleration_power, torque_power = (
        (product * used[:, 1:]).sum(axis=0) + 1e-300
        for product in (acceleration * torque, acceleration**2, torque**2)
    )
    direct, reciprocal = cross / acceleration_power, torque_power / cross
    inertia_zz = Inertia.with_assumed_yaw(*direct[:2]).zz

    hover_signal = ThrustCurve(*curve).hover_signal(vehicle, near=seen.mean())
    hovering = seen[near_hover(target_n, vehicle.mass)]
    values = {
        "motor_time_constant": time_constant_s,
        "motor_lag": time_constant_s,
        "thrust_curve": curve,
        "hover_command": command_from_signal(hover_signal, factor),
        "inertia_xx": direct[0],
        "inertia_yy": direct[1],
        "inertia_zz": inertia_zz,
        "yaw_ratio": reciprocal[2],
        "torque_coefficient": inertia_zz / reciprocal[2],
    }
    per_motor = (seen[:, :, None] ** np.arange(3) * upward[:, None]).reshape(len(seen), -1)
    signal_range = np.percentile(seen, [1, 99])
    details = {
        **{key: reference.details[key] for key in ("excitation", "advice", "data")},
        "thrust_range": thrust_range(signal_range, vehicle),
        "paper": {
            "thrust_curve_per_motor": _solve(per_motor, target_n).reshape(-1, 3).tolist(),
            "thrust_curve_quadratic": float(_solve(powers(seen)[:, 2:], target_n)[0]),
            "hover_command_observed": float(command_from_signal(np.median(hovering), factor)),
            "inertia_reciprocal": None if vehicle.placeholder_geometry else reciprocal[:2].tolist(),
            "full_system": _full_system(grid, vehicle, thrusts_n, acceleration, used),
        },
    }
    parameters = _judge(values, reference, np.linspace(signal_range[0], signal_range[1], 9))
    model = Model("paper", vehicle, parameters, reference.warnings, details)

    @cache
    def traces() -> Traces:
        gains = 1 / np.append(direct[:2], reciprocal[2])
        predicted = np.column_stack([thrusts_n @ upward, torque * gains])
        measured = np.column_stack([thrust_n, acceleration])
        columns = (grid.log_index, grid.time_s, used, grid.signals, signals, measured, predicted)
        shown = [column[grid.valid] for column in (*columns, predicted * np.nan, torque)]
        return Traces(*shown, _SWEEP_S, sweep / sweep.min())  # type: ignore[call-arg]

    return Fit(model, traces)


def _refined_minimum_s(error: Callable[[float], float], best_s: float) -> float:
    """Move to the vertex of ever narrower parabolas, on a logarithmic axis."""
    for width in _REFINING_WIDTHS:
        below, at, above = (error(best_s * np.exp(step)) for step in (-width, 0, width))
        vertex = (below - above) / max(2 * (below - 2 * at + above), 1e-300)
        best_s *= np.exp(width * np.clip(vertex, -1, 1))
    return float(np.clip(best_s, _SWEEP_S[0], _SWEEP_S[-1]))


def near_hover(thrust_n: np.ndarray, mass_kg: float) -> np.ndarray:
    """The `HOVER_PERCENTILE` of samples whose thrust is nearest to the weight, as a mask."""
    imbalance_n = np.abs(thrust_n - mass_kg * GRAVITY_M_S2)
    return imbalance_n <= np.percentile(imbalance_n, HOVER_PERCENTILE)


def _solve(design: np.ndarray, target: np.ndarray) -> np.ndarray:
    return np.linalg.lstsq(design.T @ design, design.T @ target, rcond=1e-13)[0]


def _full_system(
    grid: Grid, vehicle: Vehicle, thrusts_n: np.ndarray, acceleration: np.ndarray, used: np.ndarray
) -> dict[str, list[float]] | None:
    """[A_J, A_K] x = b: all three inertias and a torque coefficient for each rotor."""
    if vehicle.placeholder_geometry:
        return None
    rows = used[:, 1:].any(axis=1)
    p, q, r = grid.body_rate[rows].T
    dp, dq, dr = acceleration[rows].T
    inertia_part = np.array([[dp, -q * r, q * r], [p * r, dq, -p * r], [-p * q, p * q, dr]])
    torque_part = -thrusts_n[rows, None, :] * vehicle.torque_directions_frd.T
    design = np.concatenate([inertia_part.transpose(2, 0, 1), torque_part], axis=2)
    design = design.reshape(-1, design.shape[2])
    scale = np.linalg.norm(design, axis=0) + 1e-300
    solution = _solve(design / scale, (thrusts_n[rows] @ vehicle.lever_arms_frd_m).ravel()) / scale
    return {"inertia": solution[:3].tolist(), "torque_coefficients": solution[3:].tolist()}


def _judge(values: dict, reference: Model, signals: np.ndarray) -> dict[str, Parameter]:
    """The paper gives no uncertainty, so trust only what the default method confirms."""
    parameters = {}
    for name, unit in UNITS.items():
        checked = reference.parameters[name]
        value = np.asarray(values.get(name, np.nan))
        placeholder = reference.vehicle.placeholder_geometry and checked.value is None
        if placeholder or not np.isfinite(value).all() or (value.ndim == 0 and value <= 0):
            reason = (
                checked.reason or f"The paper's method gives no {name}. Use the default method."
            )
            parameters[name] = Parameter(None, None, unit, UNIDENTIFIED, reason)
            continue
        judged = replace(checked, value=value.tolist(), std=None)
        if not checked.usable:
            judged = replace(judged, status=UNCERTAIN)
        else:
            ours, theirs = (
                ThrustCurve(*entry).thrust_n(signals) if name == "thrust_curve" else entry
                for entry in (value, checked.value)
            )
            if (gap := np.abs(ours / theirs - 1).max()) > _MAX_DISAGREEMENT:
                reason = f"The default method's {name} is {gap:.0%} away. Use that method."
                judged = replace(judged, status=UNCERTAIN, reason=reason)
            elif name == "inertia_zz" and judged.status == IDENTIFIED:
                judged = replace(judged, status=ASSUMED, reason="Taken from the 1.832 ratio.")
        parameters[name] = judged
    inertia_zz = parameters["inertia_zz"]
    if parameters["torque_coefficient"].status == IDENTIFIED:
        parameters["torque_coefficient"] = replace(
            parameters["torque_coefficient"], status=inertia_zz.status, reason=inertia_zz.reason
        )
    for source in (inertia_zz, parameters["yaw_ratio"]):
        if source.value is None:
            parameters["torque_coefficient"] = replace(source, unit=UNITS["torque_coefficient"])
    # No dead time is a sound assumption only beside a time constant that holds the whole lag.
    lag = parameters["motor_lag"]
    reason = f"The paper assumes none, and puts the whole lag in T_m. {lag.reason or ''}".strip()
    status = ASSUMED if lag.usable and parameters["motor_time_constant"].usable else UNCERTAIN
    parameters["motor_dead_time"] = Parameter(0.0, None, "s", status, reason)
    return parameters
