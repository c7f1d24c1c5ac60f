"""What is known of the vehicle now, and since when. Times are on the caller's steady clock."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from quad_sysid.px4 import modes
from quad_sysid.px4.layouts import ODOMETRY_FRAME_NED

ODOMETRY_FIELDS = ("position", "velocity", "q", "angular_velocity")
_SATURATION_WINDOW_S = 0.5
_SATURATED = 0.01  # from either end of the command range
_OVERTAKEN_US = 1e6  # a stamp that is older by less was overtaken; by more, the clock stepped

Fields = Mapping[str, Any]


def is_ned(odometry: Fields) -> bool:
    """Whether the fields of vehicle_odometry are a whole, finite state in NED."""
    frames = {odometry.get("pose_frame"), odometry.get("velocity_frame")}
    return frames == {ODOMETRY_FRAME_NED} and all(
        np.isfinite(odometry[name]).all() for name in ODOMETRY_FIELDS
    )


class VehicleState:
    """Fed with the fields of PX4's messages. A topic that never came is infinitely old."""

    def __init__(self) -> None:
        self._heard_s: dict[str, float] = {}
        self._latest: dict[str, Fields] = {}
        self._saturated: deque[tuple[float, bool]] = deque()
        self._mode_us, self._ground_down_m = 0, 0.0
        self.in_offboard = False  # by vehicle_status or vehicle_control_mode, whichever is newer
        self.chosen_modes: deque[tuple[float, int]] = deque(maxlen=8)  # each change, and when
        # These two are the link's to set.
        self.silence_remedy = ""  # what to check if a topic is missing
        self.thins_status = False  # whether it may leave out a vehicle_status

    def hear(self, topic: str, fields: Fields, now_s: float) -> None:
        """Take in a message."""
        self._heard_s[topic], self._latest[topic] = now_s, fields
        if topic == "vehicle_status":
            self._note_mode(fields, fields["nav_state"] == modes.OFFBOARD)
            if not self.chosen_modes or self.chosen_modes[-1][1] != self.intended_mode:
                self.chosen_modes.append((now_s, self.intended_mode))
        elif topic == "vehicle_control_mode":
            self._note_mode(fields, fields["flag_control_offboard_enabled"])
        elif topic == "vehicle_odometry" and self.has_position and self._on_the_ground():
            self._ground_down_m = float(fields["position"][2])
        elif topic == "actuator_motors":
            self._saturated.append((now_s, self.is_saturated))
            while self._saturated[0][0] < now_s - _SATURATION_WINDOW_S:
                self._saturated.popleft()

    def age_s(self, topic: str, now_s: float) -> float:
        """Since the topic's last message."""
        return now_s - self._heard_s.get(topic, -math.inf)

    def mode_age_s(self, now_s: float) -> float:
        """Since PX4 last said whether it is in offboard mode."""
        return min(self.age_s(name, now_s) for name in ("vehicle_status", "vehicle_control_mode"))

    def latest(self, topic: str) -> Fields:
        """Empty before the first message."""
        return self._latest.get(topic, {})

    @property
    def odometry(self) -> Fields:
        """Position and velocity in NED, the attitude, and FRD body rates."""
        return self.latest("vehicle_odometry")

    @property
    def clock_lead_s(self) -> float:
        """PX4's time less ours, by the newest odometry. There must be one."""
        return float(self.odometry["timestamp_sample"]) / 1e6 - self._heard_s["vehicle_odometry"]

    @property
    def armed(self) -> bool:
        return self.latest("vehicle_status").get("arming_state") == modes.ARMED

    @property
    def mode(self) -> int | None:
        """PX4's nav_state."""
        return self.latest("vehicle_status").get("nav_state")

    @property
    def intended_mode(self) -> int:
        """The one that was last chosen, to which PX4 returns after a failsafe."""
        status = self.latest("vehicle_status")
        name = "nav_state_user_intention" if self.in_failsafe else "nav_state"
        return status.get(name, modes.UNKNOWN)

    @property
    def holds_itself(self) -> bool:
        """Whether PX4's own velocity loop runs."""
        return bool(self.latest("vehicle_control_mode").get("flag_control_velocity_enabled"))

    @property
    def in_failsafe(self) -> bool:
        return bool(self.latest("vehicle_status").get("failsafe"))

    @property
    def landed(self) -> bool:
        """False where PX4 does not say, as before 1.16."""
        land = self.latest("vehicle_land_detected")
        return bool(land.get("landed") or land.get("ground_contact"))

    @property
    def has_position(self) -> bool:
        """Whether the odometry is finite, in NED, and not mere dead reckoning."""
        local = self.latest("vehicle_local_position")
        return (
            is_ned(self.odometry)
            and all(local.get(f"{name}_valid", True) for name in ("xy", "z", "v_xy", "v_z"))
            and not local.get("dead_reckoning")
        )

    @property
    def height_m(self) -> float:
        """By a range finder; else above where it was seen on the ground, or above the origin."""
        local = self.latest("vehicle_local_position")
        if local.get("dist_bottom_valid"):
            return float(local["dist_bottom"])
        return self._ground_down_m - float(self.odometry["position"][2])

    @property
    def tilt_rad(self) -> float:
        _, x, y, _ = self.odometry["q"]
        return math.acos(min(max(1 - 2 * (x * x + y * y), -1.0), 1.0))

    @property
    def heading_rad(self) -> float:
        w, x, y, z = self.odometry["q"]
        return math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))

    @property
    def commands(self) -> np.ndarray:
        """The newest command of each motor that is driven."""
        control = np.asarray(self.latest("actuator_motors").get("control", ()), dtype=float)
        return control[np.isfinite(control)]

    @property
    def is_saturated(self) -> bool:
        """Whether a motor is at an end of its range."""
        return bool((np.abs(self.commands - 0.5) > 0.5 - _SATURATED).any())

    @property
    def saturated_share(self) -> float:
        """Of the last half second, in which some motor was at an end of its range."""
        return sum(flag for _, flag in self._saturated) / max(len(self._saturated), 4)

    def _on_the_ground(self) -> bool:
        disarmed = self.mode is not None and not self.armed
        return disarmed or bool(self.latest("vehicle_land_detected").get("landed"))

    def _note_mode(self, fields: Fields, in_offboard: bool) -> None:
        if not 0 < self._mode_us - fields["timestamp"] < _OVERTAKEN_US:
            self._mode_us, self.in_offboard = fields["timestamp"], bool(in_offboard)
