"""Commands a vehicle over MAVLink, and hears its state under the names of PX4's topics."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from quad_sysid.mavlink import frames
from quad_sysid.mavlink.connection import Port, check_url
from quad_sysid.mavlink.frames import Frame
from quad_sysid.mavlink.hub import HubConnection
from quad_sysid.mavlink.peer import OUR_COMPONENT, Peer
from quad_sysid.piloting.orders import BRAKE, Orders, Setpoint
from quad_sysid.piloting.vehicle_state import VehicleState
from quad_sysid.px4 import modes
from quad_sysid.px4.layouts import ODOMETRY_FRAME_NED

_HEARD = (
    frames.HEARTBEAT,
    frames.CURRENT_MODE,
    frames.ODOMETRY,
    frames.ESTIMATOR_STATUS,
    frames.EXTENDED_SYS_STATE,
    frames.BATTERY_STATUS,
    frames.ALTITUDE,
)
_POLL_S = 0.1  # of the heartbeat, which comes only once a second by itself
_POLL_AFTER_S = 2.0  # our last order
_LOCAL_NED = 1  # MAV_FRAME
_IGNORED_BITS = (0, 1, 2, 3, 4, 5, 6, 7, 8, 10, 11)  # of the type mask, for a setpoint's numbers
_FAILSAFE_STATES = (5, 6, 8)  # MAV_STATE: critical, emergency, and flight termination
_VTOL_TYPES, _MULTICOPTER_STATE = range(19, 26), 3
_ON_GROUND = 1
_CHARGE_WARNINGS = range(2, 7)  # MAV_BATTERY_CHARGE_STATE, from low to unhealthy
# ESTIMATOR_STATUS_FLAGS
_VELOCITY_XY, _VELOCITY_Z, _LOCAL_XY, _GLOBAL_XY, _AIDED_XY = 2, 4, 8, 16, 256


class Wire(Protocol):
    """What this needs of a `Port`."""

    @property
    def failure(self) -> str: ...

    def read(self) -> bytes: ...

    def write(self, messages: list[bytes]) -> None: ...


class MavlinkLink:
    """A `Link` that needs no agent. The identification node sees to the streams' rates."""

    def __init__(
        self,
        wire: Wire,
        system: int,
        state: VehicleState,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        """`system` is the vehicle's MAV_SYS_ID, or 0 for the only one."""
        self._wire, self._state, self._clock, self._system_given = wire, state, clock, bool(system)
        self._peer = Peer(system, _HEARD, OUR_COMPONENT + 1)
        state.silence_remedy = "Check that the link is fast enough: `quad-sysid check URL`."
        self._status: dict[str, Any] = {"failsafe": False}
        self._local: dict[str, Any] = {}
        self._batteries: dict[int, dict[str, Any]] = {}
        self._was_aided = False
        self._ordered_s = self._polled_s = -math.inf

    @classmethod
    def to(cls, url: str, system: int, state: VehicleState) -> MavlinkLink:
        """Beside whatever else of ours uses that link."""
        check_url(url)
        return cls(Port(url, HubConnection), system, state)

    def poll(self) -> float:
        """Bring the state up to date; returns the steady time."""
        now_s = self._clock()
        for frame in self._peer.receive(self._wire.read(), now_s):
            for topic, fields in self._topics(frame, now_s).items():
                self._state.hear(topic, fields, now_s)
        return now_s

    def obey(self, orders: Orders) -> None:
        """Here the setpoint is also the heartbeat. PX4 applies it only in offboard mode."""
        now_s, messages = self._clock(), []
        if orders.level:
            messages.append(self._position_target(orders.setpoint or BRAKE))
        if orders.mode is not None:
            parameters = modes.MODE_PARAMETERS[orders.mode]
            messages.append(self._peer.command(modes.SET_MODE, *parameters))
        if messages:
            self._ordered_s = now_s
        if now_s - self._ordered_s < _POLL_AFTER_S and now_s - self._polled_s >= _POLL_S:
            self._polled_s = now_s
            messages.append(self._peer.request(frames.HEARTBEAT))
        self._wire.write(self._peer.packed(messages))

    def refusal(self) -> str:
        """Why no vehicle may be commanded over this link now, if none may."""
        if not self._peer.is_there(self._clock()):
            cause = f" ({self._wire.failure})" if self._wire.failure else ""
            return f"No PX4 is heard on the MAVLink link{cause}. Check the address and the cable."
        if len(self._peer.autopilots) > 1 and not self._system_given:
            return "The link carries several vehicles. Set mavlink_system to the one to shake."
        return ""

    def _position_target(self, setpoint: Setpoint) -> Any:
        vectors = (setpoint.position, setpoint.velocity, setpoint.acceleration)
        numbers = np.concatenate([*vectors, [setpoint.yaw, setpoint.yawspeed]])
        mask = sum(1 << bit for bit, n in zip(_IGNORED_BITS, numbers, strict=True) if np.isnan(n))
        return self._peer.encoder.set_position_target_local_ned_encode(
            0, *self._peer.target, _LOCAL_NED, mask, *np.nan_to_num(numbers).tolist()
        )

    def _topics(self, frame: Frame, now_s: float) -> dict[str, dict[str, Any]]:
        record = frame.record()
        if frame.message_id in (frames.HEARTBEAT, frames.CURRENT_MODE):
            return self._vehicle_status(frame.message_id, record, now_s)
        if frame.message_id == frames.ODOMETRY:
            return {"vehicle_odometry": _odometry(record)}
        if frame.message_id == frames.BATTERY_STATUS:
            return {"battery_status": self._weakest_battery(record)}
        if frame.message_id == frames.EXTENDED_SYS_STATE:
            hovers = record["vtol_state"] == _MULTICOPTER_STATE
            self._status["vehicle_type"] = modes.MULTIROTOR if hovers else modes.FIXED_WING
            return {"vehicle_land_detected": {"landed": record["landed_state"] == _ON_GROUND}}
        if frame.message_id == frames.ALTITUDE:
            clearance_m = float(record["bottom_clearance"])
            self._local |= {"dist_bottom": clearance_m, "dist_bottom_valid": clearance_m >= 0}
            return {"vehicle_local_position": dict(self._local)}
        flags = int(record["flags"])
        self._was_aided |= bool(flags & _AIDED_XY)
        self._local |= {
            "xy_valid": bool(flags & _LOCAL_XY),
            "v_xy_valid": bool(flags & _VELOCITY_XY),
            "v_z_valid": bool(flags & _VELOCITY_Z),
            "dead_reckoning": self._was_aided and not flags & _AIDED_XY,
        }
        return {
            "vehicle_local_position": dict(self._local),
            "failsafe_flags": {"global_position_invalid": not flags & _GLOBAL_XY},
        }

    def _vehicle_status(self, message_id: int, record: np.void, now_s: float) -> dict[str, Any]:
        status, mode = self._status, modes.nav_state(int(record["custom_mode"]))
        if message_id == frames.HEARTBEAT:
            armed = record["base_mode"] & frames.ARMED_FLAG
            status["arming_state"] = modes.ARMED if armed else modes.DISARMED
            status["failsafe"] = record["system_status"] in _FAILSAFE_STATES
            status["is_vtol"] = record["type"] in _VTOL_TYPES
            if not status["failsafe"]:
                status["nav_state_user_intention"] = mode
        else:
            intended = modes.nav_state(int(record["intended_custom_mode"]))
            status["nav_state_user_intention"] = intended
            status["failsafe"] = status["failsafe"] or intended != mode
        status |= {"nav_state": mode, "timestamp": round(1e6 * now_s)}
        return {"vehicle_status": dict(status)} if "arming_state" in status else {}

    def _weakest_battery(self, record: np.void) -> dict[str, Any]:
        self._batteries[int(record["id"])] = {
            "connected": True,
            "remaining": record["percent"] / 100,  # negative if unknown
            "warning": record["charge_state"] in _CHARGE_WARNINGS,
        }
        batteries = list(self._batteries.values())
        known = [entry for entry in batteries if entry["remaining"] >= 0] or batteries
        weakest = min(known, key=lambda entry: entry["remaining"])
        return weakest | {"warning": any(entry["warning"] for entry in batteries)}


def _odometry(record: np.void) -> dict[str, Any]:
    fields: dict[str, Any] = {
        name: record[name].astype(float)
        for name in ("position", "q", "velocity", "angular_velocity")
    }
    for name in ("pose_frame", "velocity_frame"):
        fields[name] = ODOMETRY_FRAME_NED if record[name] == _LOCAL_NED else 0
    stamp_us, resets = int(record["time_us"]), int(record["reset_counter"])
    return fields | {"timestamp_sample": stamp_us, "reset_counter": resets}
