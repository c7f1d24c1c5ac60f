"""How far the fitted coefficients move when data is left out.

Residuals are correlated and the loop is closed, so the textbook covariance is too small.
Two other spreads are taken: between stretches of time, and between frequency bands.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from quad_sysid.estimation.fitting.solver import Channel, Solution, inverse, solved

_OVERLAP_INFLATION = 1.15  # neighbouring groups share the overlap of two blocks
_OTHER_BAND_WEIGHT = 0.1  # keeps what only that band shows determined
_DIFFERENCE_STEP = 1e-3  # in standard deviations, for the slopes


class _Watched(dict[str, float]):
    """Notes which coefficients a function reads: it has no slope along the others."""

    def __init__(self, coefficients: dict[str, float]) -> None:
        super().__init__(coefficients)
        self.read: set[str] = set()

    def __getitem__(self, name: str) -> float:
        self.read.add(name)
        return super().__getitem__(name)

    def get(self, name: str, default: Any = None) -> Any:
        self.read.add(name)
        return super().get(name, default)


class Uncertainty:
    """Standard deviations of any function of the coefficients."""

    def __init__(self, solution: Solution) -> None:
        # As NumPy's floats, which divide by zero without raising.
        self._coefficients: dict[str, float] = {
            name: np.float64(value) for name, value in solution.coefficients.items()
        }
        self._places = {name: place for place, name in enumerate(solution.coefficients)}
        information, gradient = solution.normal_equations()
        self._textbook = inverse(information)
        self._steps = _DIFFERENCE_STEP * np.sqrt(np.diag(self._textbook))
        center = self._textbook @ gradient

        shifts = []
        for channel in solution.channels.values():
            informations, gradients = _group_equations(channel, len(center))
            shifts.append(solved(information - informations, gradient - gradients) - center)
        self._time_shifts = np.concatenate(shifts) * _OVERLAP_INFLATION

        low_band = {
            index: _low_band(channel, solution.frequency_hz)
            for index, channel in solution.channels.items()
        }
        self._band_shifts = []
        for keep_low in (True, False):
            channels = {}
            for index, channel in solution.channels.items():
                kept = (low_band[index] == keep_low) | (solution.frequency_hz == 0)
                channels[index] = replace(
                    channel, weights=channel.weights * np.where(kept, 1, _OTHER_BAND_WEIGHT)
                )
            self._band_shifts.append(replace(solution, channels=channels).step() - center)

    def of(self, function: Callable[[dict[str, float]], Any]) -> tuple[Any, Any]:
        """The function's value and standard deviation, as arrays of one shape."""
        coefficients = _Watched(self._coefficients)
        value = np.asarray(function(coefficients), dtype=float)
        slopes = np.zeros((*value.shape, len(self._steps)))
        for name in coefficients.read & self._places.keys():
            step = self._steps[place := self._places[name]]
            moved = function(self._coefficients | {name: self._coefficients[name] + step})
            slopes[..., place] = (moved - value) / step
        textbook = ((slopes @ self._textbook) * slopes).sum(axis=-1)
        over_time = ((slopes @ self._time_shifts.T) ** 2).sum(axis=-1)
        # For two parts of unequal weight, the product of their shifts estimates the variance.
        over_bands = np.abs((slopes @ self._band_shifts[0]) * (slopes @ self._band_shifts[1]))
        # Each of the three includes the noise, so their sum would count it more than once.
        return value, np.sqrt(np.maximum(np.maximum(textbook, over_time), over_bands))


def _group_equations(channel: Channel, size: int) -> tuple[np.ndarray, np.ndarray]:
    """What each group of blocks adds to the normal equations."""
    block_informations, block_gradients = channel.block_equations
    starts = np.flatnonzero(np.diff(channel.groups, prepend=-1))
    informations, gradients = np.zeros((len(starts), size, size)), np.zeros((len(starts), size))
    columns = channel.columns
    informations[:, columns[:, None], columns] = np.add.reduceat(block_informations, starts)
    gradients[:, columns] = np.add.reduceat(block_gradients, starts)
    return informations, gradients


def _low_band(channel: Channel, frequency_hz: np.ndarray) -> np.ndarray:
    """The rows that carry the slower half of the evidence."""
    evidence = np.cumsum((channel.weights * channel.measured**2).sum(axis=0)[1:])
    middle = np.searchsorted(evidence, evidence[-1] / 2)
    return frequency_hz <= frequency_hz[1:][middle]
