"""How far the fitted coefficients may be off, as the data itself shows it.

Residuals are correlated and the loop is closed, so the textbook covariance is too small. Two
spreads are measured: between stretches of time, and from the misfit at each frequency.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from quad_sysid.estimation.assessment.phase_fit import phase_fit
from quad_sysid.estimation.assessment.response import Response
from quad_sysid.estimation.fitting.solver import Solution, inverse, solved
from quad_sysid.estimation.fitting.terms import PITCH, ROLL

_MAX_GROUPS = 16  # of blocks, for the jackknife: more would be short enough to correlate
_OVERLAP_INFLATION = 1.15  # neighbouring groups share the overlap of two blocks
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

    def __init__(self, solution: Solution, responses: Mapping[int, Response]) -> None:
        # As NumPy's floats, which divide by zero without raising.
        self._coefficients: dict[str, float] = {
            name: np.float64(value) for name, value in solution.coefficients.items()
        }
        self._places = {name: place for place, name in enumerate(solution.coefficients)}
        information, gradient = solution.normal_equations()
        self._textbook = inverse(information)
        self._steps = _DIFFERENCE_STEP * np.sqrt(np.diag(self._textbook))
        center = self._textbook @ gradient

        rests = [
            solution.normal_equations({index: each.of_blocks(_without_each_group(each.blocks))})
            for index, each in solution.channels.items()
        ]
        informations, gradients = map(np.concatenate, zip(*rests, strict=True))
        # What leaving a group out does, and what it would do if the group had no leverage.
        self._time_shifts = (solved(informations, gradients) - center) * _OVERLAP_INFLATION
        self._time_pulls = (gradients - informations @ center) @ self._textbook * _OVERLAP_INFLATION
        self._misfit_shifts = [
            (each.beyond_noise[:, None] * each.pull).real @ self._textbook
            for each in responses.values()
        ]
        # Only where no instrument keeps feedback out must the phase vouch for the lag.
        looped = np.mean([responses[i].looped for i in (ROLL, PITCH) if i in responses] or [0.0])
        shift, covariance = phase_fit(solution, self._textbook)
        self._phase_shift, self._by_phase = looped * shift, looped * covariance

    def of(self, function: Callable[[dict[str, float]], Any]) -> tuple[Any, Any]:
        """The function's value and standard deviation, as arrays of one shape."""
        coefficients = _Watched(self._coefficients)
        value = np.asarray(function(coefficients), dtype=float)
        slopes = np.zeros((*value.shape, len(self._steps)))
        for name in coefficients.read & self._places.keys():
            step = self._steps[place := self._places[name]]
            moved = function(self._coefficients | {name: self._coefficients[name] + step})
            slopes[..., place] = (moved - value) / step
        textbook, by_phase = (
            np.einsum("...i,...i", slopes @ each, slopes)
            for each in (self._textbook, self._by_phase)
        )
        # Squared, the shifts would overstate the variance, and the pulls understate it.
        over_time = np.abs((slopes @ self._time_shifts.T) * (slopes @ self._time_pulls.T)).sum(-1)
        # The fit balances the frequencies' pulls. Here they are all taken to pull the same way.
        by_misfit = sum(np.abs(slopes @ each.T).sum(axis=-1) ** 2 for each in self._misfit_shifts)
        # These overlap, so their sum would count some of the doubt more than once.
        spread = functools.reduce(np.maximum, [textbook, by_phase, over_time, by_misfit])
        return value, np.sqrt(spread + (slopes @ self._phase_shift) ** 2)


def _without_each_group(blocks: np.ndarray) -> np.ndarray:
    """Shares (groups, blocks), for groups of consecutive blocks that are nearly independent."""
    groups = np.arange(len(blocks)) // max(2, -(-len(blocks) // _MAX_GROUPS))
    return 1.0 * (groups != np.arange(groups[-1] + 1)[:, None])
