"""MAVLink telemetry logs, as ground stations write them: frames, most often each after a time."""

from __future__ import annotations

from collections import defaultdict
from pathlib import Path

from quad_sysid.errors import LogError, QuadSysidError
from quad_sysid.flight import Flight
from quad_sysid.logs import limits
from quad_sysid.logs.magic import tlog_time_bytes
from quad_sysid.logs.observer import Observer
from quad_sysid.logs.tlog.stretches import MAX_STRETCHES, Sender, Stretch, one_vehicle, whole
from quad_sysid.mavlink import frames
from quad_sysid.mavlink.telemetry import RATE_REMEDY, may_filter_voltage, window_suppositions
from quad_sysid.px4.battery import with_unfiltered_voltage
from quad_sysid.px4.lost_parameters import mended
from quad_sysid.px4.unscaled_outputs import flight_from_outputs

_READ_BYTES = 1 << 20
_RIVAL_SHARE = 0.5  # a second vehicle with this share of the first one's samples may be the one
_RECORD_THEM = (
    "Let the ground station ask for HIGHRES_IMU and SERVO_OUTPUT_RAW at 250 Hz, and fly again; "
    "or use the flight's ULog."
)


def read_tlog(path: Path, system: str | None = None, observer: Observer | None = None) -> Flight:
    """`system` is the MAV_SYS_ID of the vehicle, in a log that holds several."""
    observer = observer or Observer()
    by_system, damaged = _scan(path, observer)
    sender = _choose(path, by_system, system)
    sender.finish()
    if observer.topic_times_s is not None and sender.stretches:
        observer.topic_times_s.update(_times_s(whole(sender.stretches, {})))
    telemetry = sender.telemetry
    if telemetry.autopilot == frames.AUTOPILOT_ARDUPILOT:
        raise LogError(
            f"{path}: this is ArduPilot's telemetry, and we read only PX4's. Export its IMU and "
            "motor outputs as CSV, and describe that with --columns."
        )
    if not telemetry.counts[frames.HIGHRES_IMU]:
        raise LogError(f"{path}: holds no HIGHRES_IMU. {_RECORD_THEM}")
    if (
        not telemetry.counts[frames.SERVO_OUTPUT_RAW]
        + telemetry.counts[frames.ACTUATOR_OUTPUT_STATUS]
    ):
        raise LogError(f"{path}: holds no SERVO_OUTPUT_RAW. {_RECORD_THEM}")
    used, notes, supposed = one_vehicle(sender.stretches)
    if damaged:
        notes.append("parts of the file are damaged; the rest was used.")
    parameters, complete = used.parameters, telemetry.parameters.complete and bool(used.parameters)
    if not complete:
        parameters, made_up = mended(parameters)
        supposed += made_up
    remedy = f"{_RECORD_THEM} {RATE_REMEDY}"
    flight = flight_from_outputs(path.name, used.topics, used.outputs, remedy, parameters, complete)
    if may_filter_voltage(parameters):
        flight = with_unfiltered_voltage(flight)
    return flight.noting(notes, [*supposed, *window_suppositions(parameters)])


def _times_s(stretch: Stretch) -> dict:
    named = {"HIGHRES_IMU": stretch.topics["sensor_combined"]}
    named |= {f"outputs[{instance}]": fields for instance, fields in enumerate(stretch.outputs)}
    return {name: f["timestamp"] / 1e6 for name, f in named.items() if len(f["timestamp"])}


def _scan(path: Path, observer: Observer) -> tuple[dict[int, Sender], bool]:
    """Each system's autopilot, and whether the file is damaged."""
    try:
        scanner = frames.FrameScanner(tlog_time_bytes(path) or 0, any_component=True)
    except QuadSysidError as error:
        raise LogError(f"{path}: {error}") from error
    senders: dict[tuple[int, int], Sender] = defaultdict(Sender)
    with path.open("rb") as file:
        while block := file.read(_READ_BYTES):
            for frame in scanner.scan(block):
                senders[frame.system, frame.component].add(frame)
            kept = (entry.taken_bytes + entry.telemetry.size_bytes for entry in senders.values())
            limits.check_kept(path, sum(kept))
            if sum(len(entry.stretches) for entry in senders.values()) > MAX_STRETCHES:
                raise LogError(
                    f"{path}: the clock keeps jumping by seconds, as when two vehicles share a "
                    "system id, or a second link is far behind. Give each vehicle its own "
                    "MAV_SYS_ID, and record one link."
                )
            observer.advance(path.name, file.tell(), path.stat().st_size)

    def likeness(sender: Sender) -> tuple[bool, int]:
        """To an autopilot, whatever its MAV_COMP_ID. A camera may have an IMU, but no outputs."""
        return any(sender.telemetry.output_counts), sender.telemetry.counts[frames.HIGHRES_IMU]

    ordered = sorted(senders.items(), key=lambda item: likeness(item[1]))
    by_system = {
        system: sender
        for (system, component), sender in ordered
        if component == frames.AUTOPILOT_COMPONENT or any(likeness(sender))
    }
    return by_system, scanner.skipped_bytes > 0


def _choose(path: Path, by_system: dict[int, Sender], system: str | None) -> Sender:
    if not by_system:
        raise LogError(f"{path}: holds no messages of an autopilot. Use the log of a flight.")
    if system is not None and (wanted := system.strip("/")):
        named = {str(number): sender for number, sender in sorted(by_system.items())}
        if wanted not in named:
            raise LogError(f"{path}: holds no system {system!r}. Choose from {', '.join(named)}.")
        return named[wanted]
    samples = {n: entry.telemetry.counts[frames.HIGHRES_IMU] for n, entry in by_system.items()}
    most = max(samples, key=samples.__getitem__)
    rivals = sorted(n for n, count in samples.items() if count > _RIVAL_SHARE * samples[most])
    if len(rivals) > 1:
        raise LogError(
            f"{path}: holds the vehicles with the system ids {', '.join(map(str, rivals))}. "
            "Choose one with --namespace."
        )
    return by_system[most]
