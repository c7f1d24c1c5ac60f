"""Translates between the simulated commander's topics and PX4's MAVLink messages."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from quad_sysid.mavlink import frames
from quad_sysid.px4 import modes
from quad_sysid.simulation.simulator import Topics

_STANDBY, _ACTIVE, _CRITICAL = 3, 4, 5  # MAV_STATE
_LOCAL_NED, _ON_GROUND, _IN_AIR = 1, 1, 2
_LOCAL_ESTIMATE, _GLOBAL_ESTIMATE = 0b1_0010_1111, 0b10_0001_0000  # ESTIMATOR_STATUS_FLAGS
_IGNORED_BITS = np.array([0, 1, 2, 3, 4, 5, 6, 7, 8, 10, 11])


class CurrentMode:
    """Not every pymavlink has this message."""

    def __init__(self, mode: int, intended: int) -> None:
        custom = (modes.CUSTOM_MODE[mode], modes.CUSTOM_MODE[intended])
        self._payload = struct.pack("<IIB", *custom, 0)

    def pack(self, link: Any) -> bytes:
        """As pymavlink's own messages do."""
        header = bytes([len(self._payload), 0, 0, link.seq, link.srcSystem, link.srcComponent])
        body = header + frames.CURRENT_MODE.to_bytes(3, "little") + self._payload
        checksum = frames.dialect().x25crc(body + bytes([frames.CRC_SEEDS[frames.CURRENT_MODE]]))
        return b"\xfd" + body + checksum.crc.to_bytes(2, "little")


def state_message(link: Any, message_id: int, latest: Topics, now_us: int) -> Any:
    """From the `latest` message of each topic; None if there is nothing to send."""
    status, now_ms = latest.get("vehicle_status"), now_us // 1000 % 2**32
    if message_id == frames.HEARTBEAT:
        return _heartbeat(link, status)
    if message_id == frames.ATTITUDE:
        return link.attitude_encode(now_ms, *[0.1] * 6)
    if status is None or (odometry := latest.get("vehicle_odometry")) is None:
        return None
    if message_id == frames.CURRENT_MODE:
        return CurrentMode(status["nav_state"], status["nav_state_user_intention"])
    if message_id == frames.ODOMETRY:
        pose = (*odometry["position"], odometry["q"].tolist())
        motion = (*odometry["velocity"], *odometry["angular_velocity"])
        return link.odometry_encode(
            now_us, _LOCAL_NED, _LOCAL_NED, *pose, *motion, *[[1.0] * 21] * 2
        )
    if message_id == frames.ESTIMATOR_STATUS:
        lost = latest["failsafe_flags"]["global_position_invalid"]
        flags = _LOCAL_ESTIMATE if lost else _LOCAL_ESTIMATE | _GLOBAL_ESTIMATE
        return link.estimator_status_encode(now_us, flags, *[0.1] * 8)
    if message_id == frames.EXTENDED_SYS_STATE:
        return link.extended_sys_state_encode(0, _IN_AIR if odometry["position"][2] else _ON_GROUND)
    if message_id == frames.BATTERY_STATUS and "battery_status" in latest:
        percent = round(100 * latest["battery_status"]["remaining"])
        return link.battery_status_encode(0, 0, 0, 0, [0] * 10, 0, 0, 0, percent, 0, 1)
    return None


def commander_inputs(message: Any, in_offboard: bool) -> Iterator[tuple[str, dict[str, Any]]]:
    """The topics that PX4 publishes on hearing this."""
    if message.get_type() == "COMMAND_LONG" and message.command == modes.SET_MODE:
        yield "vehicle_command", message.to_dict()
    elif message.get_type() == "SET_POSITION_TARGET_LOCAL_NED":
        names = ("x", "y", "z", "vx", "vy", "vz", "afx", "afy", "afz", "yaw", "yaw_rate")
        ignored = (message.type_mask >> _IGNORED_BITS & 1).astype(bool)
        numbers = np.where(ignored, np.nan, [getattr(message, name) for name in names])
        levels = {"position": not ignored[:3].all(), "velocity": not ignored[3:6].all()}
        yield "offboard_control_mode", levels
        if in_offboard:
            vectors = ("position", "velocity", "acceleration")
            setpoint = dict(zip(vectors, numbers[:9].reshape(3, 3), strict=True))
            yield "trajectory_setpoint", setpoint | {"yaw": numbers[9], "yawspeed": numbers[10]}


def _heartbeat(link: Any, status: dict[str, Any] | None) -> Any:
    kind = (frames.dialect().MAV_TYPE_QUADROTOR, frames.AUTOPILOT_PX4)
    if status is None or status["arming_state"] != modes.ARMED:
        return link.heartbeat_encode(*kind, 1, modes.CUSTOM_MODE[modes.POSITION], _STANDBY)
    state = _CRITICAL if status["failsafe"] else _ACTIVE
    mode = modes.CUSTOM_MODE[status["nav_state"]]
    return link.heartbeat_encode(*kind, 1 | frames.ARMED_FLAG, mode, state)
