"""MAVLink frames, found in a stream of bytes but left undecoded.

pymavlink builds an object for each message, which at 250 Hz would cost more than the fit.
"""

from __future__ import annotations

import re
from collections.abc import Collection
from functools import cache
from types import ModuleType
from typing import NamedTuple

import numpy as np

from quad_sysid.errors import QuadSysidError

HEARTBEAT, SYS_STATUS, PARAM_VALUE = 0, 1, 22
ATTITUDE_QUATERNION, LOCAL_POSITION_NED, SERVO_OUTPUT_RAW = 31, 32, 36
HIGHRES_IMU, MESSAGE_INTERVAL, ESC_STATUS, ACTUATOR_OUTPUT_STATUS = 105, 244, 291, 375
ATTITUDE, ATTITUDE_TARGET, RADIO_STATUS, ALTITUDE, BATTERY_STATUS = 30, 83, 109, 141, 147
AUTOPILOT_VERSION, ESTIMATOR_STATUS, EXTENDED_SYS_STATE = 148, 230, 245
ODOMETRY, CURRENT_MODE = 331, 436
AUTOPILOT_COMPONENT = 1
ARMED_FLAG = 128  # of a heartbeat's base_mode
AUTOPILOT_ARDUPILOT, AUTOPILOT_PX4 = 3, 12  # in a heartbeat

_MAGIC_V1, _MAGIC_V2 = MAGICS = 0xFE, 0xFD
_ANY_MAGIC = re.compile(b"[\xfd\xfe]")
_HEADER_BYTES = {_MAGIC_V1: 6, _MAGIC_V2: 10}
_CRC_BYTES, _SIGNATURE_BYTES, _SIGNED_FLAG = 2, 13, 1
_FLOAT_TYPE = 9  # MAV_PARAM_TYPE_REAL32
CRC_SEEDS = {ESC_STATUS: 10, CURRENT_MODE: 193}  # of the messages that pymavlink leaves out

# The leading fields of each payload, in wire order.
_LAYOUTS: dict[int, list] = {
    HEARTBEAT: [
        ("custom_mode", "<u4"),
        ("type", "u1"),
        ("autopilot", "u1"),
        ("base_mode", "u1"),
        ("system_status", "u1"),
    ],
    PARAM_VALUE: [
        ("bits", "<i4"),
        ("count", "<u2"),
        ("index", "<u2"),
        ("name", "S16"),
        ("type", "u1"),
    ],
    HIGHRES_IMU: [("time_us", "<u8"), ("force", "<f4", 3), ("rate", "<f4", 3)],
    SERVO_OUTPUT_RAW: [("time_us", "<u4"), ("first", "<u2", 8), ("port", "u1"), ("last", "<u2", 8)],
    ACTUATOR_OUTPUT_STATUS: [("time_us", "<u8"), ("active", "<u4"), ("output", "<f4", 16)],
    SYS_STATUS: [("sensors", "<u4", 3), ("load", "<u2"), ("voltage_mv", "<u2")],
    ATTITUDE_QUATERNION: [("time_ms", "<u4"), ("q", "<f4", 4)],
    ATTITUDE_TARGET: [("time_ms", "<u4"), ("q", "<f4", 4), ("rates", "<f4", 3)],
    LOCAL_POSITION_NED: [("time_ms", "<u4"), ("position", "<f4", 3), ("velocity", "<f4", 3)],
    ESC_STATUS: [("time_us", "<u8"), ("rpm", "<i4", 4), ("electrical", "<f4", 8), ("index", "u1")],
}
TELEMETRY = frozenset(_LAYOUTS)  # what a flight is made of; the rest serves a live link
_LAYOUTS |= {
    MESSAGE_INTERVAL: [("interval_us", "<i4"), ("message_id", "<u2")],
    RADIO_STATUS: [("errors", "<u2")],
    AUTOPILOT_VERSION: [("capabilities_and_uid", "V16"), ("version", "<u4")],
    CURRENT_MODE: [("custom_mode", "<u4"), ("intended_custom_mode", "<u4")],
    ESTIMATOR_STATUS: [("time_and_ratios", "V40"), ("flags", "<u2")],
    EXTENDED_SYS_STATE: [("vtol_state", "u1"), ("landed_state", "u1")],
    ALTITUDE: [("time_and_altitudes", "V28"), ("bottom_clearance", "<f4")],
    BATTERY_STATUS: [
        ("electrical", "V32"),
        ("id", "u1"),
        ("kind", "V2"),
        ("percent", "i1"),
        ("time_left_s", "<i4"),
        ("charge_state", "u1"),
    ],
    ODOMETRY: [
        ("time_us", "<u8"),
        ("position", "<f4", 3),
        ("q", "<f4", 4),
        ("velocity", "<f4", 3),
        ("angular_velocity", "<f4", 3),
        ("covariances", "V168"),
        ("pose_frame", "u1"),
        ("velocity_frame", "u1"),
        ("reset_counter", "u1"),
    ],
}
LAYOUTS = {message_id: np.dtype(fields) for message_id, fields in _LAYOUTS.items()}


