"""Light stand-ins for library routines whose overhead would dominate a fit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dtbtrs


def recursive_filter(
    numerator: Sequence[float], denominator: Sequence[float], values: np.ndarray
) -> np.ndarray:
    """Filter each column of `values` from rest; `denominator` starts with 1.

    This is scipy.signal.lfilter, whose import takes longer than a whole fit.
    """
    driven = np.multiply(numerator[0], values, order="F")
    for delay, weight in enumerate(numerator[1:], 1):
        driven[delay:] += weight * values[:-delay]
    bands = np.empty((len(denominator), len(values)), order="F")
    bands[:] = np.array(denominator)[:, None]
    return dtbtrs(bands, driven, uplo="L", diag="U", overwrite_b=True)[0]


def first_order_lag(values: np.ndarray, step_s: float, time_constant_s: float) -> np.ndarray:
    """The paper's moving average of each column, with the input taken at mid-step."""
    keep = np.exp(-step_s / time_constant_s)
    return recursive_filter([(1 - keep) / 2] * 2, [1, -keep], values)


def median(values: np.ndarray) -> float:
    """The median of a short, finite, non-empty vector, at a tenth of numpy.median's cost."""
    ordered = np.sort(values)
    return float(ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2
