"""Stamps in arrival order, repaired into one increasing clock that all topics share."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from quad_sysid.errors import LogError

MAX_CLOCK_JUMPS = 1000
_JUMP_S = 0.08  # a smaller step back is a reordered message
_GAP_AT_JUMP_S = 1.0
_MIN_EPOCH_SAMPLES = 8
_NEIGHBOURS = 7  # on each side of a stamp, that vouch for it
_LOOP_PERIODS_S = (0.004, 0.0025, 0.002, 0.00125, 0.001)  # of PX4's rate loop, by IMU_GYRO_RATEMAX
_MIN_PERIOD_AGREEMENT = 0.7  # mean cosine of the steps' phase; unrelated steps give about 0
_DEFAULT_LOOP_PERIOD_S = 0.0025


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
        if len(spans) == 1 and _is_sound(stamps, epochs[topic]):
            repaired[topic] = (epochs[topic][0], stamps)
            continue
        time_s = np.full(len(stamps), np.nan)
        earliest = 0  # of the reference's epochs that the next one may belong to
        for position, epoch in enumerate(epochs[topic]):
            in_step = len(epochs[topic]) == len(spans)
            matches = [position] if in_step else _overlapping(stamps[epoch], spans, earliest)
            inside = [
                (stamps[epoch] >= spans[i][0]) & (stamps[epoch] <= spans[i][1]) for i in matches
            ]
            for match, within in zip(matches, inside, strict=True):
                # With a jump missing on one topic, only an unambiguous place is safe.
                sure = epoch if len(matches) == 1 else epoch[within & (np.sum(inside, axis=0) == 1)]
                time_s[sure] = stamps[sure] + offsets_s[match]
                earliest = match + 1
        placed = np.flatnonzero(np.isfinite(time_s))
        unique_s, first = np.unique(time_s[placed], return_index=True)
        repaired[topic] = (placed[first], unique_s)
    return repaired


def _is_sound(stamps_s: np.ndarray, epochs: list[np.ndarray]) -> bool:
    whole = len(epochs) == 1 and len(epochs[0]) == len(stamps_s)
    return whole and bool((stamps_s[1:] > stamps_s[:-1]).all())


def _overlapping(stamps_s: np.ndarray, spans: list[tuple[float, float]], first: int) -> list[int]:
    """The spans, from `first` on, that share most of the shorter one's time with the stamps."""
    low, high = stamps_s.min(), stamps_s.max()
    return [
        index
        for index, (start_s, end_s) in enumerate(spans[first:], first)
        if min(high, end_s) - max(low, start_s) > 0.5 * min(high - low, end_s - start_s)
    ]


def _epochs(stamps_s: np.ndarray) -> list[np.ndarray]:
    """Indices between lasting jumps back, without stray stamps."""
    if len(stamps_s) < _MIN_EPOCH_SAMPLES:
        return []
    if np.abs(np.diff(stamps_s)).max() <= _JUMP_S:  # as nearly always
        return [np.arange(len(stamps_s))]
    kept = np.delete(np.arange(len(stamps_s)), _strays(stamps_s))
    parts = np.split(kept, _jumps_back(stamps_s[kept]))
    return [part for part in parts if len(part) >= _MIN_EPOCH_SAMPLES]


def _around(values: np.ndarray, centers: np.ndarray, reach: int) -> np.ndarray:
    """Each centre's value with `reach` more on each side, mirrored at the ends."""
    last = len(values) - 1
    places = np.abs(centers[:, None] + np.arange(-reach, reach + 1))
    return values[np.clip(last - np.abs(last - places), 0, last)]


def _strays(stamps_s: np.ndarray) -> np.ndarray:
    """Stamps far from most of their neighbours: stale first samples, or corrupt ones."""
    steps_s = np.abs(np.diff(stamps_s))
    # Only those near an odd step can be, which spares most logs the medians.
    odd = np.flatnonzero(steps_s > _JUMP_S)
    if not len(odd):
        return odd
    suspects = np.unique(_around(np.arange(len(stamps_s)), odd, _NEIGHBOURS))
    expected_s = np.median(_around(stamps_s, suspects, _NEIGHBOURS), axis=1)
    tolerance_s = 0.5 + _NEIGHBOURS * np.median(steps_s)
    return suspects[np.abs(stamps_s[suspects] - expected_s) > tolerance_s]


def _jumps_back(stamps_s: np.ndarray) -> np.ndarray:
    """Where the stamps fall behind and stay there. After late messages they leap ahead again."""
    steps_s = np.diff(stamps_s)
    backs = np.flatnonzero(steps_s < -_JUMP_S)
    if not len(backs):
        return backs
    following_s = _around(stamps_s, backs, _NEIGHBOURS)[:, _NEIGHBOURS + 1 :]
    behind = np.median(following_s, axis=1) < stamps_s[backs] - _JUMP_S / 2
    leaps = _around(steps_s, backs, 3 * _NEIGHBOURS).max(axis=1) > -0.7 * steps_s[backs]
    return backs[behind & ~leaps] + 1


def is_mendable(stamps_s: np.ndarray) -> bool:
    """Matching the stretches between jumps takes quadratic time, so their number is bounded."""
    return bool(np.count_nonzero(np.diff(stamps_s) < -0.05) <= MAX_CLOCK_JUMPS)


def check_clock_jumps(name: str, stamps_s: Iterable[np.ndarray]) -> None:
    """Refuse stamps past mending."""
    if not all(map(is_mendable, stamps_s)):
        raise LogError(
            f"{name}: the clock jumps back over {MAX_CLOCK_JUMPS} times, so the data is damaged or "
            "two vehicles share a topic. Copy it again, or give each vehicle a namespace."
        )


def loop_period_s(time_s: np.ndarray) -> float:
    """Loggers and bridges skip commands, but their steps stay multiples of the loop's period."""
    steps_s = np.diff(time_s[:2000])
    if not len(steps_s):
        return _DEFAULT_LOOP_PERIOD_S
    for period_s in _LOOP_PERIODS_S:
        if np.mean(np.cos(2 * np.pi * steps_s / period_s)) > _MIN_PERIOD_AGREEMENT:
            return period_s
    return min(float(np.median(steps_s)), _DEFAULT_LOOP_PERIOD_S)
