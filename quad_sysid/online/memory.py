"""The data that live fits see: the latest seconds, and the best manoeuvres from before them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from quad_sysid.estimation.prepare import PreparedData
from quad_sysid.flight import Flight
from quad_sysid.online.timeline import Timeline
from quad_sysid.px4.arrival import with_arrival_timing
from quad_sysid.px4.battery import with_unfiltered_voltage
from quad_sysid.px4.fields import fields_of, rows_of
from quad_sysid.px4.live_source import SourceFacts
from quad_sysid.px4.messages import flight_from_px4, missing_topics
from quad_sysid.px4.recorder import MAX_RATE_HZ, Records, as_records, no_records
from quad_sysid.px4.unscaled_outputs import for_vehicle
from quad_sysid.vehicle import Vehicle

CELL_S = 4.0  # data is kept or dropped in cells of the timeline this long
_MIN_RECENT_CELLS = 3  # enough to see a change, with what came before it
_SETTLING_CELLS = 2  # the newest are kept until it is clear whether they hold flight


class Memory:
    """Bounded, however long the flight. Times are seconds on its own steady clock."""

    def __init__(
        self, recent_s: float, manoeuvres_s: float, vehicle: Vehicle | None = None
    ) -> None:
        """`vehicle`, as it was stated, settles some of what a source leaves open."""
        self._vehicle = vehicle
        self._recent_cells = max(math.ceil(recent_s / CELL_S), _MIN_RECENT_CELLS)
        self._manoeuvre_cells = math.ceil(manoeuvres_s / CELL_S)
        self._timeline = Timeline()
        self._topics = {topic: fields_of(records) for topic, records in no_records().items()}
        self._kept: set[int] = set()
        self._arrivals = np.zeros((0, 2))  # for each batch: its end, and the caller's time
        self.recent_from_s = 0.0  # no flight has been dropped since then

    def add(self, batch: Records, now_s: float) -> bool:
        """Take in what arrived before `now_s`, on any clock; whether any of it was of use."""
        timed = with_arrival_timing({topic: fields_of(records) for topic, records in batch.items()})
        placed = self._timeline.place(as_records(timed))
        cells = self._recent_cells + self._manoeuvre_cells + _SETTLING_CELLS
        limit = int((cells * CELL_S + 60) * MAX_RATE_HZ)  # even if the stamps stand still
        for topic, records in placed.items():
            if len(records):
                self._topics[topic] = {
                    name: _joined(values[-limit:], records[name])
                    for name, values in self._topics[topic].items()
                }
        if grew := len(placed["sensor_combined"]) > 0:
            self._arrivals = np.vstack([self._arrivals[-limit:], [self._timeline.end_s, now_s]])
        return grew

    def flight(self, source: SourceFacts, last_s: float = math.inf) -> Flight:
        """What is kept of the `last_s`. Raises LogError while a needed topic is missing."""
        start_us, topics = max(self._timeline.end_s - last_s, 0.0) * 1e6, {}
        for topic, fields in self._topics.items():
            if (wanted := fields["timestamp"] >= np.uint64(start_us)).any():
                first = int(np.argmax(wanted))
                topics[topic] = {name: values[first:] for name, values in fields.items()}
        flight = flight_from_px4("live data", topics, source.parameters, source.rate_remedy)
        if source.filters_voltage:
            flight = with_unfiltered_voltage(flight)
        flight = replace(flight, warnings=(*flight.warnings, *source.warnings))
        return for_vehicle(flight.noting(supposed=source.suppositions), self._vehicle)

    def has_needed_topics(self) -> bool:
        """Whether the IMU and commands have both come."""
        return not missing_topics(
            [topic for topic, fields in self._topics.items() if len(fields["timestamp"])]
        )

    def arrival_s(self, time_s: float) -> float:
        """About when the sample of `time_s` arrived, on the clock that `add` was given."""
        batch = min(int(np.searchsorted(self._arrivals[:, 0], time_s)), len(self._arrivals) - 1)
        end_s, now_s = self._arrivals[batch]
        return float(now_s - max(end_s - time_s, 0.0))

    def choose(self, data: PreparedData, airborne: np.ndarray) -> None:
        """Decide which cells deserve to stay; `airborne` marks the grid's samples of flight."""
        cells = (data.grid.time_s / CELL_S).astype(int)
        flown = np.unique(cells[airborne])[-self._recent_cells :].tolist()
        briskness: dict[int, np.ndarray] = {}
        spans = cells[data.blocks.samples[:, [0, -1]]].tolist()
        for span, levels in zip(spans, data.excitation.briskness, strict=True):
            for cell in set(span) - set(flown):
                briskness[cell] = briskness.get(cell, 0) + levels**2
        self._kept = {*flown, *_best_cells(briskness, self._manoeuvre_cells)}
        self.recent_from_s = flown[0] * CELL_S if flown else self.recent_from_s

    def prune(self) -> None:
        """Drop all but the chosen and the newest cells."""
        newest = int(self._timeline.end_s // CELL_S)
        cells = [*self._kept, *range(newest - _SETTLING_CELLS + 1, newest + 2)]
        wanted = np.bincount(cells, minlength=newest + 3).astype(bool)
        self._keep_where(lambda time_s: wanted.take((time_s / CELL_S).astype(int), mode="clip"))

    def forget_before(self, start_s: float) -> None:
        """Drop the data of a vehicle that has since changed."""
        self._keep_where(lambda time_s: time_s >= start_s)

    def _keep_where(self, wanted: Callable[[np.ndarray], np.ndarray]) -> None:
        for topic, fields in self._topics.items():
            if len(stamps_us := fields["timestamp"]):
                self._topics[topic] = rows_of(fields, np.flatnonzero(wanted(stamps_us / 1e6)))
        self._arrivals = self._arrivals[wanted(self._arrivals[:, 0])]


def _best_cells(briskness: dict[int, np.ndarray], count: int) -> list[int]:
    """The channels choose in turn, so that one long manoeuvre can't push out another's.

    A channel passes once it has the worth of half that `count` of its best cell.
    """
    left, best = dict(briskness), list[int]()
    lacking = count / 2 * np.max([np.zeros(4), *briskness.values()], axis=0)
    for channel in list(range(4)) * count:
        if left and len(best) < count and lacking[channel] > 0:
            cell = max(left, key=lambda cell: left[cell][channel])
            if left[cell][channel]:
                best.append(cell)
                lacking -= left.pop(cell)
    return best


def _joined(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Column-major, as a flight needs it."""
    joined = np.empty((len(old) + len(new), *old.shape[1:]), old.dtype, order="F")
    joined[: len(old)], joined[len(old) :] = old, new
    return joined
