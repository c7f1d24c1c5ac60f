"""When it is safe to take control of a vehicle, and when to let go."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from quad_sysid.piloting.vehicle_state import VehicleState
from quad_sysid.px4 import modes

# Each is a few periods of its topic: PX4 sends the status at 2 Hz, and the battery at 1 Hz.
_MAX_AGES_S = {"vehicle_odometry": 0.25, "vehicle_status": 1.5, "battery_status": 3.5}
_MAX_COMMAND_AGE_S = 1.0
_HOVERING_MODES = (modes.HOLD, modes.POSITION, modes.POSITION_SLOW, modes.ALTITUDE, modes.TAKEOFF)
_BATTERY_MARGIN = 0.05  # the estimate of the charge dips under load


@dataclass(frozen=True)
class Limits:
    """Distances are from the point of the start."""

    min_height_m: float = 1.5  # to start
    max_start_speed_m_s: float = 0.5
    min_battery: float = 0.3  # share of the charge; 0 needs no battery_status
    max_distance_m: float = 1.5
    max_height_change_m: float = 1.0
    max_tilt_deg: float = 35.0
    max_rate_deg_s: float = 220.0
    max_saturation: float = 0.5  # share of half a second with a motor at an end of its range


class Guard:
    """Each check gives a reason, or nothing if all is well."""

    def __init__(self, limits: Limits, state: VehicleState) -> None:
        self.limits, self.state = limits, state
        self.origin_m, self._resets, self._begun_s = np.zeros(3), 0, math.inf

    @property
    def sees_motors(self) -> bool:
        """Whether their commands were heard at the start, or at any time since."""
        return self.state.age_s("actuator_motors", self._begun_s) < _MAX_COMMAND_AGE_S

    def refusal(self, now_s: float) -> str:
        """Why not to start."""
        state, limits = self.state, self.limits
        if stale := self._stale(now_s):
            return f"{stale} {state.silence_remedy}".strip()
        status = state.latest("vehicle_status")
        if not state.armed:
            return "The vehicle is not armed. Take off and hover first."
        if state.in_failsafe:
            return "PX4 is in a failsafe. Clear its cause first."
        if status.get("is_vtol") and status.get("vehicle_type") != modes.MULTIROTOR:
            return "The vehicle is not in multirotor flight. Hover first."
        if state.in_offboard or state.mode not in _HOVERING_MODES:
            return "The vehicle is in a mode that does not hover. Switch to Hold or Position."
        if state.landed:
            return "The vehicle is on the ground. Take off and hover first."
        if not state.has_position:
            return "PX4 has no valid position. Wait for GNSS, or feed it motion capture."
        if state.height_m < limits.min_height_m:
            return (
                f"The height is {state.height_m:.1f} m, under min_height. Climb above "
                f"{limits.min_height_m:g} m."
            )
        if (speed_m_s := np.linalg.norm(state.odometry["velocity"])) > limits.max_start_speed_m_s:
            return f"The vehicle moves at {speed_m_s:.1f} m/s, over max_start_speed. Hover still."
        return self._low_battery(0.0) or self._rough_attitude()

    def begin(self, now_s: float) -> None:
        """Measure from here."""
        self.origin_m = np.array(self.state.odometry["position"], dtype=float)
        self._resets = self.state.odometry.get("reset_counter", 0)
        self._begun_s = now_s

    def breach(self, now_s: float) -> str:
        """Why to stop."""
        state, limits = self.state, self.limits
        if stale := self._stale(now_s):
            return stale
        if self.sees_motors and state.age_s("actuator_motors", now_s) > _MAX_COMMAND_AGE_S:
            return "The motor commands are stale."
        if not state.has_position or state.odometry.get("reset_counter", 0) != self._resets:
            return "PX4's position was lost or reset."
        if state.landed:
            return "The vehicle touched the ground."
        offset_m = state.odometry["position"] - self.origin_m
        if (distance_m := np.linalg.norm(offset_m)) > limits.max_distance_m:
            return f"The distance reached {distance_m:.1f} m, over max_distance."
        if abs(offset_m[2]) > limits.max_height_change_m:
            return f"The height changed by {-offset_m[2]:.1f} m, over max_height_change."
        if self.sees_motors and state.saturated_share > limits.max_saturation:
            return "The motors were saturated for longer than max_saturation allows."
        return self._low_battery(_BATTERY_MARGIN) or self._rough_attitude()

    def _stale(self, now_s: float) -> str:
        for topic, limit_s in _MAX_AGES_S.items():
            needed = topic != "battery_status" or self.limits.min_battery > 0
            if needed and self.state.age_s(topic, now_s) > limit_s:
                hint = " Without one, set min_battery to 0." if topic == "battery_status" else ""
                return f"PX4's {topic} is missing or stale.{hint}"
        return ""

    def _low_battery(self, margin: float) -> str:
        battery = self.state.latest("battery_status")
        if battery.get("warning"):
            return "PX4 warns of the battery. Land and change it."
        if not self.limits.min_battery:
            return ""
        if not (battery["connected"] and battery["remaining"] >= 0):
            return "The battery's charge is unknown. Set it up in PX4, or set min_battery to 0."
        if battery["remaining"] < self.limits.min_battery - margin:
            return f"The battery is at {battery['remaining']:.0%}, under min_battery. Change it."
        return ""

    def _rough_attitude(self) -> str:
        if (tilt_deg := math.degrees(self.state.tilt_rad)) > self.limits.max_tilt_deg:
            return f"The tilt is {tilt_deg:.0f} degrees, over max_tilt."
        rate_deg_s = math.degrees(np.abs(self.state.odometry["angular_velocity"]).max())
        if rate_deg_s > self.limits.max_rate_deg_s:
            return f"The body rate is {rate_deg_s:.0f} degrees a second, over max_rate."
        return ""
