"""Layouts of the PX4 messages that we read, the same from PX4 1.14 on."""

from __future__ import annotations

import numpy as np

CDR_HEADER_BYTES = 4
ODOMETRY_FRAME_NED = 1  # in VehicleOdometry's pose_frame and velocity_frame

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


def declared_fields(definition: str) -> list[tuple[str, ...]]:
    """Type and name of each field of a .msg text, without comments and constants."""
    lines = (line.partition("#")[0] for line in definition.splitlines())
    return [tuple(line.split()[:2]) for line in lines if line.strip() and "=" not in line]


def record_type(topic: str, aligned: bool = True) -> np.dtype:
    """The record of one of TOPIC_TYPES."""
    return definition_type(MESSAGE_DEFINITIONS[TOPIC_TYPES[topic]], aligned)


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


def fits_cdr(message: bytes, size: int) -> bool:
    """Whether a message is little-endian CDR of `size` bytes, give or take its padding."""
    return 0 <= len(message) - CDR_HEADER_BYTES - size < 8 and message[:2] == b"\0\1"
