"""Battery voltage, rotor speeds, odometry and rate setpoints, from whichever topics have them."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from quad_sysid.flight import Stream
from quad_sysid.px4.fields import Fields
from quad_sysid.px4.layouts import ESC_RPM_WORDS, ODOMETRY_FRAME_NED
from quad_sysid.quantiles import median_step

RAD_S_PER_RPM = math.pi / 30
_MAX_MAGNITUDE = 1e6  # anything beyond is damage
_MAX_ATTITUDE_STEP_S = 0.25  # across which an attitude may be interpolated


def voltage(timed: Mapping[str, Fields]) -> Stream | None:
    """Of the one battery that a reader has chosen."""
    battery = timed.get("battery_status", {})
    return (
        positive(battery["time_s"], battery["voltage_v"][:, None])
        if "voltage_v" in battery
        else None
    )


def rotor_speeds(timed: Mapping[str, Fields]) -> Stream | None:
    """In the order of the ESCs, which need not be that of the motors."""
    escs = timed.get("esc_status", {})
    rpm = escs["reports"][:, ESC_RPM_WORDS] if "reports" in escs else escs.get("esc_rpm")
    return None if rpm is None else positive(escs["time_s"], np.abs(rpm * RAD_S_PER_RPM))


def rate_setpoints(timed: Mapping[str, Fields]) -> Stream | None:
    """At the times of their publication."""
    setpoints, axes = timed.get("vehicle_rates_setpoint", {}), ("roll", "pitch", "yaw")
    if not setpoints.keys() >= set(axes):
        return None
    return Stream(setpoints["time_s"], np.column_stack([setpoints[axis] for axis in axes]))


def positive(time_s: np.ndarray, values: np.ndarray) -> Stream | None:
    """NaN for what a missing sensor reads, and no columns that never read anything else."""
    with np.errstate(invalid="ignore"):
        sound = (values > 0) & (values < _MAX_MAGNITUDE)
    present = sound.any(axis=0)
    return Stream(time_s, np.where(sound, values, np.nan)[:, present]) if np.any(present) else None


def odometry(timed: Mapping[str, Fields]) -> Stream | None:
    """From vehicle_odometry, or else vehicle_attitude with vehicle_local_position."""
    if (state := timed.get("vehicle_odometry", {})).keys() >= {"q", "velocity"}:
        values = np.hstack([state["q"], state["velocity"]])
        values[state.get("velocity_frame", ODOMETRY_FRAME_NED) != ODOMETRY_FRAME_NED] = np.nan
        return Stream(state["time_s"], values)
    attitude, position = timed.get("vehicle_attitude", {}), timed.get("vehicle_local_position", {})
    if "q" not in attitude or not position.keys() >= {"vx", "vy", "vz"}:
        return None
    velocity = np.column_stack([position[axis] for axis in ("vx", "vy", "vz")])
    velocity[position.get("v_xy_valid", 1) == 0] = np.nan
    return joined_odometry(
        Stream(attitude["time_s"], attitude["q"]), Stream(position["time_s"], velocity)
    )


def joined_odometry(attitude: Stream, velocity: Stream) -> Stream | None:
    """Both at the attitude's times, as the velocity changes far more slowly."""
    if len(velocity.time_s) < 2 or median_step(attitude.time_s) > _MAX_ATTITUDE_STEP_S:
        return None
    with np.errstate(invalid="ignore"):
        columns = [
            np.interp(attitude.time_s, velocity.time_s, axis, left=np.nan, right=np.nan)
            for axis in velocity.values.T
        ]
    return Stream(attitude.time_s, np.column_stack([attitude.values, *columns]))
