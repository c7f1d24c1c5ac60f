"""ROS 2 bags in MCAP or SQLite."""

from __future__ import annotations

import re
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path

from rosbags.rosbag2 import Reader

from quad_sysid.errors import LogError
from quad_sysid.flight import Flight
from quad_sysid.logs.layouts import MESSAGE_DEFINITIONS, TOPIC_TYPES, declared_fields, decode_cdr
from quad_sysid.logs.px4 import Fields, flight_from_px4

_TOPIC = re.compile(rf"(?P<namespace>.*?)/fmu/out/(?P<name>{'|'.join(TOPIC_TYPES)})(_v\d+)?")


def read_bag(path: Path, namespace: str | None = None) -> Flight:
    """Read a bag's folder or one of its files; other topics are not loaded."""
    bare = path.is_dir() and not (path / "metadata.yaml").exists()
    parts = (
        sorted([*path.glob("*.mcap"), *path.glob("*.db3")], key=_split_order) if bare else [path]
    )
    payloads: dict[str, list[bytes]] = defaultdict(list)
    try:
        with ExitStack() as stack:
            readers = [stack.enter_context(Reader(part)) for part in parts]
            connections = [entry for reader in readers for entry in reader.connections]
            names = _choose_topics(path, {entry.topic for entry in connections}, namespace)
            for reader in readers:
                wanted = [entry for entry in reader.connections if entry.topic in names]
                for entry in wanted:
                    _check_definition(path, names[entry.topic], entry.msgdef.data)
                for entry, _, payload in reader.messages(wanted) if wanted else ():
                    payloads[names[entry.topic]].append(bytes(payload))
    except LogError:
        raise
    except Exception as error:  # storage and compression libraries each fail in their own way
        raise LogError(
            f"{path}: the bag can't be read ({error}). If it was cut short, run "
            "`ros2 bag reindex` or `mcap recover` on a copy."
        ) from error
    topics = {name: _decode(path, name, messages) for name, messages in payloads.items()}
    return flight_from_px4(path.resolve().name, topics)


def _split_order(path: Path) -> tuple[int, str]:
    return len(path.name), path.name


def _choose_topics(path: Path, found: set[str], namespace: str | None) -> dict[str, str]:
    """PX4 topic name by bag topic, for one vehicle."""
    matches = [match for topic in sorted(found) if (match := _TOPIC.fullmatch(topic))]
    namespaces = sorted({match["namespace"].strip("/") for match in matches})
    if namespace is None and len(namespaces) > 1:
        raise LogError(f"{path}: holds the vehicles {namespaces}. Choose one with --namespace.")
    names = {
        match.string: match["name"]
        for match in matches
        if namespace is None or match["namespace"].strip("/") == namespace.strip("/")
    }
    if not {"sensor_combined", "actuator_motors"} <= set(names.values()):
        raise LogError(
            f"{path}: the bag holds {', '.join(sorted(found)[:20]) or 'no topics'}. Record "
            f"{namespace or ''}/fmu/out/sensor_combined and /fmu/out/actuator_motors."
        )
    return names


def _check_definition(path: Path, name: str, definition: str) -> None:
    """Humble's bags carry no definition; there, only the size can be checked."""
    known = declared_fields(MESSAGE_DEFINITIONS[TOPIC_TYPES[name]])
    if definition and "module " not in definition and declared_fields(definition) != known:
        raise _layout_error(path, name)


def _layout_error(path: Path, name: str) -> LogError:
    return LogError(
        f"{path}: {name} does not have the layout of PX4 1.14 and later. Record with a px4_msgs "
        "that matches such firmware, or use the flight's ULog."
    )


def _decode(path: Path, name: str, messages: list[bytes]) -> Fields:
    records = decode_cdr(name, messages)
    if records is None:
        raise _layout_error(path, name)
    return {field: records[field] for field in records.dtype.names or ()}
