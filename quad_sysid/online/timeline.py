"""One steady clock for batches of messages whose own stamps jump."""

from __future__ import annotations

import numpy as np

from quad_sysid.px4.clock import repair_clocks
from quad_sysid.px4.fields import nearest
from quad_sysid.px4.layouts import SIDE_TOPICS
from quad_sysid.px4.recorder import FAST_TOPICS, Records, no_records

_REFERENCE = "sensor_combined"
_CONTEXT = 32  # stamps kept from earlier batches, in which a jump between batches shows
_MAX_GAP_S = 10.0  # time sync can step by decades, which would use up a float's digits
_SLACK_S = 1.0  # by which a topic may lead or trail the reference


class Timeline:
    """Restamps each batch so that it continues the ones before."""

    def __init__(self) -> None:
        self.end_s = _MAX_GAP_S  # of the reference so far; never near zero, as stamps are unsigned
        self._stamps_s = {topic: np.zeros(0) for topic in FAST_TOPICS}
        self._placed_s = np.zeros(0)  # where the reference's kept stamps went; NaN if nowhere

    def place(self, batch: Records) -> Records:
        """The batch's records that have a sure place, in order and with new stamps."""
        earlier = {topic: len(stamps) for topic, stamps in self._stamps_s.items()}
        stamps_s = {
            topic: np.append(stamps, batch[topic]["timestamp"] / 1e6)
            for topic, stamps in self._stamps_s.items()
        }
        self._stamps_s = {topic: stamps[-_CONTEXT:] for topic, stamps in stamps_s.items()}
        heard = {topic: stamps for topic, stamps in stamps_s.items() if len(stamps)}
        clocks = repair_clocks({_REFERENCE: stamps_s[_REFERENCE]} | heard)
        kept, reference_s = clocks[_REFERENCE]
        placed_s = np.append(self._placed_s, np.full(len(batch[_REFERENCE]), np.nan))
        if not len(kept):
            self._placed_s = placed_s[-_CONTEXT:]
            return no_records()

        steps_s = np.diff(reference_s)
        long_gaps = np.flatnonzero(steps_s > _MAX_GAP_S)
        middles_s = reference_s[long_gaps] + steps_s[long_gaps] / 2
        removed_s = np.cumsum(np.append(0, steps_s[long_gaps] - _MAX_GAP_S))
        times_s = {
            topic: time_s - removed_s[np.searchsorted(middles_s, time_s)]
            for topic, (_, time_s) in clocks.items()
        }
        offsets_s = placed_s[kept] - times_s[_REFERENCE]
        known_s = offsets_s[np.isfinite(offsets_s)]
        offset_s = known_s[-1] if len(known_s) else self.end_s + _SLACK_S - times_s[_REFERENCE][0]
        placed_s[kept] = times_s[_REFERENCE] + offset_s
        self._placed_s = placed_s[-_CONTEXT:]
        start_s, self.end_s = self.end_s, max(self.end_s, placed_s[kept[-1]])

        placed = no_records()
        for topic, (indices, _) in clocks.items():
            time_s = times_s[topic] + offset_s
            fresh = indices >= earlier[topic]
            fresh &= (time_s > start_s - _SLACK_S) & (time_s < self.end_s + _SLACK_S)
            placed[topic] = _restamped(batch[topic][indices[fresh] - earlier[topic]], time_s[fresh])
        # Side topics are too slow to show a jump, so they move with the nearest IMU sample.
        order = kept[np.argsort(stamps_s[_REFERENCE][kept])]
        for topic in filter(lambda topic: len(batch[topic]), SIDE_TOPICS):
            side_s = batch[topic]["timestamp"] / 1e6
            beside = order[nearest(stamps_s[_REFERENCE][order], side_s)]
            apart_s = side_s - stamps_s[_REFERENCE][beside]
            near = np.abs(apart_s) < _SLACK_S
            placed[topic] = _restamped(batch[topic][near], (placed_s[beside] + apart_s)[near])
        return placed


def _restamped(records: np.ndarray, time_s: np.ndarray) -> np.ndarray:
    stamps_us = np.round(time_s * 1e6).astype(np.uint64)
    if "timestamp_sample" in (records.dtype.names or ()):
        age_us = records["timestamp"].astype(float) - records["timestamp_sample"]
        records["timestamp_sample"] = stamps_us - age_us.clip(0, 1e5).astype(np.uint64)
    records["timestamp"] = stamps_us
    return records
