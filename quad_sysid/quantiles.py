"""Quantiles of finite vectors. NumPy's own cost several times as much, which a live fit feels."""

from __future__ import annotations

import numpy as np

_STRETCHES, _STRETCH_STEPS = 33, 31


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


def median_step(times: np.ndarray) -> float:
    """The usual step between samples; of many, from stretches that are spread over them all."""
    steps = np.diff(times)
    if (stride := len(steps) // _STRETCHES) > _STRETCH_STEPS:
        steps = steps[: stride * _STRETCHES].reshape(_STRETCHES, -1)[:, :_STRETCH_STEPS]
    return median(np.sort(steps, axis=None))  # partition is slow on nearly equal entries
