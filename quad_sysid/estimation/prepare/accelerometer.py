"""An accelerometer that vibration has shifted, as its mean in flight shows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from quad_sysid.estimation.prepare import PreparedData
from quad_sysid.physics.filters import derivative
from quad_sysid.quantiles import median
from quad_sysid.vehicle import GRAVITY_M_S2

_MIN_ERROR = 0.02  # of the thrust; the hover command's deviation covers less
_MIN_BLOCKS = 8
_CLEAR_DEVIATIONS = 4.0
_MAX_SINK_M_S = 6.0  # no vehicle gains more downward speed over a whole flight


def with_true_mean_force(data: PreparedData) -> tuple[PreparedData, str]:
    """The data with its z acceleration rescaled to what the motion proves, and a warning if so."""
    error = _error_by_odometry(data)
    if error is None:
        error = _error_by_weight(data)
    if abs(error) < _MIN_ERROR:
        return data, ""
    force = np.asfortranarray(data.grid.specific_force / [1.0, 1.0, 1 + error])
    warning = (
        f"The accelerometer has an offset of {-error * GRAVITY_M_S2:+.1f} m/s^2 in z during "
        "flight, which was taken out. Vibration does that: balance the propellers, check the "
        "autopilot's mount, and calibrate the accelerometer."
    )
    grid = replace(data.grid, specific_force=force)
    return replace(data, grid=grid, force_correction=abs(error)), warning


def _error_by_odometry(data: PreparedData) -> float | None:
    """The share by which it reads more lift than the change of vertical speed needs."""
    grid, blocks, side = data.grid, data.blocks, data.grid.side
    if side.velocity is None or side.to_world is None:
        return None
    down = side.to_world[:, 2]
    needed_m_s2 = derivative((down * side.velocity).sum(axis=1), grid.step_s) - GRAVITY_M_S2
    excess = (needed_m_s2 - (down * grid.specific_force).sum(axis=1)) / GRAVITY_M_S2
    errors = excess[blocks.samples] @ blocks.projection[0]
    errors = errors[np.isfinite(errors)]
    # An attitude in another frame than the IMU's proves nothing.
    if len(errors) < _MIN_BLOCKS or abs(error := median(errors)) > 0.3:
        return None
    scatter = 2 * median(np.abs(errors - error)) / np.sqrt(len(errors))
    return error if abs(error) > _CLEAR_DEVIATIONS * scatter else 0.0


def _error_by_weight(data: PreparedData) -> float:
    """Turns add to the mean force, but nothing takes from it for long: so only too little shows."""
    grid = data.grid
    if len(data.blocks.samples) < _MIN_BLOCKS:
        return 0.0
    means = data.blocks.project(grid.specific_force)[:, 0]
    error = float(np.linalg.norm(means, axis=1).mean()) / GRAVITY_M_S2 - 1
    # Each stretch of flight may end faster than it began.
    stretches = 1 + np.count_nonzero(np.diff(data.flying.astype(int))[1:] > 0) // 2
    duration_s = data.flying.sum() * grid.step_s
    return error if -error * GRAVITY_M_S2 * duration_s > _MAX_SINK_M_S * stretches else 0.0
