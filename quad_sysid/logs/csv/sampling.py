"""When a table's values were really sampled, which merging and stamping often hide."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from quad_sysid.flight import Stream
from quad_sysid.logs.repeats import without_repeats
from quad_sysid.px4.sensor_lag import butterworth_lag_s
from quad_sysid.quantiles import median, median_step, percentile

MAX_BURST_S = 0.15  # over longer ones, the sampling can't be taken as even
_SMOOTHING_S = 2.0
_MIN_EVEN_ROWS = 20
_MIN_ROWS_PER_SAMPLE = 1.15
_FROZEN_S, _THAWING_CHANGES = 0.1, 4.0  # a still signal that ends in such a leap was missing
_MAX_JUDGED_ROWS = 50_000
_BLOCK_S, _BRISK_PERCENTILE = 0.5, 80
_MIN_ROWS_PER_LINE = 4
_MIN_STRAIGHT_SHARE, _MIN_REGULAR_SHARE = 0.4, 0.6
_REFERENCE_HZ = (15.0, 30.0)  # above the manoeuvres, and below most filters
_FILTERED_POWER = 0.01  # unfiltered gyros keep a twentieth of that band's noise, or more


class Fresh(NamedTuple):
    """The rows of a signal that tell something new."""

    rows: np.ndarray
    step_s: float


def some(values: np.ndarray) -> np.ndarray:
    """Enough of the rows for statistics."""
    return values[:: len(values) // _MAX_JUDGED_ROWS + 1]


def burst_period_s(time_s: np.ndarray) -> float:
    """The time between bursts of rows with nearly one stamp; 0 if they come evenly."""
    steps_s = np.diff(time_s[:_MAX_JUDGED_ROWS])
    leaps_s = steps_s[steps_s > 4 * percentile(np.abs(steps_s), 40)]
    if len(steps_s) < _MIN_EVEN_ROWS or not len(leaps_s):
        return 0.0
    # The step within which half the time passes, but for gaps.
    leaps_s = np.sort(leaps_s[leaps_s <= 10 * percentile(leaps_s, 90)])
    period_s = float(leaps_s[np.searchsorted(np.cumsum(leaps_s), leaps_s.sum() / 2)])
    usual_s = steps_s[np.abs(steps_s) < 4 * period_s]
    return period_s if usual_s[usual_s > period_s / 4].sum() > 0.75 * usual_s.sum() else 0.0


def evenly_spaced(time_s: np.ndarray, period_s: float) -> np.ndarray:
    """Times for rows that were sampled evenly and stamped in bursts; NaN for strays."""
    even_s = np.full(len(time_s), np.nan)
    gaps = np.flatnonzero(np.abs(np.diff(time_s)) > max(4 * period_s, MAX_BURST_S)) + 1
    for start, end in zip([0, *gaps], [*gaps, len(time_s)], strict=True):
        if end - start >= _MIN_EVEN_ROWS and time_s[end - 1] > time_s[start]:
            step_s = (time_s[end - 1] - time_s[start]) / (end - start - 1)
            line_s = time_s[start] + step_s * np.arange(end - start)
            wander_s, width = (
                time_s[start:end] - line_s,
                min(int(_SMOOTHING_S / step_s), end - start),
            )
            for _ in range(2):
                wander_s = uniform_filter1d(wander_s, max(width // 2, 1))
            even_s[start:end] = line_s + wander_s
    return even_s


def repeated(stream: Stream) -> Fresh | None:
    """If rows repeat a slower signal, the first of each.

    A coarse signal also repeats, but only until its next small change. A filled one waits as long
    before a large change.
    """
    changes = _changes(stream.values)
    if len(fresh := np.flatnonzero(changes)) < _MIN_EVEN_ROWS:
        return None
    sizes = changes[fresh[1:]]
    waits = np.diff(fresh)[sizes >= max(percentile(some(sizes), 75), 1.5 * sizes.min())]
    if len(waits) < _MIN_EVEN_ROWS:
        return None
    usual = waits <= 2 * median(some(waits)) + 1
    if waits[usual].mean() < _MIN_ROWS_PER_SAMPLE:
        return None
    step_s = float(waits[usual].mean() * median_step(stream.time_s))
    return Fresh(without_repeats(stream.time_s, changes > 0, step_s), step_s)


def frozen(stream: Stream) -> np.ndarray:
    """Whether each row repeats a value through a dropout: it stands still for long, then leaps."""
    changes = _changes(stream.values)
    fresh, lost = np.flatnonzero(changes), np.zeros(len(changes), dtype=bool)
    stills_s = np.diff(stream.time_s[fresh])
    long = np.flatnonzero(stills_s > max(_FROZEN_S, 4 * median(some(stills_s))))
    for index in long[changes[fresh[long + 1]] > _THAWING_CHANGES * median(changes[some(fresh)])]:
        lost[fresh[index] + 1 : fresh[index + 1]] = True
    return lost


def interpolated(stream: Stream) -> Fresh | None:
    """If the rows run straight between the samples of a slower signal, those at the corners."""
    row_s = median_step(stream.time_s)
    length = round(_BLOCK_S / row_s)
    if length < _MIN_EVEN_ROWS or len(stream.time_s) < 4 * length:
        return None
    steps = (np.diff(stream.time_s) / row_s).astype(np.float32)
    bends, resolution = np.zeros(len(stream.time_s), np.float32), 0.0
    for column in stream.values.T:
        changes = np.diff(column)
        np.maximum(bends[1:-1], np.abs(np.diff(changes / steps)), out=bends[1:-1])
        sizes = np.abs(np.diff(some(changes)))
        sizes = sizes[sizes > 1e-6 * np.abs(column).max()]  # beyond single precision
        resolution = max(resolution, float(sizes.min()) if len(sizes) else 0.0)
    blocks = bends[: len(bends) // length * length].reshape(-1, length)
    briskness = blocks.mean(axis=1)
    blocks = blocks[briskness >= percentile(briskness, _BRISK_PERCENTILE)][:200]
    sharp = median(blocks.max(axis=1))
    limit = max(2.5 * resolution, 0.01 * sharp)
    if sharp < 2 * limit or (blocks <= limit).mean() < _MIN_STRAIGHT_SHARE:
        return None
    # Corners are as regular as the samples were.
    waits = np.diff(np.flatnonzero(_corners(blocks.ravel(), limit)))
    usual = np.abs(waits - median(waits)) <= max(1, 0.2 * median(waits))
    if len(waits) < _MIN_EVEN_ROWS or usual.mean() < _MIN_REGULAR_SHARE:
        return None
    if median(waits) < _MIN_ROWS_PER_LINE:  # rounding alone makes corners as close as these
        return None
    step_s = float(waits[usual].mean() * row_s)
    return Fresh(without_repeats(stream.time_s, _corners(bends, limit), step_s), step_s)


def shown_filter_lag_s(rate: Stream, powered: np.ndarray) -> float:
    """The lag of a low-pass filter that has left the gyro without fast noise; else 0.

    Args:
        powered: marks the samples with the motors running.
    """
    step_s = median_step(rate.time_s)
    length = round(_BLOCK_S / step_s)
    count = len(powered) // max(length, 1)
    starts = length * np.flatnonzero(powered[: count * length].reshape(count, length).all(axis=1))
    frequency_hz = np.fft.rfftfreq(length, step_s)
    if len(starts) < 4 or frequency_hz[-1] < 1.5 * _REFERENCE_HZ[1]:
        return 0.0
    blocks = rate.values[starts[:: -(-len(starts) // 200), None] + np.arange(length)].astype(float)
    blocks -= np.linspace(blocks[:, 0], blocks[:, -1], length, axis=1)
    power = np.median(
        np.abs(np.fft.rfft(blocks * np.hanning(length)[:, None], axis=1)) ** 2, axis=0
    )
    band = (frequency_hz >= _REFERENCE_HZ[0]) & (frequency_hz <= _REFERENCE_HZ[1])
    shares = np.median(power / (np.median(power[band], axis=0) + 1e-30), axis=1)
    if not 0 < median(shares[frequency_hz > 0.7 * frequency_hz[-1]]) < _FILTERED_POWER:
        return 0.0
    faded_hz = frequency_hz[
        np.argmax((shares < _FILTERED_POWER) & (frequency_hz > _REFERENCE_HZ[1]))
    ]
    return butterworth_lag_s(float(faded_hz) * _FILTERED_POWER**0.25)


def _changes(values: np.ndarray) -> np.ndarray:
    """Each row's largest change from the one before; infinite for the first."""
    changes = np.zeros(len(values), np.float32)
    for column in values.T:
        np.maximum(changes[1:], np.abs(np.diff(column)), out=changes[1:])
    changes[:1] = np.finfo(np.float32).max
    return changes


def _corners(bends: np.ndarray, limit: float) -> np.ndarray:
    return np.asarray((bends > limit) & (bends == maximum_filter1d(bends, 3)))
