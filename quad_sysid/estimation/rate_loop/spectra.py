"""An axis's manoeuvres as short spectra, to which any filter can be applied without leakage."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

_SAMPLES = 256  # in a stretch, on the grid of 100 Hz
_LEAD_IN, _WINDOW = 48, 200  # a filter settles in the first, and is then seen through the second
_HOP = 50
OVERLAP = 2.0  # so many neighbouring stretches count as one
_TOP_BIN = 24  # 12 Hz
_MAX_STRETCHES = 120
_LEVEL_SHARE = 0.2  # of the liveliest stretch's motion, below which one adds mostly gusts
_HARMONICS = np.arange(-45.5, 46)  # halfway between a stretch's own, so that none is 0 Hz


@dataclass(frozen=True)
class Stretches:
    """Overlapping pieces of the grid."""

    samples: np.ndarray  # (stretches, _SAMPLES) indices
    step_s: float

    @classmethod
    def liveliest(
        cls, usable: np.ndarray, rate_rad_s: np.ndarray, least_rad_s: float, step_s: float
    ) -> Stretches:
        """Those that are `usable` throughout, and in which the rate varies most."""
        spoilt = np.concatenate([[0], np.cumsum(~usable)])
        starts = np.arange(0, len(usable) - _SAMPLES, _HOP)
        starts = starts[spoilt[starts + _SAMPLES] == spoilt[starts]]
        every = cls(starts[:, None] + np.arange(_SAMPLES), step_s)
        levels = np.linalg.norm(every.seen(every.transform(rate_rad_s)), axis=1)
        lively = np.flatnonzero(levels > max(least_rad_s, _LEVEL_SHARE * levels.max(initial=0.0)))
        return cls(every.samples[lively[np.argsort(-levels[lively])[:_MAX_STRETCHES]]], step_s)

    @property
    def s(self) -> np.ndarray:
        """The Laplace variable of each column of a `transform`."""
        return 1j * math.tau * _HARMONICS / (_SAMPLES * self.step_s)

    @property
    def frequencies_hz(self) -> np.ndarray:
        """Of each column of what is `seen`."""
        return np.arange(1, _TOP_BIN + 1) / (_WINDOW * self.step_s)

    def transform(self, values: np.ndarray) -> np.ndarray:
        """A row for each stretch. Multiply it by a transfer function of `s` to filter it."""
        pieces = values[self.samples]
        return (pieces - pieces.mean(axis=1, keepdims=True)) @ _waves().conj().T / _SAMPLES

    def only_where(self, transform: np.ndarray, mask: np.ndarray) -> np.ndarray:
        """The transform of the same signal, set to 0 outside a mask over the grid."""
        return ((transform @ _waves()) * mask[self.samples]) @ _waves().conj().T / _SAMPLES

    def seen(self, transform: np.ndarray) -> np.ndarray:
        """Its spectrum within the window, scaled so that a row's norm is the signal's RMS."""
        return transform @ _window_map()

    def correlator(self, transform: np.ndarray, instrument: np.ndarray) -> np.ndarray:
        """The matrix that takes a filter H to the sum of conj(instrument) seen(H transform)."""
        return (instrument.conj().T @ transform) * _window_map().T


@cache
def _waves() -> np.ndarray:
    return np.exp(1j * math.tau * np.outer(_HARMONICS, np.arange(_SAMPLES)) / _SAMPLES)


@cache
def _window_map() -> np.ndarray:
    window = np.hanning(_WINDOW + 1)[:-1]
    inside = _waves()[:, _LEAD_IN : _LEAD_IN + _WINDOW]
    centred = inside - (inside @ window / window.sum())[:, None]
    scale = math.sqrt(2 / _WINDOW / (window @ window))
    return scale * np.fft.fft(centred * window)[:, 1 : _TOP_BIN + 1]
