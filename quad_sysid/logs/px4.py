"""PX4 messages to signals, for ULogs, bags and the node alike."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from quad_sysid.errors import LogError
from quad_sysid.flight import Flight, Stream
from quad_sysid.logs.clock import repair_clocks
from quad_sysid.logs.px4_geometry import logged_geometry

Fields = Mapping[str, np.ndarray]  # by PX4 field name, in arrival order; array fields are 2-D

DDS_TOPIC_LINES = """\
  - topic: /fmu/out/actuator_motors
    type: px4_msgs::msg::ActuatorMotors"""
_INVALID_RELATIVE_TIMESTAMP = 2147483647
_SLOW_COMMAND_STEP_S = 0.025


def butterworth_lag_s(cutoff_hz: float) -> float:
    """Low-frequency delay of a second-order Butterworth filter; 0 Hz turns it off."""
    return float(np.sqrt(2) / (2 * np.pi * cutoff_hz)) if cutoff_hz > 0 else 0.0


def flight_from_px4(
    name: str, topics: Mapping[str, Fields], parameters: Mapping[str, float] | None = None
) -> Flight:
    """Build a flight from sensor_combined, actuator_motors and, if any, vehicle_angular_velocity.

    Raises:
        LogError: a needed topic is missing.
    """
    parameters = parameters or {}
    present = {topic: fields for topic, fields in topics.items() if len(fields["timestamp"])}
    missing = [topic for topic in ("sensor_combined", "actuator_motors") if topic not in present]
    if missing:
        raise LogError(
            f"{name}: no {' and no '.join(missing)}. Record sensor_combined and actuator_motors: "
            "set SDLOG_PROFILE to 17 for a ULog, or add them to the bridge and the bag."
        )
    stamps_s = {t: present[t]["timestamp"] / 1e6 for t in ("sensor_combined", "actuator_motors")}
    if filtered := present.get("vehicle_angular_velocity"):
        stamps_s["rates"] = filtered.get("timestamp_sample", filtered["timestamp"]) / 1e6
    clocks = repair_clocks(stamps_s)

    kept, time_s = clocks["sensor_combined"]
    imu = {field: values[kept] for field, values in present["sensor_combined"].items()}
    relative_us = imu.get("accelerometer_timestamp_relative", np.zeros(len(kept)))
    invalid = relative_us == _INVALID_RELATIVE_TIMESTAMP
    accelerometer_lag_s = (
        _half_window_s(imu, "accelerometer") - _median(relative_us[~invalid]) / 1e6
    )
    force = _unclipped(imu["accelerometer_m_s2"], imu.get("accelerometer_clipping", 0) | invalid)
    rates = _unclipped(imu["gyro_rad"], imu.get("gyro_clipping", np.zeros(len(kept))))
    body_rate = Stream(time_s, rates, _half_window_s(imu, "gyro"))
    # The raw gyro has no filters that we might not know, so it wins unless it is far sparser.
    if filtered and len(clocks["rates"][0]) > 3 * len(kept) and _median(np.diff(time_s)) > 0.015:
        lag_s = butterworth_lag_s(parameters.get("IMU_GYRO_CUTOFF", 40.0))
        body_rate = Stream(clocks["rates"][1], filtered["xyz"][clocks["rates"][0]], lag_s)

    kept, command_time_s = clocks["actuator_motors"]
    control = present["actuator_motors"]["control"][kept]
    warnings = []
    if (step_s := _median(np.diff(command_time_s))) > _SLOW_COMMAND_STEP_S:
        warnings.append(
            f"{name}: motor commands are recorded at only {1 / step_s:.0f} Hz, too slowly for the "
            "motor time constant. Set SDLOG_PROFILE to 17."
        )
    rotors, placeholders = logged_geometry(parameters)
    factor = parameters.get("THR_MDL_FAC")
    return Flight(
        name,
        Stream(time_s, force, accelerometer_lag_s),
        body_rate,
        Stream(command_time_s, np.where(control >= 0, control, np.nan)),
        round(float(factor), 6) if factor is not None and 0 <= factor <= 1 else None,
        rotors,
        placeholders,
        tuple(warnings),
    )


def _median(values: np.ndarray) -> float:
    return float(np.median(values)) if len(values) else 0.0


def _half_window_s(imu: Fields, sensor: str) -> float:
    """Samples are means over a window that ends at their stamp."""
    window_us = _median(imu.get(f"{sensor}_integral_dt", np.zeros(0)))
    return window_us / 2e6 if 0 < window_us < 5e4 else 0.0


def _unclipped(values: np.ndarray, flags: np.ndarray) -> np.ndarray:
    return np.where(flags[:, None] != 0, np.nan, values)
