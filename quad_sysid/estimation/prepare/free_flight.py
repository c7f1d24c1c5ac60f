"""Signs that the ground or a rig holds a vehicle whose motors run as if it flew.

In free flight the accelerometer feels the rotors and not gravity. A held one does the reverse.
"""

from __future__ import annotations

import numpy as np

from quad_sysid.estimation.prepare.blocks import Blocks, as_waves
from quad_sysid.estimation.prepare.grid import Grid
from quad_sysid.physics.motor import TYPICAL_LAG_S, Motor
from quad_sysid.physics.thrust_curve import TYPICAL_THRUST_EXPONENT
from quad_sysid.vehicle import GRAVITY_M_S2

NOT_FREE = (
    "The vehicle was not free: its motion does not follow the motors as in flight, but as on the "
    "ground or a test rig. Fly clear of the ground, without a tether."
)
_SLOW_WAVES = slice(0, 2)  # up to 1.6 Hz, where neither lag nor the IMU's lever arm matters
_MIN_SWING_G = 0.03  # RMS; gusts can cancel less
_MIN_FOLLOWING = 0.3  # of the swing that the throttle should cause
_MAX_GRAVITY_MISFIT = 0.5  # of the swing that the tilt of a held vehicle would cause
# A controller that can't turn its vehicle winds up, until the motors differ by this share (RMS).
_STILL_RAD_S, _MAX_UNEVENNESS = 0.03, 0.3
_MIN_BLOCKS = 3


def held_logs(grid: Grid, blocks: Blocks) -> list[int]:
    """The logs in which most blocks that can tell show a held vehicle."""
    signals, force_g = grid.signals, grid.specific_force / GRAVITY_M_S2
    columns = [signals.mean(axis=1), signals.std(axis=1), *force_g.T, *grid.body_rate.T[:2]]
    rows = blocks.project(np.transpose(columns))
    throttle, _, forward, right, down, roll, pitch = as_waves(rows)[:, _SLOW_WAVES].T
    collective, unevenness = np.maximum(rows[:, 0, :2], 1e-3).T
    laplace = 2j * np.pi * blocks.frequency_hz[1::2][_SLOW_WAVES, None]

    def swing(*waves: np.ndarray) -> np.ndarray:
        return np.linalg.norm(np.vstack(waves), axis=0)

    lift_g = (
        TYPICAL_THRUST_EXPONENT
        * swing(throttle * Motor(TYPICAL_LAG_S).response(laplace))
        / collective
    )
    tilt_g = swing(roll / laplace, pitch / laplace)
    not_gravity_g = swing(forward - pitch / laplace, right + roll / laplace)
    tests = (
        (lift_g > _MIN_SWING_G, swing(forward, right, down) < _MIN_FOLLOWING * lift_g),
        (tilt_g > _MIN_SWING_G, not_gravity_g < _MAX_GRAVITY_MISFIT * tilt_g),
        (swing(roll, pitch) < _STILL_RAD_S, unevenness > _MAX_UNEVENNESS * collective),
    )
    logs, held = grid.log_index[blocks.samples[:, 0]], set()
    for telling, failed in tests:
        told, against = (np.bincount(logs, x) for x in (telling, telling & failed))
        held |= set(np.flatnonzero((against >= _MIN_BLOCKS) & (against > told / 2)).tolist())
    return sorted(held)
