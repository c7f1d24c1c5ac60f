"""PX4 messages to signals, for ULogs, bags and the node alike."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from quad_sysid.errors import LogError
from quad_sysid.flight import Flight, Stream
from quad_sysid.px4.clock import check_clock_jumps, repair_clocks
from quad_sysid.px4.geometry import logged_geometry
from quad_sysid.px4.rates import RATE_TOPICS, best_body_rate
from quad_sysid.px4.topics import NEEDED_TOPICS

Fields = Mapping[str, np.ndarray]  # by PX4 field name, in arrival order; array fields are 2-D

_INVALID_RELATIVE_TIMESTAMP = 2147483647
_SLOW_COMMAND_STEP_S = 0.025
_MAX_SENSOR_VALUE = 1e4  # in SI units; anything beyond is damage
_MAX_COMMAND = 1.2


def flight_from_px4(
    name: str, topics: Mapping[str, Fields], parameters: Mapping[str, float] | None = None
) -> Flight:
    """Build a flight from NEEDED_TOPICS and, if any, RATE_TOPICS.

    Raises:
        LogError: a needed topic is missing, or the clock is past mending.
    """
    parameters = parameters or {}
    present = {topic: fields for topic, fields in topics.items() if len(fields["timestamp"])}
    missing = [topic for topic in NEEDED_TOPICS if topic not in present]
    if missing:
        raise LogError(
            f"{name}: no {' and no '.join(missing)}. Record sensor_combined and actuator_motors: "
            "set SDLOG_PROFILE to 17 for a ULog, or add them to the bridge and the bag."
        )
    stamps_s = {topic: present[topic]["timestamp"] / 1e6 for topic in NEEDED_TOPICS}
    for topic in RATE_TOPICS:
        if fields := present.get(topic):
            stamps_s[topic] = fields.get("timestamp_sample", fields["timestamp"]) / 1e6
    battery = present.get("battery_status", {})
    if "scale" in battery:
        stamps_s["battery_status"] = battery["timestamp"] / 1e6
    check_clock_jumps(name, stamps_s.values())
    clocks = repair_clocks(stamps_s)

    kept, time_s = clocks["sensor_combined"]
    imu = {field: _rows(values, kept) for field, values in present["sensor_combined"].items()}
    relative_us = imu.get("accelerometer_timestamp_relative", np.zeros(len(kept)))
    invalid = relative_us == _INVALID_RELATIVE_TIMESTAMP
    accelerometer_lag_s = (
        _half_window_s(imu, "accelerometer") - _median(relative_us[~invalid]) / 1e6
    )
    clipped = imu.get("accelerometer_clipping", 0) != 0
    force = _measured(imu["accelerometer_m_s2"], clipped | invalid)
    rates = _measured(imu["gyro_rad"], imu.get("gyro_clipping", 0) != 0)
    filtered = {
        topic: Stream(
            clocks[topic][1], _measured(_rows(present[topic]["xyz"], clocks[topic][0]), False)
        )
        for topic in RATE_TOPICS
        if topic in present
    }
    gyro = Stream(time_s, rates, _half_window_s(imu, "gyro"))

    kept, command_time_s = clocks["actuator_motors"]
    warnings = []
    if (step_s := _median(np.diff(command_time_s))) > _SLOW_COMMAND_STEP_S:
        remedy = "" if parameters else " for a ULog, or raise the topic's rate on the bridge"
        warnings.append(
            f"{name}: motor commands are recorded at only {1 / step_s:.0f} Hz, too slowly for the "
            f"motor time constant. Set SDLOG_PROFILE to 17{remedy}."
        )
    rotors, placeholders = logged_geometry(parameters)
    scaling, scale = parameters.get("MC_BAT_SCALE_EN"), None
    if "battery_status" in clocks:
        rows, battery_time_s = clocks["battery_status"]
        scale = Stream(battery_time_s, _measured(battery["scale"][rows, None], False))
    return Flight(
        name,
        Stream(time_s, force, accelerometer_lag_s),
        best_body_rate(gyro, filtered, parameters),
        Stream(command_time_s, _commands(_rows(present["actuator_motors"]["control"], kept))),
        logged_thrust_model_factor(parameters),
        rotors,
        placeholders,
        tuple(warnings),
        None if scaling is None else bool(scaling),
        scale,
    )


def logged_thrust_model_factor(parameters: Mapping[str, float]) -> float | None:
    """THR_MDL_FAC without the noise of its float32, if it is there and in range."""
    factor = parameters.get("THR_MDL_FAC")
    return round(float(factor), 6) if factor is not None and 0 <= factor <= 1 else None


def _rows(values: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Column-major, as NumPy is slow along a short last axis."""
    return values.T.take(kept, axis=-1).T


def _median(values: np.ndarray) -> float:
    return float(np.median(values)) if len(values) else 0.0


def _half_window_s(imu: Fields, sensor: str) -> float:
    """Samples are means over a window that ends at their stamp."""
    window_us = _median(imu.get(f"{sensor}_integral_dt", np.zeros(0)))
    return window_us / 2e6 if 0 < window_us < 5e4 else 0.0


def _measured(values: np.ndarray, flagged: np.ndarray | bool) -> np.ndarray:
    """NaN for samples that are flagged or damaged."""
    with np.errstate(invalid="ignore"):
        sound = (np.abs(values) < _MAX_SENSOR_VALUE) & ~np.reshape(flagged, (-1, 1))
    return np.where(sound, values, np.nan)


def _commands(control: np.ndarray) -> np.ndarray:
    """NaN for stopped motors, and for stray values that would pass for a further motor."""
    with np.errstate(invalid="ignore"):
        running = (control >= 0) & (control < _MAX_COMMAND)
        counts = np.count_nonzero(running & (control > 0), axis=0)
    stray = (counts > 0) & (counts < 0.01 * counts.max(initial=0))
    return np.where(running & ~stray, control, np.nan)
