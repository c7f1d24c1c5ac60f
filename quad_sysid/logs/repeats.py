"""Rows that only repeat a slower signal."""

from __future__ import annotations

import numpy as np


def without_repeats(time_s: np.ndarray, fresh: np.ndarray, step_s: float) -> np.ndarray:
    """The rows that are `fresh` and, where the signal truly stands still, one every `step_s`."""
    if not step_s > 0:
        return np.arange(len(time_s))
    rows = np.arange(len(time_s))
    latest = np.maximum.accumulate(np.where(fresh, rows, 0))
    following = np.minimum.accumulate(np.where(fresh, rows, rows[-1])[::-1])[::-1]
    steps = np.floor((time_s - time_s[latest]) / step_s + 1e-6)
    due = (np.diff(steps, prepend=0) > 0) & (time_s[following] - time_s > step_s / 2)
    return np.flatnonzero(fresh | due)
