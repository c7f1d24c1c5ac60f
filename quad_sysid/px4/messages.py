"""PX4 messages to signals, for ULogs, bags and the node alike."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from quad_sysid.errors import LogError
from quad_sysid.flight import Flight, Stream, Supposition
from quad_sysid.px4 import side_signals
from quad_sysid.px4.battery import battery_suppositions
from quad_sysid.px4.clock import check_clock_jumps, is_mendable, repair_clocks
from quad_sysid.px4.commands import IDLE_COMMAND, check_one_publisher, motor_commands
from quad_sysid.px4.fields import Fields, Parameters, rows_of
from quad_sysid.px4.geometry import logged_geometry, pushers
from quad_sysid.px4.output_ranges import output_limits
from quad_sysid.px4.rates import (
    RATE_TOPICS,
    best_body_rate,
    gyro_filter_lag_s,
    gyro_filter_suppositions,
)
from quad_sysid.px4.sensor_lag import butterworth_lag_s
from quad_sysid.px4.topics import NEEDED_TOPICS, message_topic
from quad_sysid.quantiles import median, median_step

_INVALID_RELATIVE_TIMESTAMP = 2147483647
_SLOW_COMMAND_STEP_S = 0.025
_MAX_SENSOR_VALUE = 1e4  # in SI units; anything beyond is damage
_MAX_WINDOW_US = 5e4  # likewise
_STEADY_STRIDE = 7  # the IMU's timing hardly varies, so fewer samples tell as much
_FILTERED_IMU = ("vehicle_acceleration", "vehicle_angular_velocity")  # can stand in for the raw one
_PUSHING = 0.05  # a pusher's command, above which the vehicle no longer hovers
_FEW_MESSAGES = 8  # too few to show a jump of their clock
ULOG_RATE_REMEDY = "Set SDLOG_PROFILE to 17, and reboot."
BRIDGE_RATE_REMEDY = "Set SDLOG_PROFILE to 17 for a ULog, or raise the topic's rate on the bridge."
THRUST_MODEL_FACTOR = "thrust_model_factor"
_NO_FACTOR = Supposition(
    THRUST_MODEL_FACTOR,
    "THR_MDL_FAC is not in the data, so it is taken as 0. The thrust curve then holds for the "
    "command, which need not be the motor signal.",
    "Put it in the vehicle file as thrust_model_factor.",
)


def flight_from_px4(
    name: str,
    topics: Mapping[str, Fields],
    parameters: Parameters | None = None,
    rate_remedy: str = BRIDGE_RATE_REMEDY,
) -> Flight:
    """Build a flight from NEEDED_TOPICS, and from whichever others are there.

    Args:
        rate_remedy: how this source's commands can be had faster.

    Raises:
        LogError: a needed topic is missing, or the clock is past mending.
    """
    parameters = parameters or {}
    present = {topic: fields for topic, fields in topics.items() if len(fields["timestamp"])}
    if missing := missing_topics(present):
        raise LogError(
            f"{name}: no {' and no '.join(missing)}. Record sensor_combined and actuator_motors: "
            "set SDLOG_PROFILE to 17 for a ULog, or add them to the bridge and the bag."
        )
    timed = _on_one_clock(name, present)
    force, gyro = _imu(timed, parameters)
    filtered = {topic: _stream(timed[topic], "xyz") for topic in RATE_TOPICS if topic in timed}
    commands, timing = motor_commands(timed, force.time_s)
    check_one_publisher(name, commands)
    commands = _of_lift_rotors(commands, pushers(parameters))
    warnings = []
    step_s = median_step(commands.time_s)
    if step_s > _SLOW_COMMAND_STEP_S and (commands.values > IDLE_COMMAND).any():
        warnings.append(
            f"{name}: motor commands are recorded at only {1 / step_s:.0f} Hz, too slowly for the "
            f"motor time constant. {rate_remedy}"
        )
    scaling, battery = parameters.get("MC_BAT_SCALE_EN"), timed.get("battery_status", {})
    motors = timed.get("actuator_motors", {})
    rate, suppositions = best_body_rate(gyro, filtered, parameters), battery_suppositions(battery)
    if rate is not gyro or "sensor_combined" not in timed:
        suppositions += gyro_filter_suppositions(parameters)
    if logged_thrust_model_factor(parameters) is None:
        suppositions.append(_NO_FACTOR)
    return Flight(
        name,
        force,
        rate,
        commands,
        logged_thrust_model_factor(parameters),
        *logged_geometry(parameters),
        warnings=tuple(warnings),
        battery_scaling=None if scaling is None else bool(scaling),
        battery_scale=_stream(battery, "scale") if "scale" in battery else None,
        command_timing=timing,
        output_limits=output_limits(parameters),
        voltage=side_signals.voltage(timed),
        rotor_speeds=side_signals.rotor_speeds(timed),
        odometry=side_signals.odometry(timed),
        unscaled_outputs=_stream(motors, "unscaled") if "unscaled" in motors else None,
        rate_setpoints=side_signals.rate_setpoints(timed),
        parameters=parameters,
        suppositions=tuple(suppositions),
    )


def missing_topics(present: Collection[str]) -> list[str]:
    """Those of NEEDED_TOPICS for which nothing present can stand in."""
    offered = {message_topic(topic) for topic in present}
    if offered >= set(_FILTERED_IMU):
        offered.add("sensor_combined")
    return [topic for topic in NEEDED_TOPICS if topic not in offered]


def logged_thrust_model_factor(parameters: Parameters) -> float | None:
    """THR_MDL_FAC without the noise of its float32, if it is there and in range."""
    factor = parameters.get("THR_MDL_FAC")
    return round(float(factor), 6) if factor is not None and 0 <= factor <= 1 else None


def _on_one_clock(name: str, topics: Mapping[str, Fields]) -> dict[str, Fields]:
    """Each topic's messages that have a sure place, in order and with a field `time_s`."""
    reference = "sensor_combined" if "sensor_combined" in topics else _FILTERED_IMU[0]
    essential = {reference, *NEEDED_TOPICS}
    if reference in _FILTERED_IMU:
        essential.update(_FILTERED_IMU)
    stamps_s = {reference: np.zeros(0)}  # it must come first
    for topic, fields in topics.items():
        sampled = topic in (*RATE_TOPICS, *_FILTERED_IMU) and "timestamp_sample" in fields
        stamps_s[topic] = fields["timestamp_sample" if sampled else "timestamp"] / 1e6
    # A side topic that is past mending must not cost the flight.
    stamps_s = {t: s for t, s in stamps_s.items() if t in essential or is_mendable(s)}
    check_clock_jumps(name, stamps_s.values())
    timed: dict[str, Fields] = {}
    for topic, (kept, time_s) in repair_clocks(stamps_s).items():
        if len(stamps_s[topic]) < _FEW_MESSAGES and topic not in essential:
            time_s, kept = np.unique(stamps_s[topic], return_index=True)
        if len(kept) or topic in essential - {"actuator_motors"}:
            timed[topic] = rows_of(topics[topic], kept) | {"time_s": time_s}
    return timed


