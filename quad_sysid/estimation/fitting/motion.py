"""What the IMU measured, in the forms that the model's equations need."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from quad_sysid.estimation.prepare.grid import Grid
from quad_sysid.physics.filters import derivative, recursive_filter
from quad_sysid.physics.rigid_body import arm_length_m, rotor_mix
from quad_sysid.vehicle import GRAVITY_M_S2, Vehicle

_CLIMB_LEAK_1_S = 0.25  # banked turns and accelerometer bias must not add up to a climb
_DRAG_SMOOTHING_S = 0.08  # airspeed changes no faster
_VIBRATION_SMOOTHING_S = 0.02


@dataclass(frozen=True)
class Motion:
    """The measured signals that further terms multiply. Each has a row for each sample."""

    body_rate: np.ndarray  # (n, 3) rad/s
    angular_acceleration: np.ndarray  # (n, 3) rad/s^2
    drag_m_s2: np.ndarray  # (n, 2) slow specific force in x and y at the centre of mass
    climb_m_s: np.ndarray  # (n,) from the accelerometer, and so without its slow part
    # From odometry, and 0 without it.
    climb_error_m_s: np.ndarray  # (n,) the speed along the body's up axis, less `climb_m_s`
    lean: np.ndarray  # (n, 2) the north and east parts of that axis

    def at(self, samples: np.ndarray, body_rate: np.ndarray) -> Motion:
        """These samples, had the body turned at other rates."""
        rest = (
            self.angular_acceleration,
            self.drag_m_s2,
            self.climb_m_s,
            self.climb_error_m_s,
            self.lean,
        )
        return Motion(body_rate, *(values[samples] for values in rest))


def measurements(grid: Grid, mass_kg: float) -> np.ndarray:
    """Thrust in N and the three angular accelerations in rad/s^2, (n, 4)."""
    angular = derivative(grid.body_rate, grid.step_s)
    return np.array([-mass_kg * grid.specific_force[:, 2], *angular.T]).T


def measure_motion(
    grid: Grid, vehicle: Vehicle, angular_acceleration: np.ndarray, flying: np.ndarray
) -> Motion:
    """`flying` marks the samples that may place the IMU."""
    drag_m_s2 = _lateral_drag_m_s2(grid, vehicle, angular_acceleration, flying)
    climb_m_s, side = _climb_m_s(grid), grid.side
    error_m_s, lean = np.zeros_like(climb_m_s), np.zeros_like(drag_m_s2)
    if side.velocity is not None and side.to_world is not None:
        error_m_s = np.nan_to_num(-side.velocity[:, 2] - climb_m_s)
        lean = np.nan_to_num(-side.to_world[:, :2, 2])
    return Motion(grid.body_rate, angular_acceleration, drag_m_s2, climb_m_s, error_m_s, lean)


def _lateral_drag_m_s2(
    grid: Grid, vehicle: Vehicle, angular_acceleration: np.ndarray, flying: np.ndarray
) -> np.ndarray:
    """An IMU above or below the centre of mass also feels the angular acceleration.

    That part is taken out, as a regressor that contains the measurement would bias the inertia.
    Only commanded turning may place the IMU: a gust's drag turns the vehicle too, and would pass
    for a depth.
    """
    roll, pitch, _ = angular_acceleration.T
    _, roll_torque, pitch_torque, _ = (grid.signals @ rotor_mix(vehicle)).T
    series = np.array([*grid.specific_force.T[:2], pitch, -roll, pitch_torque, roll_torque])
    slow = gaussian_filter1d(series, _DRAG_SMOOTHING_S / grid.step_s, truncate=3)
    fast = gaussian_filter1d(series, _VIBRATION_SMOOTHING_S / grid.step_s) - slow
    force, turning, torque = np.split(fast, 3)
    # The torque and its rate together follow the turning at any motor lag.
    commanded = sum(
        _part_along(turning, each * flying) for each in (torque, np.gradient(torque, axis=1))
    )
    depth_m = (force * commanded).sum() / ((turning * commanded).sum() + 1.0)
    arm_m = arm_length_m(vehicle)
    return (slow[:2] - np.clip(depth_m, -arm_m, arm_m) * slow[2:4]).T


def _part_along(rows: np.ndarray, directions: np.ndarray) -> np.ndarray:
    shares = (rows * directions).sum(axis=1) / ((directions**2).sum(axis=1) + 1e-30)
    return shares[:, None] * directions


def _climb_m_s(grid: Grid) -> np.ndarray:
    """The excess load through s / (s + leak)^2, by the trapezoid rule."""
    excess_m_s2 = -grid.specific_force[:, 2:] - GRAVITY_M_S2
    # An impact is no climb.
    excess_m_s2 = np.clip(excess_m_s2, -GRAVITY_M_S2, GRAVITY_M_S2) * grid.valid[:, None]
    pole = np.exp(-_CLIMB_LEAK_1_S * grid.step_s)
    gain = pole * grid.step_s / 2
    return recursive_filter([gain, 0, -gain], [1, -2 * pole, pole**2], excess_m_s2)[:, 0]
