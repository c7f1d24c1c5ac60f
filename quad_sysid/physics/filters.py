"""Discrete linear filters."""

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


def derivative(values: np.ndarray, step_s: float) -> np.ndarray:
    """Five-point central difference along the first axis."""
    padded = np.concatenate([values[:1], values[:1], values, values[-1:], values[-1:]])
    return (8 * (padded[3:-1] - padded[1:-3]) - (padded[4:] - padded[:-4])) / (12 * step_s)
