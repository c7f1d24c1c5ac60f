"""Which blocks hold manoeuvres.

In calm flight the commands only answer noise and gusts, and a fit would find the controller
instead of the vehicle. So only blocks with real motion may inform the dynamics.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from quad_sysid.estimation.prepare.blocks import MAX_MANOEUVRE_HZ, Blocks
from quad_sysid.estimation.prepare.grid import Grid
from quad_sysid.estimation.prepare.instrument import Instrument, find_instruments
from quad_sysid.model import CHANNELS
from quad_sysid.px4.fields import nearest
from quad_sysid.quantiles import percentile
from quad_sysid.vehicle import GRAVITY_M_S2

# RMS within a block that counts as a manoeuvre: g for thrust, rad/s for the axes.
_THRESHOLDS = np.array([0.04, 0.12, 0.12, 0.06])
# In thresholds. Thrust is not in the fast loop, so far gentler motion still shows its curve.
_MIN_LEVELS = np.array([0.25, 1.0, 1.0, 1.0])
_MIN_CALM_BLOCKS = 2
_CALM_BLOCKS = 24  # are compared with the manoeuvres, or as many as those have
# Many weak blocks would outvote a few real manoeuvres, and reject them as outliers.
_SHARE_OF_STRONGEST = 0.2
# In rough air every block moves. A manoeuvre must stand out from the calmest quarter of the
# flight, unless it comes near the strongest ones: the whole flight may be a manoeuvre.
_AMBIENT_PERCENTILE, _ABOVE_AMBIENT, _SURE_SHARE_OF_STRONGEST = 25, 4.0, 0.5
_MIN_BLOCKS = 4  # fewer leave nothing to cross-validate
_FULL_LEVEL = 2.0  # in thresholds: a block this strong counts in full towards progress
_ENOUGH_S = 5.0  # of such blocks make a channel's progress 1

MANOEUVRES = {
    "thrust": "Pump the throttle briskly, about once a second, for 15 seconds.",
    "roll": "Rock the roll stick briskly left and right for 15 seconds.",
    "pitch": "Rock the pitch stick briskly forward and back for 15 seconds.",
    "yaw": "Swing the yaw stick briskly left and right for 15 seconds.",
}


@dataclass(frozen=True)
class Excitation:
    """The manoeuvres found in each channel."""

    excited: np.ndarray  # (blocks, 4) bool; none in a channel that has too few
    progress: dict[str, float]  # 0..1 by channel
    briskness: np.ndarray  # (blocks, 4) size of the motion times its frequency; 0 in calm blocks
    background: np.ndarray  # (4, rows) mean square angular acceleration in calm flight; 0 if unseen
    calm: np.ndarray  # (blocks, 4) bool; a sample of that flight, beside each axis's manoeuvres
    instruments: dict[int, Instrument]  # by channel, where the manoeuvres are a self-excitation

    def without(self, channels: tuple[int, ...]) -> Excitation:
        """With no manoeuvres in these channels."""
        excited = self.excited.copy()
        excited[:, list(channels)] = False
        return replace(self, excited=excited)


def find_excitation(grid: Grid, blocks: Blocks) -> Excitation:
    """Judge each block by the motion that the IMU shows."""
    load_change_g = -grid.specific_force[:, 2] / GRAVITY_M_S2 - 1
    motion = blocks.project(np.column_stack([load_change_g, grid.body_rate]))
    projected = motion.copy()
    motion[:, 0] = 0  # a steady load or turn shows no dynamics
    slow = blocks.frequency_hz <= MAX_MANOEUVRE_HZ
    motion[:, ~slow] = 0
    power = (motion**2).sum(axis=1)
    power[:, 0] -= blocks.noise_power(projected[..., 0]) * slow[1:].sum()
    level = np.sqrt(power.clip(0)) * blocks.selected / _THRESHOLDS
    excited = level > _MIN_LEVELS
    briskness = np.sqrt(blocks.frequency_hz**2 @ motion**2) / _THRESHOLDS * excited
    strength = (
        np.where(excited, np.minimum(level / _FULL_LEVEL, 1) ** 2, 0).sum(axis=0)
        * blocks.hop_s
        / _ENOUGH_S
    )
    calm = blocks.selected & ~excited
    for channel in range(len(CHANNELS)):
        levels = level[excited[:, channel], channel]
        if len(levels) < _MIN_BLOCKS:
            excited[:, channel] = False
            continue
        strongest = np.sort(levels)[-_MIN_BLOCKS]
        excited[:, channel] &= level[:, channel] > _SHARE_OF_STRONGEST * strongest
        ambient = percentile(level[blocks.selected[:, channel], channel], _AMBIENT_PERCENTILE)
        stands_out = level[:, channel] > min(
            _ABOVE_AMBIENT * ambient, _SURE_SHARE_OF_STRONGEST * strongest
        )
        calm[:, channel] = blocks.selected[:, channel] & ~(excited[:, channel] & stands_out)
        if channel:  # thrust has no fast loop whose answer to noise could mislead
            excited[:, channel] &= stands_out
    background = _background(blocks, projected, calm)
    progress = dict(zip(CHANNELS, np.minimum(strength, 1.0).round(2).tolist(), strict=True))
    instruments = find_instruments(grid, blocks, projected, excited)
    calm = _calm_beside(excited, blocks)
    return Excitation(excited, progress, briskness, background, calm, instruments)


def _calm_beside(excited: np.ndarray, blocks: Blocks) -> np.ndarray:
    """The nearest blocks that overlap no manoeuvre: their air is the most alike."""
    calm, places = np.zeros_like(excited), np.arange(len(excited))
    for channel in range(1, len(CHANNELS)):
        if len(flown := np.flatnonzero(excited[:, channel])):
            distance = np.abs(flown[nearest(flown, places)] - places)
            found = np.flatnonzero((distance > 1) & blocks.selected[:, channel])
            if len(found) >= _MIN_BLOCKS:
                ranked = found[np.argsort(distance[found], kind="stable")]
                calm[ranked[: max(len(flown), _CALM_BLOCKS)], channel] = True
    return calm


def _background(blocks: Blocks, motion: np.ndarray, calm: np.ndarray) -> np.ndarray:
    powers = np.zeros((len(CHANNELS), len(blocks.frequency_hz)))
    for channel in range(1, len(CHANNELS)):
        if calm[:, channel].sum() >= _MIN_CALM_BLOCKS:
            powers[channel] = blocks.usual_power(motion[calm[:, channel], :, channel])
    return powers * (2 * np.pi * blocks.frequency_hz) ** 2