class Frame(NamedTuple):
    """A message of an autopilot's. MAVLink 2 cuts trailing zeros off the payload."""

    system: int
    message_id: int
    payload: bytes
    component: int = AUTOPILOT_COMPONENT

    def record(self) -> np.void:
        """The payload's leading fields."""
        return np.frombuffer(self.padded(), LAYOUTS[self.message_id])[0]

    def padded(self) -> bytes:
        """The payload, at the size of its layout."""
        size = LAYOUTS[self.message_id].itemsize
        return self.payload[:size].ljust(size, b"\0")


def frame_bytes(data: bytes, at: int) -> int:
    """The size of the frame that starts there, by its first three bytes."""
    signed = data[at] == _MAGIC_V2 and data[at + 2] & _SIGNED_FLAG
    signature_bytes = _SIGNATURE_BYTES if signed else 0
    return _HEADER_BYTES[data[at]] + data[at + 1] + _CRC_BYTES + signature_bytes


def parameter_of(frame: Frame) -> tuple[str, float]:
    """A PARAM_VALUE's name and value. PX4 sends an integer's own bits in the float's place."""
    record = frame.record()
    is_float = record["type"] == _FLOAT_TYPE
    value = float(record["bits"].view("<f4")) if is_float else int(record["bits"])
    return record["name"].partition(b"\0")[0].decode("ascii", "replace"), value


@cache
def dialect() -> ModuleType:
    """pymavlink's common messages. Raises QuadSysidError if it is not installed."""
    try:
        from pymavlink.dialects.v20 import common
    except ImportError as error:
        raise QuadSysidError("MAVLink needs pymavlink: pip install pymavlink pyserial.") from error
    return common


class FrameScanner:
    """Keeps the autopilots' messages with these ids, and finds its way after damage."""

    def __init__(
        self,
        prefix_bytes: int = 0,
        any_component: bool = False,
        message_ids: Collection[int] = TELEMETRY,
    ) -> None:
        """`prefix_bytes` precede each frame, as the time does in a telemetry log.

        With `any_component`, the caller tells the autopilot from cameras and the like.
        """
        self._any_component = any_component
        known = dialect().mavlink_map
        self._seeds = {
            key: bytes([CRC_SEEDS.get(key) or known[key].crc_extra]) for key in message_ids
        }
        self._prefix_bytes, self._rest, self._start = prefix_bytes, b"", prefix_bytes
        self.skipped_bytes = 0  # that belonged to no sound frame

    def scan(self, data: bytes) -> list[Frame]:
        """The frames that `data` completes."""
        data, at, frames = self._rest + data, self._start, []
        size, checksum = len(data), dialect().x25crc
        while at + _HEADER_BYTES[_MAGIC_V1] + _CRC_BYTES <= size:
            magic = data[at]
            if magic not in MAGICS:
                found = _ANY_MAGIC.search(data, at)
                self.skipped_bytes += (resumed := found.start() if found else size) - at
                at = resumed
                continue
            body = at + _HEADER_BYTES[magic]
            end = body + data[at + 1]
            following = at + frame_bytes(data, at)
            if following > size:
                break
            following += self._prefix_bytes
            if magic == _MAGIC_V2:
                system, component = data[at + 5], data[at + 6]
                message_id = int.from_bytes(data[at + 7 : body], "little")
            else:
                system, component, message_id = data[at + 3 : body]
            wanted = self._any_component or component == AUTOPILOT_COMPONENT
            if wanted and (seed := self._seeds.get(message_id)):
                sound = checksum(data[at + 1 : end] + seed).crc == data[end] | data[end + 1] << 8
                if sound:
                    frames.append(Frame(system, message_id, data[body:end], component))
            else:  # without its seed, only the next frame's start can vouch for it
                sound = following >= size or data[following] in MAGICS
            self.skipped_bytes += not sound
            at = following if sound else at + 1
        self._rest, self._start = data[at:], max(at - size, 0)
        return frames
