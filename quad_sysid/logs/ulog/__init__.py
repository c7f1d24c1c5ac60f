"""PX4 ULogs."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from quad_sysid.errors import LogError
from quad_sysid.flight import Flight, Supposition
from quad_sysid.logs.observer import Observer
from quad_sysid.logs.ulog.file import UlogFile, scan_ulog
from quad_sysid.logs.ulog.topics import USED_TOPICS, sorted_topics
from quad_sysid.px4.fields import Fields, rows_of
from quad_sysid.px4.geometry import logged_geometry, set_by_airframe
from quad_sysid.px4.messages import (
    ULOG_RATE_REMEDY,
    flight_from_px4,
    logged_thrust_model_factor,
    missing_topics,
)
from quad_sysid.px4.output_ranges import OUTPUT_PREFIXES, output_limits, output_ranges
from quad_sysid.px4.rebuilt_commands import (
    REQUEST_TOPICS,
    SETPOINT_TOPICS,
    TORQUE,
    rebuild_commands,
)
from quad_sysid.px4.unscaled_outputs import find_motors, unknown_factor
from quad_sysid.vehicle import Rotor, command_from_signal, signal_from_command

_CHANGE_MARGIN_US = 500_000  # a change is logged only roughly when it takes effect
_NOTABLE_DROPOUT_S = 0.5
_NOTABLE_SHARE = 0.95  # of the time, below which rebuilt commands are worth a word


def read_ulog(path: Path, observer: Observer | None = None) -> Flight:
    """Read only the topics that the fit needs."""
    log = scan_ulog(path, USED_TOPICS, observer or Observer())
    topics, outputs, unreadable = sorted_topics(log.records)
    log.unreadable_topics |= unreadable
    notes, supposed = _damage_notes(log), list[Supposition]()
    if "sensor_combined" not in missing_topics(topics):
        notes += _settle_commands(log, topics, outputs, supposed)
    try:
        flight = flight_from_px4(path.name, topics, log.final_parameters, ULOG_RATE_REMEDY)
    except LogError as error:
        raise LogError(" Note: ".join([str(error), *notes])) from error
    return replace(
        flight,
        placeholder_geometry=_geometry(log)[1],
        output_limits=output_limits(log.parameters),  # data after a change is left out
        parameter_changes=tuple(log.changes),
    ).noting(notes, supposed)


def read_ulog_vehicle(
    path: Path, observer: Observer | None = None
) -> tuple[tuple[Rotor, ...] | None, bool, float | None]:
    """The rotors, whether they are placeholders, and THR_MDL_FAC. The log needs no flight."""
    try:
        log = scan_ulog(path, (), observer or Observer())
    except OSError as error:
        raise LogError(f"{path}: {error.strerror}. Check the path to the ULog.") from error
    return *_geometry(log), logged_thrust_model_factor(log.final_parameters)


def _geometry(log: UlogFile) -> tuple[tuple[Rotor, ...] | None, bool]:
    rotors, stock = logged_geometry(log.final_parameters)
    stock |= set_by_airframe(log.off_firmware_default, log.off_airframe_default)
    return rotors, rotors is not None and (stock or log.parameters_damaged)


def _damage_notes(log: UlogFile) -> list[str]:
    notes = {
        "the file is cut short, as after a power loss; what is there was used.": log.cut_short,
        "parts of the file are damaged; the rest was used.": log.damaged,
        "parameters may be lost, so the geometry is not trusted. Give it and thrust_model_factor "
        "in a vehicle file.": log.parameters_damaged,
        f"the definition of {', '.join(sorted(log.unreadable_topics))} is damaged or unknown, so "
        "it was left out.": log.unreadable_topics,
        f"the logger dropped {log.dropout_s:.1f} s of data. Use a faster SD card, or log fewer "
        "topics.": log.dropout_s >= _NOTABLE_DROPOUT_S,
    }
    return [note for note, applies in notes.items() if applies]


def _settle_commands(
    log: UlogFile, topics: dict[str, Fields], outputs: list[Fields], supposed: list[Supposition]
) -> list[str]:
    """Put the best commands in `topics`, all meant for the final THR_MDL_FAC.

    Returns notes, and adds to `supposed`.
    """
    factor = logged_thrust_model_factor(log.final_parameters) or 0.0
    rebuilding = _rebuild_commands(log, topics)
    logged_count = len(topics.get("actuator_motors", {}).get("timestamp", ()))
    notes: list[str] = []
    if any(len(fields["timestamp"]) > 2 * logged_count for fields in outputs):
        imu = topics.get("sensor_combined")
        if choice := find_motors(outputs, log.parameters, not log.parameters_damaged, imu, notes):
            found = dict(choice.commands(outputs, factor))
            if lost_factor := log.parameters_damaged and "THR_MDL_FAC" not in log.parameters:
                found["unscaled"] = choice.outputs(outputs)
            recovered, note = _before_ranges_change(log, found)
            if len(recovered["timestamp"]) > 2 * logged_count or not logged_count:
                # Outputs are stamped when they are set.
                exact = np.zeros(len(recovered["timestamp"]))
                topics["actuator_motors"] = {**recovered, "stamp_error_us": exact}
                supposed += choice.suppositions
                supposed += [unknown_factor(log.parameters)] if lost_factor else []
                return notes + note
            notes = []  # they are about outputs that go unused
    if logged_count:
        motors, note = _with_one_factor(log, topics["actuator_motors"], factor)
        topics["actuator_motors"], cut = _before_ranges_change(log, motors)
        notes += note + cut
    if outputs:
        topics["actuator_outputs"] = {"timestamp": outputs[0]["timestamp"]}
    return rebuilding + notes


def _rebuild_commands(log: UlogFile, topics: dict[str, Fields]) -> list[str]:
    """Replace the setpoints by the commands that follow from them, if those are more."""
    logged, torque = (
        topics.get(topic, {}).get("timestamp", ()) for topic in ("actuator_motors", TORQUE)
    )
    rebuilt = None
    if len(torque) > 2 * len(logged):
        rebuilt = rebuild_commands(topics, log.parameters, log.changes)
    for topic in (*SETPOINT_TOPICS, *REQUEST_TOPICS):
        topics.pop(topic, None)
    if rebuilt is None:
        return []
    differ = (
        "the commands that we rebuild from the torque and thrust setpoints differ from the logged "
        f"ones {1 - rebuilt.agreeing_share:.0%} of the time, as with a slew limit, a failed motor "
        "or a changed allocator."
    )
    if not rebuilt.is_trusted:
        return [f"{differ} Only the logged ones were used."]
    topics["actuator_motors"] = rebuilt.filled
    return [f"{differ} That time was left out."] if rebuilt.agreeing_share < _NOTABLE_SHARE else []


def _before_ranges_change(log: UlogFile, commands: Fields) -> tuple[Fields, list[str]]:
    """Some output settings act at once and others after a reboot, so later data is ambiguous."""
    ranges, seen = output_ranges(log.parameters), set()
    for change in log.changes:
        if (name := change.name).startswith(OUTPUT_PREFIXES) and name not in seen:
            seen.add(name)
            if output_ranges(log.parameters | {name: change.after}) != ranges:
                kept = commands["timestamp"] < 1e6 * change.time_s - _CHANGE_MARGIN_US
                return {key: values[kept] for key, values in commands.items()}, [
                    f"{name} changed at {change.time_s:.1f} s, so later motor outputs were left "
                    "out. Reboot after changing it, and fly again."
                ]
    return commands, []


def _with_one_factor(log: UlogFile, motors: Fields, final: float) -> tuple[Fields, list[str]]:
    """Rewrite commands flown under another THR_MDL_FAC to give the same motor signal."""
    factors, times_us = [logged_thrust_model_factor(log.parameters) or 0.0], []
    for change in log.changes:
        factor = logged_thrust_model_factor({change.name: change.after})
        if factor is not None and factor != factors[-1]:
            factors.append(factor)
            times_us.append(1e6 * change.time_s)
    if not times_us:
        return motors, []
    edges_us, stamps_us = np.maximum.accumulate(times_us), motors["timestamp"].astype(float)
    stretch = np.searchsorted(edges_us, stamps_us - _CHANGE_MARGIN_US)
    settled = stretch == np.searchsorted(edges_us, stamps_us + _CHANGE_MARGIN_US)
    control = np.full(motors["control"].shape, np.nan)
    with np.errstate(all="ignore"):
        for index in np.unique(stretch[settled]):
            rows = np.flatnonzero(settled & (stretch == index))
            flown = motors["control"][rows]
            signals = signal_from_command(flown, factors[index])
            control[rows] = np.where(flown >= 0, command_from_signal(signals, final), np.nan)
    return rows_of({**motors, "control": control}, np.flatnonzero(settled)), [
        f"THR_MDL_FAC changed during the log; the result holds for its last value, {final:g}."
    ]
