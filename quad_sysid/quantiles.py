"""Quantiles of finite vectors. NumPy's own cost several times as much, which a live fit feels."""

from __future__ import annotations

import numpy as np


def percentile(values: np.ndarray, percent: float) -> float:
    """Of all entries, interpolated as by numpy.percentile; 0 of none."""
    flat = np.ravel(values, "K")
    if len(flat) < 2:
        return float(flat.sum())
    place = percent / 100 * (len(flat) - 1)
    above = min(int(place) + 1, len(flat) - 1)
    split = np.partition(flat, above)
    high, share = float(split[above]), above - place
    return high + share * (float(split[:above].max()) - high)


def median(values: np.ndarray) -> float:
    """The middle of all entries; 0 of none."""
    return percentile(values, 50)
