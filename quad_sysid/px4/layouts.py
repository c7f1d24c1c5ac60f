"""Layouts of the PX4 messages that we read, the same from PX4 1.14 on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

CDR_HEADER_BYTES = 4
CDR_LITTLE_ENDIAN = b"\0\1"  # how that header starts
ODOMETRY_FRAME_NED = 1  # in VehicleOdometry's pose_frame and velocity_frame
ESC_RPM_WORDS = slice(3, 80, 10)  # where each ESC's speed lies in esc_status's `reports`
_CDR_PADDING = range(8)
ZENOH_PADDING = range(24, 33)  # PX4's Zenoh publisher appends this many uninitialised bytes


class SideTopic(NamedTuple):
    """A topic that helps the fit, and whose layout changes between releases."""

    type_name: str
    leading_fields: str  # as in a .msg file
    min_bytes: int


MESSAGE_DEFINITIONS = {
    "SensorCombined": """\
uint64 timestamp
float32[3] gyro_rad
uint32 gyro_integral_dt
int32 accelerometer_timestamp_relative
float32[3] accelerometer_m_s2
uint32 accelerometer_integral_dt
uint8 accelerometer_clipping
uint8 gyro_clipping
uint8 accel_calibration_count
uint8 gyro_calibration_count
""",
    "VehicleAngularVelocity": """\
uint64 timestamp
uint64 timestamp_sample
float32[3] xyz
float32[3] xyz_derivative
""",
    "ActuatorMotors": """\
uint64 timestamp
uint64 timestamp_sample
uint16 reversible_flags
float32[12] control
""",
}

TOPIC_TYPES = {
    "sensor_combined": "SensorCombined",
    "vehicle_angular_velocity": "VehicleAngularVelocity",
    "actuator_motors": "ActuatorMotors",
}

# Of these we read only the first fields, which every release shares.
SIDE_TOPICS = {
    "vehicle_control_mode": SideTopic(
        "VehicleControlMode",
        """\
uint64 timestamp
uint8[5] modes
uint8[8] control_loops
""",
        min_bytes=20,  # later releases dropped a loop
    ),
    "battery_status": SideTopic(
        "BatteryStatus", "uint64 timestamp\nuint8 connected\nfloat32 voltage_v\n", min_bytes=16
    ),
    "vehicle_odometry": SideTopic(
        "VehicleOdometry",
        """\
uint64 timestamp
uint64 timestamp_sample
uint8 pose_frame
float32[3] position
float32[4] q
uint8 velocity_frame
float32[3] velocity
""",
        min_bytes=64,
    ),
    "vehicle_rates_setpoint": SideTopic(
        "VehicleRatesSetpoint",
        "uint64 timestamp\nfloat32 roll\nfloat32 pitch\nfloat32 yaw\n",
        min_bytes=20,
    ),
    "esc_status": SideTopic(
        "EscStatus", "uint64 timestamp\nuint64 header\nint32[80] reports\n", min_bytes=331
    ),
}


def declared_fields(definition: str) -> list[tuple[str, ...]]:
    """Type and name of each field of a .msg text, without comments and constants."""
    lines = (line.partition("#")[0] for line in definition.splitlines())
    return [tuple(line.split()[:2]) for line in lines if line.strip() and "=" not in line]


def definition_of(topic: str) -> str:
    """The .msg text of what we read of a topic."""
    if topic in SIDE_TOPICS:
        return SIDE_TOPICS[topic].leading_fields
    return MESSAGE_DEFINITIONS[TOPIC_TYPES[topic]]


def definition_type(definition: str, aligned: bool = True) -> np.dtype:
    """The messages have a fixed size, so little-endian CDR is an aligned C struct."""
    members = []
    for kind, field in declared_fields(definition):
        base, _, count = kind.rstrip("]").partition("[")
        members.append((field, np.dtype(base).newbyteorder("<"), (int(count),) if count else ()))
    return np.dtype(members, align=aligned)


def record_size(layout: np.dtype) -> int:
    """Bytes up to the end of the last field."""
    return max(member[1] + member[0].itemsize for member in (layout.fields or {}).values())


def is_padding(spare_bytes: int) -> bool:
    """Whether a message that is this much longer than its layout can still be of that layout."""
    return spare_bytes in _CDR_PADDING or spare_bytes in ZENOH_PADDING
