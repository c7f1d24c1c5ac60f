"""A ULog's topics as ulog2csv writes them: a file for each, and no parameters."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from quad_sysid.errors import LogError
from quad_sysid.flight import Flight
from quad_sysid.logs.csv.header import find_header
from quad_sysid.logs.csv.table import read_columns
from quad_sysid.logs.observer import Observer
from quad_sysid.logs.ulog.file import joined_arrays
from quad_sysid.logs.ulog.topics import USED_TOPICS, sorted_topics
from quad_sysid.px4.fields import Fields, rows_of
from quad_sysid.px4.messages import flight_from_px4
from quad_sysid.px4.unscaled_outputs import flight_from_outputs

TOPIC_FILE = re.compile(rf"(.*?)_?({'|'.join(USED_TOPICS)})_(\d+)\.csv", re.IGNORECASE)
_USE_THE_ULOG = "Use the ULog (.ulg) itself, which also has the parameters."


def read_topic_files(
    folder: Path, files: Sequence[Path], chosen: str | None, observer: Observer
) -> Flight:
    """`chosen` is the name of the ULog, in a folder with the files of several."""
    by_log: dict[str, dict[tuple[str, int], Path]] = defaultdict(dict)
    for file in files:
        if match := TOPIC_FILE.fullmatch(file.name):
            by_log[match[1]][match[2].lower(), int(match[3])] = file
    if len(by_log) > 1 and chosen not in by_log:
        raise LogError(
            f"{folder}: holds ulog2csv's files of the logs {', '.join(sorted(by_log))}. Choose one "
            "with --namespace."
        )
    notes: list[str] = []
    paths = by_log.get(chosen or "") or next(iter(by_log.values()))
    records = {key: _records(path, observer, notes) for key, path in paths.items()}
    topics, outputs, _ = sorted_topics({key: found for key, found in records.items() if found})
    if observer.topic_times_s is not None:
        observer.topic_times_s.update({t: f["timestamp"] / 1e6 for t, f in topics.items()})
    name, logged = (
        folder.resolve().name,
        len(topics.get("actuator_motors", {}).get("timestamp", ())),
    )
    try:
        if any(len(fields["timestamp"]) > 2 * logged for fields in outputs):
            return flight_from_outputs(name, topics, outputs, _USE_THE_ULOG).noting(notes)
        if outputs:
            topics["actuator_outputs"] = {"timestamp": outputs[0]["timestamp"]}
        return flight_from_px4(name, topics, {}, _USE_THE_ULOG).noting(notes)
    except LogError as error:
        raise LogError(f"{error} Note: these are ulog2csv's files. {_USE_THE_ULOG}") from error


def _records(path: Path, observer: Observer, notes: list[str]) -> Fields | None:
    header = find_header(path, ["timestamp"])
    if header is None or not header.places("timestamp"):
        return None
    names = [name.strip() for name in header.names]
    stamps = [name for name in ("timestamp", "timestamp_sample") if name in names]
    others = [name for name in names if name and name not in stamps]
    groups = {"stamps": [*map(names.index, stamps)], "others": [*map(names.index, others)]}
    if not (stamps and others):
        return None
    columns, odd = read_columns(path, header, groups, observer)
    notes += (f"{path.name}: {note}" for note in odd)
    fields = dict(zip(stamps + others, [*columns["stamps"].T, *columns["others"].T], strict=True))
    return rows_of(
        joined_arrays(fields), np.flatnonzero(np.isfinite(columns["stamps"]).all(axis=1))
    )
