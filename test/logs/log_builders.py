"""Small logs of a simulated flight, in every format."""

import struct
import zlib
from functools import cache

import numpy as np

from quad_sysid.simulation.body import X500
from quad_sysid.simulation.plans import ALL_AXES
from quad_sysid.simulation.simulator import Simulator
from quad_sysid.simulation.writers import Series, px4_series, ulog_messages, vehicle_parameters

PARAMETERS = vehicle_parameters(X500.vehicle)
CSV_HEADER = "time,acc_x,acc_y,acc_z,gyro_x,gyro_y,gyro_z,motor_1,motor_2,motor_3,motor_4"
IMU_VARIABLES = [f"{sensor}.{axis}(f)" for sensor in ("acc", "gyro") for axis in "xyz"]
MOTOR_VARIABLES = [f"motor.m{n}(H)" for n in range(1, 5)]


@cache
def flown_topics():
    """Twelve seconds: the ground, a take-off, and manoeuvres about all axes. Don't change it."""
    return Simulator(plan=ALL_AXES).record(12.0)


def sliced(rows, topics=None):
    return {
        topic: {name: values[rows].copy() for name, values in fields.items()}
        for topic, fields in (topics or flown_topics()).items()
    }


def short_topics():
    """A copy of four seconds with manoeuvres."""
    return sliced(slice(1000, 2000))


def ulog_pieces(topics, parameters=PARAMETERS, extra=()):
    return list(ulog_messages([*px4_series(topics), *extra], parameters))


def saved(folder, pieces, name="flight.ulg"):
    (folder / name).write_bytes(pieces if isinstance(pieces, bytes) else b"".join(pieces))
    return folder / name


def camera(topic, stamps_us, size_bytes):
    pixels = np.random.default_rng(0).integers(0, 256, size_bytes, dtype=np.uint8)
    fields = {"timestamp": stamps_us, "data": np.broadcast_to(pixels, (len(stamps_us), size_bytes))}
    return Series(topic, f"uint64 timestamp\nuint8[{size_bytes}] data\n", fields)


def assert_holds(flight, topics, at_least=1.0):
    """Every sample read is the one written at its time, and few enough are missing."""
    imu, motors = topics["sensor_combined"], topics["actuator_motors"]
    for stream, fields, name in (
        (flight.specific_force, imu, "accelerometer_m_s2"),
        (flight.body_rate, imu, "gyro_rad"),
        (flight.commands, motors, "control"),
    ):
        stamps_us = np.round(stream.time_s * 1e6)
        rows = np.searchsorted(fields["timestamp"], stamps_us)
        assert len(rows) >= at_least * len(fields["timestamp"]), name
        np.testing.assert_array_equal(fields["timestamp"][rows], stamps_us)
        np.testing.assert_allclose(stream.values[:, :4], fields[name][rows, :4], atol=2e-5)


def csv_text(topics, factors=1.0):
    imu, motors = topics["sensor_combined"], topics["actuator_motors"]
    sensors = (imu["timestamp"] / 1e6, imu["accelerometer_m_s2"], imu["gyro_rad"])
    table = np.column_stack([*sensors, motors["control"][:, :4]]) * factors
    lines = (",".join(f"{cell:.9g}" for cell in row) for row in table)
    return "\n".join([CSV_HEADER, *lines]) + "\n"


def crazyflie_columns(topics):
    """Stamps in microseconds, the six IMU variables and the four motors, as the deck logs them."""
    imu, to_flu = topics["sensor_combined"], np.array([1, -1, -1])
    sensors = [imu["accelerometer_m_s2"] * to_flu / 9.81, np.degrees(imu["gyro_rad"]) * to_flu]
    motors = np.minimum(np.round(topics["actuator_motors"]["control"][:, :4] * 65536), 65535)
    return imu["timestamp"], np.hstack(sensors), motors.astype(int)


def crazyflie_bytes(events, version=2):
    """`events` holds a name, the variables, their stamps and their rows, for each event type."""
    header, records = struct.pack("<BHH", 0xBC, version, len(events)), []
    for number, (name, variables, stamps_us, rows) in enumerate(events):
        event_id = 0xFFFF if name == "fixedFrequency" else number
        header += struct.pack("<H", event_id) + name.encode() + b"\0"
        header += struct.pack("<H", len(variables)) + "".join(f"{v}\0" for v in variables).encode()
        layout = f"<H{'IQ'[version - 1]}" + "".join(variable[-2] for variable in variables)
        for stamp_us, row in zip(stamps_us.tolist(), rows, strict=True):
            stamp = stamp_us // 1000 if version == 1 else stamp_us
            records.append((stamp_us, struct.pack(layout, event_id, stamp, *row)))
    content = header + b"".join(record for _, record in sorted(records))
    return content + struct.pack("<I", zlib.crc32(content))


def periodic_event(topics, motor_variables=MOTOR_VARIABLES):
    stamps_us, imu, motors = crazyflie_columns(topics)
    rows = [[*sensors, *commands] for sensors, commands in zip(imu, motors, strict=True)]
    return "fixedFrequency", [*IMU_VARIABLES, *motor_variables], stamps_us, rows
