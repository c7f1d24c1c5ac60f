"""ROS 2 bags in MCAP or SQLite."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from quad_sysid.errors import LogError
from quad_sysid.flight import Flight
from quad_sysid.logs.bag.channels import Channel, Channels
from quad_sysid.logs.bag.compression import garbled_error
from quad_sysid.logs.bag.files import bag_files, scan_file
from quad_sysid.logs.bag.layouts import decode
from quad_sysid.logs.bag.mavros import IMU, OUTPUTS, flight_from_mavros
from quad_sysid.logs.observer import Observer
from quad_sysid.px4.arrival import with_arrival_timing
from quad_sysid.px4.battery import motors_battery
from quad_sysid.px4.fields import Fields
from quad_sysid.px4.messages import flight_from_px4, missing_topics
from quad_sysid.px4.topics import NEEDED_TOPICS, message_topic

_MAX_TOPICS_NAMED = 20


def read_bag(path: Path, namespace: str | None = None, observer: Observer | None = None) -> Flight:
    """Read a bag's folder or one of its files; other topics are not loaded."""
    observer = observer or Observer()
    files, notes = bag_files(path) if path.is_dir() else ([path], [])
    channels = Channels(path, namespace, keep_times=observer.topic_times_s is not None)
    if broken := [file.name for file in files if not scan_file(file, channels, observer)]:
        notes.append(f"{', '.join(broken)} is cut short or damaged; what could be read was used.")
    channels.check_size()
    recorded = {topic: channel for topic, channel in channels.by_topic.items() if channel.count}
    if observer.topic_times_s is not None:
        observer.topic_times_s.update(
            {topic: np.array(channel.times_ns) / 1e9 for topic, channel in recorded.items()}
        )
    name = path.resolve().name
    try:
        chosen = _choose_channels(path, channels, recorded, namespace)
        if by_mavros := {c.mavros_topic: c for c in chosen if c.mavros_topic}:
            flight = flight_from_mavros(name, by_mavros)
        else:
            topics = _decode(path, chosen, channels.unverified, notes)
            flight = flight_from_px4(name, with_arrival_timing(topics))
    except LogError as error:
        if broken:
            raise LogError(
                f"{error} Note: {', '.join(broken)} is cut short or damaged. Copy it again."
            ) from error
        raise
    return flight.noting(notes)


def _choose_channels(
    path: Path, channels: Channels, recorded: dict[str, Channel], namespace: str | None
) -> list[Channel]:
    """The PX4 topics of one vehicle or, if the bag lacks those, its MAVROS topics."""
    px4 = [channel for channel in recorded.values() if channel.px4_topic]
    usable = px4
    if missing_topics({channel.px4_topic or "" for channel in px4}):
        flown = {c.namespace for c in recorded.values() if c.mavros_topic == OUTPUTS}
        flown &= {c.namespace for c in recorded.values() if c.mavros_topic == IMU}
        usable = [c for c in recorded.values() if c.mavros_topic and c.namespace in flown] or px4
    namespaces = sorted({f"/{channel.namespace}" for channel in usable})
    if namespace is None and len(namespaces) > 1:
        raise LogError(
            f"{path}: holds the vehicles {', '.join(map(repr, namespaces))}. Choose one with "
            "--namespace."
        )
    chosen = [channel for channel in usable if channel.wanted]
    if namespaces and not chosen:
        raise LogError(
            f"{path}: holds no vehicle in the namespace {namespace!r}. Choose from "
            f"{', '.join(map(repr, namespaces))}."
        )
    if usable is px4 and (
        missing := missing_topics({channel.px4_topic or "" for channel in chosen})
    ):
        silent = [t for t, c in channels.by_topic.items() if c.px4_topic in missing and not c.count]
        if silent:
            raise LogError(
                f"{path}: {ascii(silent[0])[1:-1][:200]} was subscribed, but gave no messages. PX4 "
                "publishes best effort, so check the recorder's QoS; then the agent, and that "
                "px4_msgs matches the firmware."
            )
        names = [ascii(topic)[1:-1][:200] for topic in sorted(recorded)[:_MAX_TOPICS_NAMED]]
        prefix = f"/{chosen[0].namespace}".rstrip("/") if chosen else ""
        raise LogError(
            f"{path}: the bag holds {', '.join(names) or 'no messages'}"
            f"{' and more' if len(recorded) > len(names) else ''}. Record "
            f"{' and '.join(f'{prefix}/fmu/out/{topic}' for topic in NEEDED_TOPICS)}; the second "
            "must be added to the firmware's dds_topics.yaml. If your controller drives the "
            f"motors, {prefix}/fmu/in/actuator_motors serves instead. With MAVROS, record "
            "imu/data_raw and rc/out."
        )
    return chosen


def _decode(
    path: Path, chosen: list[Channel], unverified: bool, notes: list[str]
) -> dict[str, Fields]:
    """Of a topic's versions, the fullest that we can read. Motors go first, to date the rest."""
    topics: dict[str, Fields] = {}
    batteries = []
    for channel in sorted(chosen, key=lambda entry: (entry.px4_topic, -entry.count)):
        topic, motors = channel.px4_topic or "", topics.get("actuator_motors")
        is_1_13 = motors is not None and motors["control"].shape[1] == 8
        is_battery = topic == "battery_status"
        if (is_battery or topic not in topics) and (fields := decode(channel, is_1_13)):
            topics[topic] = fields
            batteries += [fields] if is_battery else []
            if lost := channel.count - len(fields["timestamp"]):
                if unverified:
                    raise garbled_error(path)
                notes.append(f"{lost} damaged messages of {topic} were left out.")
    if batteries:
        topics["battery_status"] = motors_battery(batteries, topics.get("sensor_combined"))
    for topic in sorted({channel.px4_topic or "" for channel in chosen} - topics.keys()):
        problem = f"{topic} has the layout of neither PX4 1.13 nor 1.14 and later"
        if message_topic(topic) in missing_topics(topics):
            raise LogError(
                f"{path}: {problem}. Record with the px4_msgs that matches the firmware, or use "
                "the flight's ULog."
            )
        notes.append(f"{problem}, and was left out.")
    return topics
