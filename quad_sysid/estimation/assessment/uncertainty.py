"""How far the fitted coefficients move when data is left out.

Residuals are correlated and the loop is closed, so the textbook covariance is too small.
Two other spreads are taken: between stretches of time, and between frequency bands.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from quad_sysid.estimation.fitting.solver import Channel, Equations, Solution, inverse

_MAX_GROUPS = 16  # of blocks, for the jackknife: more would be short enough to correlate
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

        shifts = [
            solution.step({index: channel.of_blocks(_without_each_group(len(channel.blocks)))})
            for index, channel in solution.channels.items()
        ]
        self._time_shifts = (np.concatenate(shifts) - center) * _OVERLAP_INFLATION
        bands = {
            i: _band_equations(each, solution.frequency_hz) for i, each in solution.channels.items()
        }
        self._band_shifts = solution.step(bands) - center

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


def _without_each_group(blocks: int) -> np.ndarray:
    """Shares (groups, blocks), for groups of consecutive blocks that are nearly independent."""
    groups = np.arange(blocks) // max(2, -(-blocks // _MAX_GROUPS))
    return 1.0 * (groups != np.arange(groups[-1] + 1)[:, None])


def _band_equations(channel: Channel, frequency_hz: np.ndarray) -> Equations:
    """Two alternatives: mostly the slower half of the evidence, and mostly the faster half."""
    evidence = np.cumsum((channel.weights * channel.measured**2).sum(axis=0)[1:])
    middle_hz = frequency_hz[1:][np.searchsorted(evidence, evidence[-1] / 2)]
    slow = channel.of_rows((frequency_hz > 0) & (frequency_hz <= middle_hz))
    information, gradient = (
        whole - (1 - _OTHER_BAND_WEIGHT) * np.array([whole - mean - low, low])
        for whole, mean, low in zip(
            channel.equations, channel.of_rows(frequency_hz == 0), slow, strict=True
        )
    )
    return information, gradient
