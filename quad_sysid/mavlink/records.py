"""A vehicle's telemetry as batches of records, as if they had come over the bridge."""

from __future__ import annotations

from collections import deque

import numpy as np

from quad_sysid.mavlink.telemetry import RATE_REMEDY, Telemetry
from quad_sysid.px4.fields import Fields
from quad_sysid.px4.live_source import SourceFacts
from quad_sysid.px4.messages import logged_thrust_model_factor
from quad_sysid.px4.output_ranges import output_ranges
from quad_sysid.px4.outputs import OutputChoice, choose_outputs
from quad_sysid.px4.recorder import Records, as_records, no_records
from quad_sysid.px4.unscaled_outputs import assumed_reading, assumption_notes
from quad_sysid.vehicle import Vehicle

_JUDGED_BATCHES = 10  # of outputs, from which the motors' instance and range are chosen
_CONFIRMING_BATCHES = 10  # in which the motors move; then the choice stands
_CONTROLS = 12


class MavlinkRecords:
    """Turns outputs into commands, for one set of parameters."""

    def __init__(self, telemetry: Telemetry, described: Vehicle | None) -> None:
        """`described`, the vehicle file's, stands in for parameters that PX4 did not send."""
        table = telemetry.parameters
        self._parameters, self._assumptions = dict(table.values), []
        self._factor = logged_thrust_model_factor(table.values) or 0.0
        if described and described.thrust_model_factor is not None:
            self._factor = described.thrust_model_factor
        if table.explains_outputs:
            self._ranges = output_ranges(table.values)
        else:
            self._ranges = [assumed_reading(len(described.rotors) if described else 4, described)]
            self._assumptions = assumption_notes(described)
        self._recent: deque[tuple[Fields, list[Fields]]] = deque(maxlen=_JUDGED_BATCHES)
        self._choice: OutputChoice | None = None
        self._confirmations, self._notes = 0, list[str]()

    @property
    def facts(self) -> SourceFacts:
        """The parameters, and doubts about the outputs."""
        warnings = tuple(f"MAVLink: {note}" for note in (*self._assumptions, *self._notes))
        return SourceFacts(self._parameters, warnings, RATE_REMEDY, tuple(self._ranges))

    @property
    def problem(self) -> str:
        """Why the outputs give no commands, if they don't."""
        if self._choice or not self._notes:
            return ""
        return f"{self._notes[0]} Check the actuator set-up, or use the bridge or a ULog."

    def convert(self, topics: dict[str, Fields], outputs: list[Fields]) -> Records:
        """What `Telemetry.take` gave, as a batch."""
        if self._confirmations < _CONFIRMING_BATCHES and any(len(f["output"]) for f in outputs):
            self._choose(topics["sensor_combined"], outputs)
        if self._choice is None:
            return no_records()
        commands = self._choice.commands(outputs, self._factor)
        control = np.full((len(commands["control"]), _CONTROLS), np.nan)
        control[:, : commands["control"].shape[1]] = commands["control"]
        return as_records(topics | {"actuator_motors": {**commands, "control": control}})

    def latest_commands(self, outputs: list[Fields]) -> list[float] | None:
        """The last of these outputs as commands, once it is known which are the motors."""
        if self._choice is None:
            return None
        control = self._choice.commands(outputs, self._factor)["control"]
        return control[-1].tolist() if len(control) else None

    def _choose(self, imu: Fields, outputs: list[Fields]) -> None:
        self._recent.append((imu, outputs))
        imus, instances = zip(*self._recent, strict=True)
        joined, notes = [_joined(parts) for parts in zip(*instances, strict=True)], list[str]()
        choice = choose_outputs(joined, self._ranges, _joined(imus), notes)
        if choice and (choice.varies or not self._confirmations):
            if choice != self._choice:
                self._confirmations = 0
            if choice.varies:
                self._confirmations += 1
            self._choice, self._notes = choice, notes
        elif not choice and not self._confirmations:
            self._choice, self._notes = None, notes


def _joined(parts: tuple[Fields, ...]) -> Fields:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
