"""The excitation's shape: sums of sines, with frequencies of its own for each channel."""

from __future__ import annotations

from functools import cache

import numpy as np

PERIOD_S = 5.0  # every frequency is a multiple of its inverse
# By channel, as in `model.CHANNELS`: frequencies in Hz, and amplitudes relative to each other.
# Thrust stays slow, where the curve is static. Roll and pitch reach past the motors' corner, which
# splits the lag. The slow turn multiplies their rates into the gyroscopic torque that shows I_zz.
_LINES = (
    {0.8: 1.0, 1.4: 0.7, 2.4: 0.3},
    {1.0: 0.25, 2.6: 1.0, 5.0: 1.0},
    {1.2: 0.25, 3.0: 1.0, 5.4: 1.0},
    {0.2: 1.0, 0.6: 0.3, 1.6: 0.12},
)
_TIMES_S = np.linspace(0, PERIOD_S, 500, endpoint=False)
_PHASE_TRIALS = 300


class Multisine:
    """One channel's signal, with a peak of 1."""

    def __init__(self, channel: int, tilt: float = 0.0) -> None:
        """Amplitudes are multiplied by their frequency to the power `tilt`."""
        self.frequencies_hz = np.array(list(_LINES[channel]))
        self._phases = _phases(channel)
        amplitudes = np.array(list(_LINES[channel].values())) * self.frequencies_hz**tilt
        self._amplitudes = amplitudes / _peak(self.frequencies_hz, amplitudes, self._phases)

    def at(self, time_s: float) -> float:
        """The value."""
        return float(
            self._amplitudes @ np.sin(2 * np.pi * self.frequencies_hz * time_s + self._phases)
        )


@cache
def _phases(channel: int) -> np.ndarray:
    """Those with the lowest crest factor: the most power for a given peak."""
    frequencies_hz, amplitudes = np.array(list(_LINES[channel].items())).T
    trials = np.random.default_rng(0).uniform(0, 2 * np.pi, (_PHASE_TRIALS, len(amplitudes)))
    return min(trials, key=lambda phases: _peak(frequencies_hz, amplitudes, phases))


def _peak(frequencies_hz: np.ndarray, amplitudes: np.ndarray, phases: np.ndarray) -> float:
    return np.abs(
        np.sin(2 * np.pi * np.outer(_TIMES_S, frequencies_hz) + phases) @ amplitudes
    ).max()
