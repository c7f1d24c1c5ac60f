"""Short overlapping blocks of flight, reduced to their mean and low-frequency spectrum.

Both sides of an equation pass through the same linear map, so it adds no lag, has no edge
effects, and removes vibration. Blocks are the unit of selection, weighting and holding out.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import as_strided

from quad_sysid.estimation.prepare.grid import Grid, runs

BLOCK_S = 1.28  # long enough for a throttle stroke, short enough to pick manoeuvres out
SHORT_BLOCK_S = BLOCK_S / 2  # for data that comes in pieces of a second
BAND_HZ = 12.0  # above the motors' corner, below the frame's vibration
MAX_MANOEUVRE_HZ = 6.0  # faster motion is vibration
OVERLAP = 2.0  # tapered, overlapping blocks count each piece of evidence about twice
_MIN_BAND_HZ = 1.6  # two harmonics of a block
_COMMANDS_PER_CYCLE = 4  # with fewer, interpolation distorts a wave


@dataclass(frozen=True)
class Blocks:
    """Rows of a projected block: its mean, then a cosine and a sine part for each frequency."""

    samples: np.ndarray  # (blocks, length) indices into the grid
    selected: np.ndarray  # (blocks, 4) whether the block lies in each channel's selection
    projection: np.ndarray  # (rows, length), scaled so that squared rows sum to a mean square
    frequency_hz: np.ndarray  # (rows,)

    @property
    def hop_s(self) -> float:
        """From one block to the next."""
        return 0.5 / float(self.frequency_hz[1])

    def project(self, columns: np.ndarray, chosen: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Signals (n, columns) as (blocks, rows, columns)."""
        # Single precision and whole rows of memory make this several times quicker.
        series = np.ascontiguousarray(columns.T, np.float32)
        length = self.samples.shape[1]
        shape = (max(len(columns) - length + 1, 0), len(series), length)
        windows = as_strided(series, shape, (series.itemsize, *series.strides), writeable=False)
        cut = windows[self.samples[chosen, 0]]
        rows = (cut.reshape(-1, length) @ self._single_projection).astype(float)
        return rows.reshape(*cut.shape[:2], len(self.projection)).swapaxes(1, 2)

    @cached_property
    def _single_projection(self) -> np.ndarray:
        return np.ascontiguousarray(self.projection.T, np.float32)

    @cached_property
    def same_frequency(self) -> np.ndarray:
        """Averages per-row figures over the rows of one frequency, (rows, rows)."""
        same = self.frequency_hz[:, None] == self.frequency_hz
        return same / same.sum(axis=0)

    def usual_power(self, rows: np.ndarray) -> np.ndarray:
        """The mean square of steady noise in each row of a projected signal (blocks, rows)."""
        # The median ignores stray manoeuvres. That of noise is ln 2 times its mean.
        return np.median(rows**2 @ self.same_frequency, axis=0) / np.log(2)

    def noise_power(self, rows: np.ndarray) -> float:
        """The mean square that white noise adds to any row, judged by the quieter fast ones."""
        fast = self.frequency_hz > MAX_MANOEUVRE_HZ
        if not (fast.any() and len(rows)):
            return 0.0
        return float(np.sort(self.usual_power(rows)[fast])[fast.sum() // 4])

    def covered(self, chosen: np.ndarray, length: int) -> np.ndarray:
        """Which of the grid's samples lie in a chosen block."""
        mask = np.zeros(length, dtype=bool)
        mask[self.samples[chosen]] = True
        return mask


def as_waves(rows: np.ndarray) -> np.ndarray:
    """Projected blocks (blocks, rows, ...) as complex amplitudes (blocks, frequencies, ...)."""
    return rows[:, 1::2] - 1j * rows[:, 2::2]


def band_limit_hz(grid: Grid) -> float:
    """The highest frequency at which the logged commands still describe the real ones."""
    return float(np.clip(grid.command_rate_hz / _COMMANDS_PER_CYCLE, _MIN_BAND_HZ, BAND_HZ))


def cut_blocks(grid: Grid, selected: np.ndarray) -> Blocks:
    """Tile the selected samples (n, 4) with blocks that overlap by about half."""
    stretches = runs(np.asarray(selected.any(axis=1)))
    durations_s = np.diff(stretches)[:, 0] * grid.step_s
    whole_s, short_s = (durations_s[durations_s >= s].sum() for s in (BLOCK_S, SHORT_BLOCK_S))
    block_s = SHORT_BLOCK_S if whole_s < short_s / 2 and len(stretches) > 2 else BLOCK_S
    length = round(block_s / grid.step_s)
    starts = [
        np.linspace(first, end - length, round((end - first - length) / (length / 2)) + 1)
        for first, end in stretches
        if end - first >= length
    ]
    samples = np.concatenate([[], *starts]).astype(int)[:, None] + np.arange(length)
    phase = 2 * np.pi * np.arange(length) / length
    taper = (1 - np.cos(phase)) / length
    harmonics = np.arange(1, int(band_limit_hz(grid) * block_s) + 1)
    waves = np.stack([np.cos(np.outer(harmonics, phase)), np.sin(np.outer(harmonics, phase))], 1)
    waves = waves.reshape(-1, length) * taper
    waves -= waves.sum(axis=1, keepdims=True) * taper  # a constant shows in the mean row only
    projection = np.vstack([taper, waves * np.sqrt(4 / 3)])
    frequency_hz = np.concatenate([[0.0], np.repeat(harmonics / block_s, 2)])
    return Blocks(samples, selected.T.take(samples, axis=1).min(axis=2).T, projection, frequency_hz)