def _of_lift_rotors(commands: Stream, pushing: list[int]) -> Stream:
    """Without a VTOL's pushers, and without the time in which they run."""
    pushing = [index for index in pushing if index < commands.values.shape[1]]
    if not pushing:
        return commands
    lift = np.delete(commands.values, pushing, axis=1)
    lift[(commands.values[:, pushing] > _PUSHING).any(axis=1)] = np.nan
    return Stream(commands.time_s, lift)


def _imu(timed: Mapping[str, Fields], parameters: Parameters) -> tuple[Stream, Stream]:
    """Specific force and body rate."""
    if (imu := timed.get("sensor_combined")) is None:
        force, rate = (_stream(timed[topic], "xyz") for topic in _FILTERED_IMU)
        force_lag_s = butterworth_lag_s(parameters.get("IMU_ACCEL_CUTOFF", 30.0))
        return replace(force, lag_s=force_lag_s), replace(rate, lag_s=gyro_filter_lag_s(parameters))
    time_s = imu["time_s"]
    relative_us = imu.get("accelerometer_timestamp_relative", np.zeros(len(time_s)))
    invalid = relative_us == _INVALID_RELATIVE_TIMESTAMP
    lag_s = (
        _half_window_s(imu, "accelerometer") - median(relative_us[~invalid][::_STEADY_STRIDE]) / 1e6
    )
    clipped = imu.get("accelerometer_clipping", 0) != 0
    forces = _measured(imu["accelerometer_m_s2"], clipped | invalid)
    rates = _measured(imu["gyro_rad"], imu.get("gyro_clipping", 0) != 0)
    return Stream(time_s, forces, lag_s), Stream(time_s, rates, _half_window_s(imu, "gyro"))


def _stream(fields: Fields, name: str) -> Stream:
    return Stream(fields["time_s"], _measured(np.column_stack([fields[name]])))


def _half_window_s(imu: Fields, sensor: str) -> float:
    """Samples are means over a window that ends at their stamp."""
    window_us = median(imu.get(f"{sensor}_integral_dt", np.zeros(0))[::_STEADY_STRIDE])
    return window_us / 2e6 if 0 < window_us < _MAX_WINDOW_US else 0.0


def _measured(values: np.ndarray, flagged: np.ndarray | bool = False) -> np.ndarray:
    """NaN for samples that are flagged or damaged."""
    with np.errstate(invalid="ignore"):
        sound = (np.abs(values) < _MAX_SENSOR_VALUE) & ~np.reshape(flagged, (-1, 1))
    return np.where(sound, values, np.nan)
