"""An IMU that is not level with the rotors."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from quad_sysid.estimation.prepare import PreparedData, from_selection
from quad_sysid.physics.motor import TYPICAL_LAG_S, Motor
from quad_sysid.vehicle import Vehicle

_MIN_TILT_RAD = np.radians(5)  # less changes no value by more than its deviation
# The share of the tilt by which the mean force may point elsewhere. Drag and a slung load, too,
# turn the throttle's push, but not the mean force with it.
_AGREEMENT = 0.3
_MIN_CORRELATION = 0.7  # between the collective command and the force along the thrust
_SLOW_ROWS = slice(1, 7)  # up to 2.3 Hz, where throttle strokes are


def levelled(data: PreparedData, vehicle: Vehicle) -> tuple[PreparedData, str]:
    """The data turned so that the throttle pushes along the rotors' axis, and a warning if so."""
    grid, pumped = data.grid, data.excitation.excited[:, 0]
    if not pumped.any():
        return data, ""
    collective = Motor(TYPICAL_LAG_S).follow(grid.signals.mean(axis=1, keepdims=True), grid.step_s)
    rows = data.blocks.project(np.hstack([collective, grid.specific_force]), pumped)
    waves = rows[:, _SLOW_ROWS].reshape(-1, 4)
    pushed, mean = _unit(waves[:, 0] @ waves[:, 1:]), _unit(rows[:, 0, 1:].sum(axis=0))
    axis = _unit(vehicle.axes_frd.sum(axis=0))
    tilt_rad = _angle_rad(pushed, axis)
    agrees = _angle_rad(pushed, mean) < _AGREEMENT * tilt_rad
    strong = _unit(waves[:, 0]) @ _unit(waves[:, 1:] @ pushed) > _MIN_CORRELATION
    if not (strong and agrees and _MIN_TILT_RAD < tilt_rad < np.pi / 2):
        return data, ""
    turn = np.outer(axis, pushed) - np.outer(pushed, axis)
    rotation = np.eye(3) + turn + turn @ turn / (1 + axis @ pushed)
    force, rate = ((rotation @ vectors.T).T for vectors in (grid.specific_force, grid.body_rate))
    side = replace(grid.side, to_world=None, velocity=None)  # of unknown frame
    grid = replace(grid, specific_force=force, body_rate=rate, side=side)
    warning = (
        f"The IMU is tilted by {np.degrees(tilt_rad):.0f} degrees against the rotors, so its data "
        "was turned level. Check the autopilot's orientation (SENS_BOARD_ROT and its offsets)."
    )
    return from_selection(grid, data.selected), warning


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / (np.linalg.norm(vector) + 1e-30)


def _angle_rad(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.arccos(np.clip(first @ second, -1, 1)))
