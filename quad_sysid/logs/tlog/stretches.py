"""A ground station logs all day: several flights, settings and even vehicles under one id."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from quad_sysid.flight import Supposition
from quad_sysid.mavlink import frames
from quad_sysid.mavlink.frames import Frame
from quad_sysid.mavlink.telemetry import MAX_LATENESS_US, Telemetry
from quad_sysid.px4.fields import Fields, Parameters, joined
from quad_sysid.px4.geometry import logged_geometry
from quad_sysid.px4.output_ranges import OUTPUT_PREFIXES, output_ranges
from quad_sysid.px4.outputs import moving_channels

MAX_STRETCHES = 1000
_MEANINGFUL = (*OUTPUT_PREFIXES, "CA_ROTOR", "THR_MDL_FAC")
_DOWNLOAD_FRAMES = 20  # fewer announce changes
_MIN_MOTORS = 3
# No battery moves the outputs in flight by so much, as a share and in the driver's units.
_OTHER_LEVEL_SHARE, _OTHER_LEVEL = 0.08, 100.0
_ONE_VEHICLE = Supposition(
    "vehicle",
    "The autopilot restarts between flights, which are taken to be of one vehicle and one load, as "
    "nothing in the parameters or the outputs differs.",
    "If they are not, start a new log for each.",
)


@dataclass(frozen=True)
class Stretch:
    """Messages from a time in which the clock ran on, and the motors' parameters stood."""

    topics: dict[str, Fields]
    outputs: list[Fields]
    parameters: Parameters
    boot: int
    parameter_frames: int  # in the log so far

    @cached_property
    def powered(self) -> np.ndarray:
        """The motors' mean output, wherever it moves."""
        for fields in sorted(self.outputs, key=lambda entry: -len(entry["timestamp"])):
            if len(channels := moving_channels(fields["output"])) >= _MIN_MOTORS:
                mean = fields["output"][:, list(channels)].mean(axis=1)
                return mean[1:][np.diff(mean) != 0]
        return np.zeros(0)

    def flies_like(self, other: Stretch) -> bool:
        """Whether it takes about the same outputs to stay up."""
        level, others = (np.percentile(entry.powered, 75) for entry in (self, other))
        return bool(abs(level - others) < max(_OTHER_LEVEL_SHARE * level, _OTHER_LEVEL))

    @cached_property
    def meaning(self) -> tuple[object, ...]:
        """All that the parameters say of the rotors and their outputs."""
        known = self.parameters
        return logged_geometry(known), output_ranges(known), known.get("THR_MDL_FAC")


class Sender:
    """One component's frames, cut into stretches."""

    def __init__(self) -> None:
        self.telemetry = Telemetry()
        self.stretches: list[Stretch] = []
        self.taken_bytes = 0
        self._first_values: dict[str, float] = {}
        self._latest_us, self._boot = 0, 0

    def add(self, frame: Frame) -> None:
        """Take in a frame."""
        if frame.message_id == frames.HIGHRES_IMU:
            stamp_us = int.from_bytes(frame.payload[:8], "little")
            if abs(stamp_us - self._latest_us) > MAX_LATENESS_US:
                self._cut()
                self._boot += stamp_us < self._latest_us
                self._latest_us = stamp_us
            self._latest_us = max(self._latest_us, stamp_us)
        elif frame.message_id == frames.PARAM_VALUE:
            name, value = frames.parameter_of(frame)
            known = self.telemetry.parameters.values
            if name.startswith(_MEANINGFUL) and known.get(name, value) != value:
                self._cut()
            self.telemetry.add(frame)
            if name in known:
                self._first_values.setdefault(name, known[name])
            return
        self.telemetry.add(frame)

    def finish(self) -> None:
        """End the last stretch. A download takes time, so a value also holds before it is heard."""
        self._cut()
        self.stretches = [
            replace(entry, parameters=self._first_values | dict(entry.parameters))
            for entry in self.stretches
        ]

    def _cut(self) -> None:
        telemetry = self.telemetry
        if telemetry.size_bytes:
            self.taken_bytes += telemetry.size_bytes
            values, frame_count = telemetry.parameters.values, telemetry.counts[frames.PARAM_VALUE]
            topics, outputs = telemetry.take()
            self.stretches.append(Stretch(topics, outputs, dict(values), self._boot, frame_count))


def whole(stretches: list[Stretch], parameters: Parameters) -> Stretch:
    """The stretches end to end."""
    names = dict.fromkeys(name for entry in stretches for name in entry.topics)
    topics = {n: joined([e.topics[n] for e in stretches if n in e.topics]) for n in names}
    outputs = [joined(parts) for parts in zip(*(entry.outputs for entry in stretches), strict=True)]
    return replace(stretches[-1], topics=topics, outputs=outputs, parameters=parameters)


def one_vehicle(stretches: list[Stretch]) -> tuple[Stretch, list[str], list[Supposition]]:
    """The last vehicle's longest flight, with those that are like it; notes; and suppositions."""
    flown = [entry for entry in stretches if len(entry.powered)]
    if not flown:
        return whole(stretches, stretches[-1].parameters), [], []
    lasts = [entry for entry in flown if entry.meaning[0] == flown[-1].meaning[0]]
    main = max(reversed(lasts), key=lambda entry: len(entry.powered))
    used, notes = [], []
    for entry in stretches:
        if entry.meaning != main.meaning:
            notes += [_set_up_differently(entry, main)] if len(entry.powered) else []
        elif len(entry.powered) and entry.boot != main.boot and not entry.flies_like(main):
            notes.append(
                "a flight before or after a restart needs other outputs to stay up, as with two "
                "vehicles or another load, and was left out."
            )
        elif len(entry.powered) or entry.boot == main.boot:
            used.append(entry)
    parameters = main.parameters
    if _has_anothers_parameters(main, flown):
        parameters = {}
        notes.append("the parameters were downloaded before that restart, so they were not used.")
    supposed = [_ONE_VEHICLE] if len({entry.boot for entry in used}) > 1 else []
    return whole(used, parameters), list(dict.fromkeys(notes)), supposed


def _has_anothers_parameters(main: Stretch, flown: list[Stretch]) -> bool:
    return bool(main.parameters) and any(
        entry.boot < main.boot
        and main.parameter_frames - entry.parameter_frames < _DOWNLOAD_FRAMES
        and not entry.flies_like(main)
        for entry in flown
    )


def _set_up_differently(entry: Stretch, main: Stretch) -> str:
    names = [
        name
        for name, value in main.parameters.items()
        if name.startswith(_MEANINGFUL) and entry.parameters.get(name) != value
    ]
    if entry.meaning[0] != main.meaning[0]:
        return (
            "holds two vehicles, or one with different rotors (CA_ROTOR). Only the last one's "
            "flights were used."
        )
    return f"{', '.join(names[:4])} changed, and what was flown with other values was left out."
