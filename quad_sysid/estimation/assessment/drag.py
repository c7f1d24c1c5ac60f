"""Drag: the sideways specific force that airspeed causes."""

from __future__ import annotations

import numpy as np

from quad_sysid.estimation.assessment.status import judged, unidentified
from quad_sysid.estimation.prepare import PreparedData
from quad_sysid.model import Parameter

_MAX_HZ = 1.6  # faster force is mostly the IMU's lever arm and vibration
_MIN_BLOCKS = 6
_MIN_SPEED_M_S = 0.25  # RMS about the mean; with less, the velocity only answers gusts
_GROUPS = 8
_MAX_RELATIVE_STD = 0.075
_FLOOR = 0.02  # relative: drag also depends on rotor speed, and not only linearly on airspeed
# Errors in the velocity shrink the value, by up to the ratio of unexplained to explained force.
_BIAS_PER_ERROR_RATIO, _MAX_UNEXPLAINED = 0.6, 0.5
_PRIOR_WEIGHT = 1e-6  # keeps wind and bias apart where the heading never changes
_REMEDY = "Fly back and forth at 2 m/s or more, in steady air."


def drag(data: PreparedData) -> Parameter:
    """From force = -drag (velocity - wind) + bias, in the rotor plane, with a wind for each log."""
    grid, blocks, side = data.grid, data.blocks, data.grid.side
    if side.velocity is None or side.to_world is None:
        return unidentified(
            "drag",
            "It needs velocity and attitude: vehicle_local_position and vehicle_attitude in a "
            "ULog, vehicle_odometry on the bridge, or a position estimate over MAVLink.",
        )
    known = np.isfinite(side.velocity).all(axis=1)
    chosen = np.flatnonzero(known[blocks.samples].all(axis=1) & blocks.selected[:, 0])
    if len(chosen) < _MIN_BLOCKS:
        return unidentified("drag", f"Too little flight has a velocity. {_REMEDY}")
    logs = grid.log_index[blocks.samples[chosen, 0]]
    by_axis, noise = [], 0.0
    slow = blocks.frequency_hz < _MAX_HZ
    for axis in (0, 1):
        columns = [
            grid.specific_force[:, axis],
            -side.velocity[:, axis],
            *side.to_world[:, :2, axis].T,
        ]
        columns += [np.full(len(known), 1.0 * (axis == index)) for index in (0, 1)]
        projected = blocks.project(np.nan_to_num(columns).T, chosen)
        by_axis.append(projected[:, slow])
        noise += blocks.noise_power(projected[..., 0]) * slow.sum() * len(chosen)
    rows = np.concatenate(by_axis, axis=1)
    # For each block: products of force and velocity, after its log's wind and bias are taken out.
    products = np.zeros((len(chosen), 2, 2))
    for log in np.unique(logs):
        wanted, nuisance = np.split(rows[logs == log].reshape(-1, 6), [2], axis=1)
        gram = nuisance.T @ nuisance + _PRIOR_WEIGHT * np.eye(4)
        rest = (wanted - nuisance @ np.linalg.solve(gram, nuisance.T @ wanted)).reshape(
            -1, rows.shape[1], 2
        )
        products[logs == log] = rest.swapaxes(1, 2) @ rest
    total = products.sum(axis=0)
    if total[1, 1] / len(chosen) < _MIN_SPEED_M_S**2 or total[0, 1] <= 0:
        return unidentified("drag", f"The speed changed too little. {_REMEDY}")
    value = total[0, 1] / total[1, 1]
    others = total - np.array(
        [part.sum(axis=0) for part in np.array_split(products, min(_GROUPS, len(chosen) // 2))]
    )
    scatter = np.std(others[:, 0, 1] / others[:, 1, 1]) * np.sqrt(len(others) - 1)
    # The accelerometer's own noise scatters the value, but does not shrink it.
    explained = value * total[0, 1]
    unexplained = 1 - explained / max(total[0, 0] - noise, explained)
    if unexplained > _MAX_UNEXPLAINED:
        return unidentified("drag", f"Gusts or errors in the velocity hide it. {_REMEDY}")
    bias = _BIAS_PER_ERROR_RATIO * unexplained / (1 - unexplained)
    std = np.hypot(scatter, value * np.hypot(_FLOOR, bias))
    return judged("drag", value, std, std <= _MAX_RELATIVE_STD * value, "", _REMEDY)
