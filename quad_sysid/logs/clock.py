"""Stamps in arrival order, repaired into one increasing clock that all topics share."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

_JUMP_S = 0.08  # a smaller step back is a reordered message
_GAP_AT_JUMP_S = 1.0
_MIN_EPOCH_SAMPLES = 8


def repair_clocks(stamps_s: Mapping[str, np.ndarray]) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """By topic: the indices of the samples to keep, and their strictly increasing times.

    The first topic is the reference. After each jump back, every topic gets the same offset,
    because an offset between topics would look like dead time.
    """
    epochs = {topic: _epochs(stamps) for topic, stamps in stamps_s.items()}
    reference = next(iter(stamps_s))
    spans = [
        (stamps_s[reference][e].min(), stamps_s[reference][e].max()) for e in epochs[reference]
    ]
    offsets_s = [0.0]
    for (_, end_s), (start_s, _) in zip(spans, spans[1:], strict=False):
        offsets_s.append(offsets_s[-1] + end_s + _GAP_AT_JUMP_S - start_s)
    repaired = {}
    for topic, stamps in stamps_s.items():
        time_s = np.full(len(stamps), np.nan)
        for position, epoch in enumerate(epochs[topic]):
            low, high = stamps[epoch].min(), stamps[epoch].max()
            overlapping = [
                index
                for index, (start_s, end_s) in enumerate(spans)
                if min(high, end_s) - max(low, start_s) > 0.5 * min(high - low, end_s - start_s)
            ]
            # With a jump missing on one topic, only an unambiguous match is safe.
            matches = [position] if len(epochs[topic]) == len(spans) else overlapping
            if len(matches) == 1:
                time_s[epoch] = stamps[epoch] + offsets_s[matches[0]]
        placed = np.flatnonzero(np.isfinite(time_s))
        unique_s, first = np.unique(time_s[placed], return_index=True)
        repaired[topic] = (placed[first], unique_s)
    return repaired


def _epochs(stamps_s: np.ndarray) -> list[np.ndarray]:
    """Indices between jumps back, without lone stamps that fit none of their neighbours."""
    if len(stamps_s) < _MIN_EPOCH_SAMPLES:
        return []
    neighbours = np.lib.stride_tricks.sliding_window_view(np.pad(stamps_s, 2, mode="reflect"), 5)
    distance_s = np.abs(neighbours - stamps_s[:, None])[:, [0, 1, 3, 4]].min(axis=1)
    kept = np.flatnonzero(distance_s < max(_JUMP_S, 3 * np.median(np.abs(np.diff(stamps_s)))))
    parts = np.split(kept, np.flatnonzero(np.diff(stamps_s[kept]) < -_JUMP_S) + 1)
    return [part for part in parts if len(part) >= _MIN_EPOCH_SAMPLES]
