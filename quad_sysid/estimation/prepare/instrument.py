"""The self-excitation, recognised in the motion, as an instrument.

Its sines go on in step from one second to the next, and gusts and noise do not. So the sines that
the blocks around a block show are a copy of its excitation that its own disturbance can't touch.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import convolve1d, uniform_filter1d

from quad_sysid.estimation.prepare.blocks import Blocks
from quad_sysid.estimation.prepare.grid import Grid
from quad_sysid.excitation_lines import LINES_HZ, PERIOD_S

_PACES = np.arange(0.88, 1.12, 0.001)  # of the companion's clock against a simulated autopilot's
_NEIGHBOURS = np.array([1, 2, 3, 4, 0, 0, 0, 4, 3, 2, 1.0])  # the nearest two overlap the block
_BESIDE_HZ = np.array([0, -3, -2, 2, 3]) / PERIOD_S
_MIN_CLEARNESS = 10.0  # power on the lines over that beside them; noise reaches 4
_MIN_CARRIED_SHARE = 0.5  # of the motion, which the sines must predict


@dataclass(frozen=True)
class Instrument:
    """One channel's sines. Arrays have a row for each block in `places`."""

    places: np.ndarray  # indices of blocks, in order
    sines: np.ndarray  # (places, rows, 2 lines) projected
    present: np.ndarray  # (places,) bool: where they do predict the motion

    def copy_of(self, signals: np.ndarray) -> np.ndarray:
        """Projected signals (places, rows, columns), as each block's neighbours predict them."""
        transposed = self.sines.swapaxes(1, 2)
        gram = self.around(transposed @ self.sines) + 1e-3 * np.eye(self.sines.shape[2])
        return self.sines @ np.linalg.solve(gram, self.around(transposed @ signals))

    def around(self, values: np.ndarray) -> np.ndarray:
        """For each block, the weighted sum of its neighbours' values."""
        spread = np.zeros((np.ptp(self.places) + 1, *values.shape[1:]))
        spread[self.places - self.places[0]] = values
        summed = convolve1d(spread, _NEIGHBOURS, axis=0, mode="constant")
        return summed[self.places - self.places[0]]


def find_instruments(
    grid: Grid, blocks: Blocks, motion: np.ndarray, excited: np.ndarray
) -> dict[int, Instrument]:
    """By axis, for those that were self-excited.

    Args:
        motion: (blocks, rows, 4) the projected load and body rates.
        excited: (blocks, 4) the manoeuvres.
    """
    if not excited[:, 1:3].any(axis=0).all():
        return {}
    pace, found = _pace(grid, blocks.covered(excited[:, 1] | excited[:, 2], len(grid.valid))), {}
    if pace is None:
        return {}
    for channel in (1, 2, 3):
        if not len(places := np.flatnonzero(excited[:, channel])):
            continue
        sines = _projected_sines(grid, blocks, places, pace * np.array(LINES_HZ[channel]))
        trial = Instrument(places, sines, np.ones(len(places), dtype=bool))
        rates = motion[places, :, channel, None]
        missed, power = (
            (x[..., 0] ** 2 @ blocks.frequency_hz**2) for x in (rates - trial.copy_of(rates), rates)
        )
        present = trial.around(missed) < (1 - _MIN_CARRIED_SHARE) * trial.around(power)
        if present.any():
            found[channel] = Instrument(places, sines, present)
    return found


def _pace(grid: Grid, tilting: np.ndarray) -> float | None:
    """The factor on the lines at which roll and pitch have the most power, if they all show."""
    length = fft.next_fast_len(max(len(tilting), round(20 * PERIOD_S / grid.step_s)), real=True)
    rates = (grid.body_rate[:, :2].T * tilting).astype(np.float32)
    frequency_hz = fft.rfftfreq(length, grid.step_s)
    width = round(0.25 / PERIOD_S / frequency_hz[1]) | 1
    powers = uniform_filter1d(np.abs(fft.rfft(rates, length)) ** 2, width, output=float)
    # By axis, then for its two faster lines: on the line, and beside it, at each pace.
    probed_hz = np.multiply.outer(LINES_HZ[1:3], _PACES)[:, 1:, None] + _BESIDE_HZ[:, None]
    found = np.array([np.interp(probed_hz[axis], frequency_hz, powers[axis]) for axis in (0, 1)])
    found = np.maximum(found, 1e-30)
    # By their product, so that one strong wave of a stick can't stand in for all the lines.
    best = np.argmax(np.log(found[:, :, 0]).sum(axis=(0, 1)))
    clearness = found[:, :, 0, best] / found[:, :, 1:, best].mean(axis=2)
    return float(_PACES[best]) if np.log(clearness).mean() > np.log(_MIN_CLEARNESS) else None


def _projected_sines(
    grid: Grid, blocks: Blocks, places: np.ndarray, lines_hz: np.ndarray
) -> np.ndarray:
    within_s = np.arange(blocks.samples.shape[1]) * grid.step_s
    starts_s = grid.time_s[blocks.samples[places, 0]]
    waves = blocks.projection @ np.exp(2j * np.pi * np.outer(within_s, lines_hz))
    waves[0] = 0  # the means hold the trim
    turned = waves * np.exp(2j * np.pi * np.outer(starts_s - starts_s[0], lines_hz))[:, None]
    return np.concatenate([turned.real, turned.imag], axis=2)
