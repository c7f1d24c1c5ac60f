"""A vehicle's telemetry as batches of records, as if they had come over the bridge."""

from __future__ import annotations

from collections import deque

import numpy as np

from quad_sysid.mavlink.telemetry import (
    RATE_REMEDY,
    Telemetry,
    may_filter_voltage,
    window_suppositions,
)
from quad_sysid.px4.fields import Fields, joined
from quad_sysid.px4.live_source import SourceFacts
from quad_sysid.px4.lost_parameters import mended
from quad_sysid.px4.messages import logged_thrust_model_factor
from quad_sysid.px4.output_ranges import output_ranges, states_output_limits
from quad_sysid.px4.outputs import OutputChoice, fits_range
from quad_sysid.px4.recorder import Records, as_records, no_records
from quad_sysid.px4.unscaled_outputs import NO_MOTION, find_motors, unknown_factor
from quad_sysid.vehicle import Vehicle

_JUDGED_BATCHES = 10  # of outputs, from which the motors' instance and range are chosen
_CONFIRMING_BATCHES = 10  # in which the motors move; then the choice stands
_CONTROLS = 12
_NO_LIMITS = (
    "PX4 has not sent its output limits. They are taken to be 1000 to 2000 unless the outputs show "
    "others. Put them in the vehicle file as output_range."
)


class MavlinkRecords:
    """Turns outputs into commands, for one set of parameters."""

    def __init__(self, telemetry: Telemetry, described: Vehicle | None) -> None:
        """`described`, the vehicle file's, stands in for parameters that PX4 did not send."""
        table, self._described = telemetry.parameters, described
        self._complete = table.complete
        self._parameters, self._supposed = (
            (dict(table.values), []) if table.complete else mended(table.values)
        )
        self._supposed += window_suppositions(self._parameters)
        self._factor = logged_thrust_model_factor(table.values)
        if described and described.thrust_model_factor is not None:
            self._factor = described.thrust_model_factor
        if self._factor is None:
            self._supposed.append(unknown_factor(table.values))
        self._states_limits = table.complete or states_output_limits(self._parameters)
        self._recent: deque[tuple[Fields, list[Fields]]] = deque(maxlen=_JUDGED_BATCHES)
        self._choice: OutputChoice | None = None
        self._confirmations, self._notes = 0, list[str]()

    @property
    def facts(self) -> SourceFacts:
        """The parameters, and doubts about the outputs."""
        choice, notes = self._choice, [note for note in self._notes if note != NO_MOTION]
        ranges = output_ranges(self._parameters)
        if not self._states_limits:
            ranges = [choice.reading] if choice else []
            if not (choice or (self._described and self._described.output_range)):
                notes.insert(0, _NO_LIMITS)
        return SourceFacts(
            self._parameters,
            tuple(f"MAVLink: {note}" for note in notes),
            RATE_REMEDY,
            tuple(ranges),
            suppositions=(*self._supposed, *(choice.suppositions if choice else ())),
            filters_voltage=may_filter_voltage(self._parameters),
        )

    @property
    def problem(self) -> str:
        """Why the outputs give no commands, if they don't."""
        if self._choice or self._notes in ([], [NO_MOTION]):
            return ""
        return f"{self._notes[0]} Check the actuator set-up, or use the bridge or a ULog."

    def convert(self, topics: dict[str, Fields], outputs: list[Fields]) -> Records:
        """What `Telemetry.take` gave, as a batch."""
        if self._confirmations < _CONFIRMING_BATCHES and any(len(f["output"]) for f in outputs):
            self._choose(topics["sensor_combined"], outputs)
        if self._choice is None:
            return no_records()
        commands = self._choice.commands(outputs, self._factor or 0.0)
        control = np.full((len(commands["control"]), _CONTROLS), np.nan)
        control[:, : commands["control"].shape[1]] = commands["control"]
        return as_records(topics | {"actuator_motors": {**commands, "control": control}})

    def last_commands(self, outputs: list[Fields], count: int) -> list[list[float]]:
        """So many of the newest outputs as commands, once the motors have shown themselves."""
        if self._choice is None or not self._choice.varies:
            return []
        return self._choice.commands(outputs, self._factor or 0.0)["control"][-count:].tolist()

    def _choose(self, imu: Fields, outputs: list[Fields]) -> None:
        self._recent.append((imu, outputs))
        imus, batches = zip(*self._recent, strict=True)
        instances, notes = [joined(parts) for parts in zip(*batches, strict=True)], list[str]()
        choice = find_motors(
            instances, self._parameters, self._complete, joined(imus), notes, self._described
        )
        last = self._choice
        if choice and last and last.varies and _stands(last, choice, instances):
            choice = last  # which may have seen the idle, before it left the recent batches
        if choice and (choice.varies or not self._confirmations):
            if choice != last:
                self._confirmations = 0
            if choice.varies:
                self._confirmations += 1
            self._choice, self._notes = choice, notes
        elif not choice and not self._confirmations:
            self._choice, self._notes = None, notes


def _stands(last: OutputChoice, fresh: OutputChoice, instances: list[Fields]) -> bool:
    """Whether a range that was judged from the outputs still holds them."""
    same_motors = (last.instance, last.reading.channels) == (fresh.instance, fresh.reading.channels)
    judged = bool(last.suppositions) and last.reading.protocol == fresh.reading.protocol
    return same_motors and judged and fits_range(last.outputs(instances), last.reading)
