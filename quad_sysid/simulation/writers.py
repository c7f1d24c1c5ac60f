"""Simulated flights in PX4's log formats."""

from __future__ import annotations

import struct
import tempfile
from pathlib import Path

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from quad_sysid.errors import OutputError
from quad_sysid.files.output import write_atomically
from quad_sysid.logs.layouts import MESSAGE_DEFINITIONS, TOPIC_TYPES, record_size, record_type
from quad_sysid.simulation.body import X500
from quad_sysid.simulation.plans import MANOEUVRES
from quad_sysid.simulation.simulator import Simulator, Topics
from quad_sysid.vehicle import Vehicle


def write_sample_flight(path: str | Path, seed: int = 0) -> None:
    """The X500 flying the three manoeuvres: a ULog if `path` ends in .ulg, else an MCAP bag."""
    path = Path(path)
    if path.exists():
        raise OutputError(f"{path}: exists already. Choose a new name.")
    topics = Simulator(X500, seed).record(MANOEUVRES.yaw[1] + 2)
    if path.suffix.lower() == ".ulg":
        write_atomically(path, ulog_bytes(topics, X500.vehicle))
    else:
        write_bag(path, topics)


def ulog_bytes(topics: Topics, vehicle: Vehicle) -> bytes:
    """A ULog with the topics, and the geometry in its parameters."""

    def message(kind: bytes, payload: bytes) -> bytes:
        return struct.pack("<H", len(payload)) + kind + payload

    def parameter(name: str, value: float) -> bytes:
        key = f"float {name}".encode()
        return message(b"P", bytes([len(key)]) + key + struct.pack("<f", value))

    header = [b"ULog\x01\x12\x35\x01" + bytes(8), message(b"B", bytes(40))]
    header += [parameter("CA_ROTOR_COUNT", len(vehicle.rotors))]
    header += [parameter("THR_MDL_FAC", vehicle.thrust_model_factor or 0.0)]
    geometry = np.column_stack([vehicle.positions_frd_m, vehicle.axes_frd, 0.05 * vehicle.spins])
    for index, row in enumerate(geometry):
        keys = ("PX", "PY", "PZ", "AX", "AY", "AZ", "KM")
        header += [parameter(f"CA_ROTOR{index}_{k}", v) for k, v in zip(keys, row, strict=True)]
    subscriptions, data = [], []
    for number, (topic, fields) in enumerate(topics.items()):
        declared = ";".join(MESSAGE_DEFINITIONS[TOPIC_TYPES[topic]].splitlines())
        for ros, ulog in (
            ("float32", "float"),
            *((f"int{n} ", f"int{n}_t ") for n in (8, 16, 32, 64)),
        ):
            declared = declared.replace(ros, ulog)
        header.append(message(b"F", f"{topic}:{declared};".encode()))
        subscriptions.append(message(b"A", struct.pack("<BH", 0, number) + topic.encode()))
        for record in _records(topic, fields, aligned=False):
            payload = struct.pack("<H", number) + record.tobytes()
            data.append((int(record["timestamp"]), message(b"D", payload)))
    return b"".join([*header, *subscriptions, *(entry for _, entry in sorted(data))])


def write_bag(path: Path, topics: Topics) -> None:
    """An MCAP bag, which appears only once it is whole."""
    store = get_typestore(Stores.EMPTY)
    try:
        with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
            staged = Path(scratch, path.name)
            with Writer(staged, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
                messages = []
                for topic, fields in topics.items():
                    name = f"px4_msgs/msg/{TOPIC_TYPES[topic]}"
                    store.register(
                        get_types_from_msg(MESSAGE_DEFINITIONS[TOPIC_TYPES[topic]], name)
                    )
                    connection = writer.add_connection(f"/fmu/out/{topic}", name, typestore=store)
                    for record in _records(topic, fields, aligned=True):
                        payload = b"\0\1\0\0" + record.tobytes()[: record_size(record.dtype)]
                        messages.append((connection, int(record["timestamp"]) * 1000, payload))
                for entry in sorted(messages, key=lambda entry: entry[1]):
                    writer.write(*entry)
            staged.rename(path)
    except OSError as error:
        raise OutputError(f"{path}: {error.strerror}. Choose a folder you can write to.") from error


def _records(topic: str, fields: dict[str, np.ndarray], aligned: bool) -> np.ndarray:
    records = np.zeros(len(fields["timestamp"]), record_type(topic, aligned))
    for name, values in fields.items():
        records[name] = values
    return records
