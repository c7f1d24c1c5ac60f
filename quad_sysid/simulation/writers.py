"""Simulated flights in PX4's log formats."""

from __future__ import annotations

import heapq
import os
import struct
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from quad_sysid.errors import OutputError
from quad_sysid.files.output import check_output, write_atomically
from quad_sysid.logs.magic import ULOG_MAGIC
from quad_sysid.px4.layouts import definition_of, definition_type, record_size
from quad_sysid.simulation.body import X500
from quad_sysid.simulation.plans import MANOEUVRES
from quad_sysid.simulation.simulator import Simulator, Topics
from quad_sysid.vehicle import Vehicle


class Series(NamedTuple):
    """The messages of one topic, or of one of its instances."""

    topic: str
    definition: str  # a .msg text of numbers and arrays of numbers, with a timestamp
    fields: Mapping[str, np.ndarray]  # those left out are zero

    def messages(self, aligned: bool) -> Iterator[tuple[int, bytes]]:
        """Each message's stamp in microseconds, and its bytes."""
        layout, count = definition_type(self.definition, aligned), len(self.fields["timestamp"])
        size = record_size(layout)
        batch = max((1 << 20) // size, 1)
        for start in range(0, count, batch):
            records = np.zeros(min(batch, count - start), layout)
            for name in self.fields.keys() & set(layout.names or ()):
                records[name] = self.fields[name][start : start + batch]
            octets = records.tobytes()
            for index, stamp_us in enumerate(records["timestamp"].tolist()):
                yield stamp_us, octets[index * layout.itemsize : index * layout.itemsize + size]


def px4_series(topics: Topics, prefix: str = "") -> list[Series]:
    """Topics with today's layouts, their names prefixed."""
    return [
        Series(prefix + topic, definition_of(topic), fields) for topic, fields in topics.items()
    ]


def write_sample_flight(path: str | Path, seed: int = 0) -> None:
    """The X500 flying the three manoeuvres: a ULog if `path` ends in .ulg, else an MCAP bag."""
    path = Path(path)
    if os.path.lexists(path):
        raise OutputError(f"{path}: exists already. Choose a new name.")
    check_output(path)
    topics = Simulator(X500, seed).record(MANOEUVRES.yaw[1] + 2)
    if path.suffix.lower() == ".ulg":
        write_atomically(path, ulog_bytes(topics, X500.vehicle))
    else:
        write_bag(path, topics)


def ulog_bytes(topics: Topics, vehicle: Vehicle) -> bytes:
    """A ULog with the topics, and the geometry in its parameters."""
    return b"".join(ulog_messages(px4_series(topics), vehicle_parameters(vehicle)))


def vehicle_parameters(vehicle: Vehicle) -> dict[str, float]:
    """The PX4 parameters that describe a vehicle."""
    geometry = np.column_stack([vehicle.positions_frd_m, vehicle.axes_frd, 0.05 * vehicle.spins])
    return {
        "CA_ROTOR_COUNT": len(vehicle.rotors),
        "THR_MDL_FAC": float(vehicle.thrust_model_factor or 0.0),
        **{
            f"CA_ROTOR{index}_{key}": value
            for index, row in enumerate(geometry.tolist())
            for key, value in zip(("PX", "PY", "PZ", "AX", "AY", "AZ", "KM"), row, strict=True)
        },
    }


def ulog_message(kind: bytes, payload: bytes) -> bytes:
    """A payload with its header."""
    return struct.pack("<H", len(payload)) + kind + payload


def ulog_parameter(name: str, value: float) -> bytes:
    """The payload of a parameter's message."""
    kind, letter = ("int32_t", "<i") if isinstance(value, int) else ("float", "<f")
    key = f"{kind} {name}".encode()
    return bytes([len(key)]) + key + struct.pack(letter, value)


def ulog_messages(series: Sequence[Series], parameters: Mapping[str, float]) -> Iterator[bytes]:
    """A ULog, piece by piece. Series of one topic become its instances."""
    yield ULOG_MAGIC + b"\1" + bytes(8)
    yield ulog_message(b"B", bytes(40))
    type_names = {np.dtype(code): f"{np.dtype(code).name}_t" for code in "bhiqBHIQ"}
    type_names |= {np.dtype("float32"): "float", np.dtype("float64"): "double"}
    for topic, definition in {entry.topic: entry.definition for entry in series}.items():
        layout, declared = definition_type(definition), ""
        for name in layout.names or ():
            count = "".join(f"[{length}]" for length in layout[name].shape)
            declared += f"{type_names[layout[name].base]}{count} {name};"
        yield ulog_message(b"F", f"{topic}:{declared}".encode())
    for name, value in parameters.items():
        yield ulog_message(b"P", ulog_parameter(name, value))
    for number, entry in enumerate(series):
        instance = sum(earlier.topic == entry.topic for earlier in series[:number])
        yield ulog_message(b"A", struct.pack("<BH", instance, number) + entry.topic.encode())
    for _, number, body in _in_time_order(series, aligned=False):
        yield ulog_message(b"D", struct.pack("<H", number) + body)


def write_bag(path: Path, topics: Topics) -> None:
    """An MCAP bag, which appears only once it is whole."""
    try:
        with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
            staged = Path(scratch, path.name)
            write_bag_series(staged, px4_series(topics, "/fmu/out/"))
            staged.rename(path)
    except OSError as error:
        raise OutputError(f"{path}: {error.strerror}. Choose a folder you can write to.") from error


def write_bag_series(
    path: Path, series: Sequence[Series], storage: str = "mcap", compression: str = "none"
) -> None:
    """A bag in "mcap" or "sqlite3", with zstd for "none", each "file", "message" or "storage"."""
    # rosbags is slow to import, and ULogs don't need it.
    try:
        from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
        from rosbags.typesys import Stores, get_types_from_msg, get_typestore
    except ImportError as error:  # colcon doesn't install it
        raise OutputError("writing a bag needs rosbags: pip install rosbags.") from error

    writer = Writer(path, version=8, storage_plugin=StoragePlugin[storage.upper()])
    if compression != "none":
        writer.set_compression(CompressionMode[compression.upper()], CompressionFormat.ZSTD)
    with writer:
        connections: list[Any] = []
        for entry in series:
            kind = "px4_msgs/msg/" + entry.topic.rpartition("/")[2].title().replace("_", "")
            store = get_typestore(Stores.EMPTY)
            store.register(get_types_from_msg(entry.definition, kind))
            connections.append(writer.add_connection(entry.topic, kind, typestore=store))
        for stamp_us, number, body in _in_time_order(series, aligned=True):
            writer.write(connections[number], stamp_us * 1000, b"\0\1\0\0" + body)


def _in_time_order(series: Sequence[Series], aligned: bool) -> Iterable[tuple[int, int, bytes]]:
    def numbered(number: int) -> Iterator[tuple[int, int, bytes]]:
        return ((stamp_us, number, body) for stamp_us, body in series[number].messages(aligned))

    return heapq.merge(*map(numbered, range(len(series))))
