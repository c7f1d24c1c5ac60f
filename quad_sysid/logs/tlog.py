"""MAVLink telemetry logs, as ground stations write them: a time, then a frame, and so on."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from quad_sysid.errors import LogError, QuadSysidError
from quad_sysid.flight import Flight
from quad_sysid.logs import limits
from quad_sysid.logs.magic import TLOG_TIME_BYTES
from quad_sysid.logs.observer import Observer
from quad_sysid.mavlink import frames
from quad_sysid.mavlink.telemetry import RATE_REMEDY, Telemetry
from quad_sysid.px4.messages import flight_from_px4
from quad_sysid.px4.outputs import commands_from_outputs
from quad_sysid.px4.unscaled_outputs import flight_with_unscaled_outputs

_READ_BYTES = 1 << 20
_RIVAL_SHARE = (
    0.5  # a second vehicle with this share of the first one's samples may be the one meant
)
_RECORD_THEM = (
    "Let the ground station ask for HIGHRES_IMU and SERVO_OUTPUT_RAW at 250 Hz, and fly again; "
    "or use the flight's ULog."
)


def read_tlog(path: Path, system: str | None = None, observer: Observer | None = None) -> Flight:
    """`system` is the MAV_SYS_ID of the vehicle, in a log that holds several."""
    observer = observer or Observer()
    by_system, damaged = _scan(path, observer)
    telemetry = _choose(path, by_system, system)
    topics, outputs = telemetry.take()
    if observer.topic_times_s is not None:
        named = {"HIGHRES_IMU": topics["sensor_combined"]}
        named |= {f"outputs[{instance}]": fields for instance, fields in enumerate(outputs)}
        observer.topic_times_s.update(
            {n: f["timestamp"] / 1e6 for n, f in named.items() if len(f["timestamp"])}
        )
    if telemetry.autopilot == frames.AUTOPILOT_ARDUPILOT:
        raise LogError(
            f"{path}: this is ArduPilot's telemetry, and we read only PX4's. Export its IMU and "
            "motor outputs as CSV, and describe that with --columns."
        )
    if not len(topics["sensor_combined"]["timestamp"]):
        raise LogError(f"{path}: holds no HIGHRES_IMU. {_RECORD_THEM}")
    if not any(len(fields["timestamp"]) for fields in outputs):
        raise LogError(f"{path}: holds no SERVO_OUTPUT_RAW. {_RECORD_THEM}")
    notes = ["parts of the file are damaged; the rest was used."] if damaged else []
    parameters, remedy = telemetry.parameters.values, f"{_RECORD_THEM} {RATE_REMEDY}"
    if not telemetry.parameters.explains_outputs:
        flight = flight_with_unscaled_outputs(path.name, topics, outputs, parameters, remedy)
    elif commands := commands_from_outputs(outputs, parameters, topics["sensor_combined"], notes):
        flight = flight_from_px4(
            path.name, topics | {"actuator_motors": commands}, parameters, remedy
        )
    else:
        raise LogError(f"{path}: {notes[-1]} Use the flight's ULog.")
    return replace(flight, warnings=(*flight.warnings, *(f"{path.name}: {n}" for n in notes)))


def _scan(path: Path, observer: Observer) -> tuple[dict[int, Telemetry], bool]:
    try:
        scanner = frames.FrameScanner(TLOG_TIME_BYTES)
    except QuadSysidError as error:
        raise LogError(f"{path}: {error}") from error
    by_system: dict[int, Telemetry] = defaultdict(Telemetry)
    with path.open("rb") as file:
        while block := file.read(_READ_BYTES):
            for frame in scanner.scan(block):
                by_system[frame.system].add(frame)
            limits.check_kept(path, sum(entry.size_bytes for entry in by_system.values()))
            observer.advance(path.name, file.tell(), path.stat().st_size)
    return by_system, scanner.skipped_bytes > 0


def _choose(path: Path, by_system: dict[int, Telemetry], system: str | None) -> Telemetry:
    if not by_system:
        raise LogError(f"{path}: holds no messages of an autopilot. Use the log of a flight.")
    if system is not None and (wanted := system.strip("/")):
        named = {str(number): telemetry for number, telemetry in sorted(by_system.items())}
        if wanted not in named:
            raise LogError(f"{path}: holds no system {system!r}. Choose from {', '.join(named)}.")
        return named[wanted]
    samples = {number: entry.counts[frames.HIGHRES_IMU] for number, entry in by_system.items()}
    most = max(samples, key=samples.__getitem__)
    rivals = sorted(n for n, count in samples.items() if count > _RIVAL_SHARE * samples[most])
    if len(rivals) > 1:
        raise LogError(
            f"{path}: holds the vehicles with the system ids {', '.join(map(str, rivals))}. "
            "Choose one with --namespace."
        )
    return by_system[most]
