"""The excitation's shape: sums of sines, with frequencies of its own for each channel."""

from __future__ import annotations

from functools import cache

import numpy as np

from quad_sysid.excitation_lines import LINES_HZ, PERIOD_S

# By channel: the lines' amplitudes, relative to each other.
_AMPLITUDES = ((1.0, 0.7, 0.3), (0.25, 1.0, 1.0), (0.25, 1.0, 1.0), (1.0, 0.3, 0.12))
_TIMES_S = np.linspace(0, PERIOD_S, 500, endpoint=False)
_PHASE_TRIALS = 300


class Multisine:
    """One channel's signal, with a peak of 1."""

    def __init__(self, channel: int, tilt: float = 0.0) -> None:
        """Amplitudes are multiplied by their frequency to the power `tilt`."""
        self.frequencies_hz = np.array(LINES_HZ[channel])
        self._phases = _phases(channel)
        amplitudes = np.array(_AMPLITUDES[channel]) * self.frequencies_hz**tilt
        self._amplitudes = amplitudes / _peak(self.frequencies_hz, amplitudes, self._phases)

    def at(self, time_s: float) -> float:
        """The value."""
        return float(
            self._amplitudes @ np.sin(2 * np.pi * self.frequencies_hz * time_s + self._phases)
        )


@cache
def _phases(channel: int) -> np.ndarray:
    """Those with the lowest crest factor: the most power for a given peak."""
    frequencies_hz, amplitudes = np.array([LINES_HZ[channel], _AMPLITUDES[channel]])
    trials = np.random.default_rng(0).uniform(0, 2 * np.pi, (_PHASE_TRIALS, len(amplitudes)))
    return min(trials, key=lambda phases: _peak(frequencies_hz, amplitudes, phases))


def _peak(frequencies_hz: np.ndarray, amplitudes: np.ndarray, phases: np.ndarray) -> float:
    return np.abs(
        np.sin(2 * np.pi * np.outer(_TIMES_S, frequencies_hz) + phases) @ amplitudes
    ).max()
