"""The motors' lag, and their optional terms."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from quad_sysid.estimation.assessment.fit_quality import FitQuality
from quad_sysid.estimation.assessment.status import (
    LONGER_EXCITATION,
    MAX_RELATIVE_STD,
    SHARP_INPUTS,
    SLOW_COMMANDS,
    judged,
    no_better_than,
    unidentified,
)
from quad_sysid.estimation.fitting import Fitted
from quad_sysid.estimation.fitting.speed_driven import ADVANCE_S
from quad_sysid.estimation.fitting.terms import THRUST, YAW, motor_of
from quad_sysid.flight import CommandTiming
from quad_sysid.model import ASSUMED, LAG_PARTS, Parameter
from quad_sysid.physics.motor import Motor

# The split between the two matters less than their sum, so it may be a little vaguer: 15% of the
# time constant, and 2.5 ms of a short dead time, are two deviations away.
_MAX_SPLIT_RELATIVE_STD = 0.075
_MAX_DEAD_TIME_STD_S = 0.00125
_TIMING_STD_S = 0.0007  # what stamps and nominal sensor lags leave open
_USELESS_STD = 0.35  # relative; such a lag is the prior, not the flight
# The share of the speeds' dead time that may be their sensor's, unless the IMU shows otherwise.
_SENSOR_DELAY_SHARE = 0.25
_SPEED_BIAS = 0.03  # relative: a rotor's speed is no first-order lag exactly
_LATE_DEVIATIONS = 3.0  # a sensor that is so clearly later than the IMU is filtered
_STRENGTH_STD_FLOOR = 0.005  # a steady wind's torque looks like unequal motors
_MAX_STRENGTH_STD = 0.04  # any vaguer, and equal motors are as good a guess
_VAGUE_TIMING = (
    "Some commands were skipped, or they are timed by their arrival, which is too coarse for this "
    "lag. Use MAVLink over USB or Ethernet, or a ULog with SDLOG_PROFILE 17."
)

_LAGS: dict[str, Callable[[Motor], float]] = {
    "motor_time_constant": lambda motor: motor.mean_time_constant_s + min(motor.dead_time_s, 0.0),
    "motor_dead_time": lambda motor: max(motor.dead_time_s, 0.0),
    "motor_lag": lambda motor: motor.lag_s,
}


def lags_by_imu(quality: FitQuality, resonance_hz: float | None) -> dict[str, Parameter]:
    """The time constant, the dead time and their sum."""
    # Yaw alone can't tell motor lag from the torque of rotor acceleration.
    witnesses = [index for index in quality.unexplained if index != YAW]
    motor = motor_of(quality.coefficients)
    _, stds_s = quality.uncertainty.of(
        lambda c: [(m := motor_of(c)).mean_time_constant_s, m.dead_time_s, m.lag_s]
    )
    if (
        not witnesses
        or motor.lag_s <= 0
        or (witnesses == [THRUST] and stds_s[2] > _USELESS_STD * motor.lag_s)
    ):
        reason = f"No roll or pitch manoeuvre could be used. {quality.turning_remedy}"
        return {name: unidentified(name, reason) for name in _LAGS}
    # Thrust has a lag of its own, so it can't vouch for one that roll and pitch fit badly.
    best = min(witnesses, key=lambda index: (index == THRUST, quality.unexplained[index]))
    timing = quality.dynamics.grid.command_timing
    doubt = timing.doubt or quality.doubt(best)
    if witnesses == [THRUST]:
        doubt = f"Thrust alone mixes motor lag with vertical drag. {quality.turning_remedy}"
    # The foot of a resonance takes twice the square of its own time from the time constant's.
    by_mount_s = math.sqrt(2) / (2 * math.pi * resonance_hz) if resonance_hz else 0.0
    hidden_s = math.hypot(motor.time_constant_s, by_mount_s) - motor.time_constant_s
    parts = [
        stds_s,
        hidden_s * np.array([1, 1, 0.3]),
        quality.bias(best) * motor.lag_s * np.array([1, 0.5, 1]),
        np.hypot(_TIMING_STD_S, [0, timing.std_s, timing.std_s]),
    ]
    flying = LONGER_EXCITATION if quality.self_excited else SHARP_INPUTS
    remedy = SLOW_COMMANDS if quality.slow_commands else flying
    found = _judged_lags(motor, np.linalg.norm(parts, axis=0), timing, doubt, remedy)
    if quality.slow_commands:
        found |= {name: unidentified(name, SLOW_COMMANDS) for name in LAG_PARTS}
    return found


def lags_by_speeds(fitted: Fitted, by_speeds: FitQuality | None) -> dict[str, Parameter] | None:
    """The same from the rotor speeds, less any delay that the IMU proves their sensor to have."""
    if not (lag := fitted.rotor_speed.lag if fitted.rotor_speed else None):
        return None
    motor, timing = lag.motor, fitted.data.grid.command_timing
    sensor_s, filtered_s = _SENSOR_DELAY_SHARE * abs(motor.dead_time_s), 0.0
    if by_speeds:
        late_s, late_std_s = by_speeds.uncertainty.of(lambda c: ADVANCE_S - c["dead_time"])
        share = sensor_s**2 / (
            sensor_s**2 + late_std_s**2
        )  # of the measurement, against that guess
        sensor_s = math.hypot(share * late_s, math.sqrt(share) * late_std_s)
        if late_s > _LATE_DEVIATIONS * math.hypot(late_std_s, _TIMING_STD_S):
            # A filter lengthens both parts, by shares that can't be told.
            motor = Motor(motor.time_constant_s, motor.dead_time_s - float(late_s))
            sensor_s, filtered_s = float(late_std_s), float(late_s) / 2
    stamps_s = math.hypot(_TIMING_STD_S, sensor_s, timing.std_s)
    parts = [
        lag.stds_s,
        _SPEED_BIAS * motor.time_constant_s * np.array([1, 0, 1]),
        [0, stamps_s, stamps_s],
        [filtered_s, filtered_s, 0],
    ]
    remedy = "Fly for longer, with brisker manoeuvres, or record the speeds faster and unfiltered."
    return _judged_lags(motor, np.linalg.norm(parts, axis=0), timing, timing.doubt, remedy)


def _judged_lags(
    motor: Motor, stds_s: np.ndarray, timing: CommandTiming, doubt: str, remedy: str
) -> dict[str, Parameter]:
    found = {}
    for (name, function), std_s in zip(_LAGS.items(), stds_s, strict=True):
        value_s = np.float64(function(motor))
        limit_s = _max_std_s(name, value_s)
        by_stamps = name != "motor_time_constant" and timing.std_s > limit_s
        advice = _VAGUE_TIMING if by_stamps else remedy
        found[name] = judged(name, value_s, std_s, std_s <= limit_s, doubt, advice)
    return _consistent(
        {name: no_better_than(entry, found["motor_lag"]) for name, entry in found.items()}
    )


def _consistent(lags: dict[str, Parameter]) -> dict[str, Parameter]:
    """Whoever takes the time constant and the lag has taken their difference too."""
    dead_time = lags["motor_dead_time"]
    if dead_time.usable or not (lags["motor_lag"].usable and lags["motor_time_constant"].usable):
        return lags
    reason = "It is too small or too vague to measure. A controller needs only motor_lag."
    return lags | {"motor_dead_time": replace(dead_time, status=ASSUMED, reason=reason)}


def _max_std_s(name: str, value_s: float) -> float:
    limit_s = value_s * (MAX_RELATIVE_STD if name == "motor_lag" else _MAX_SPLIT_RELATIVE_STD)
    return max(limit_s, _MAX_DEAD_TIME_STD_S) if name == "motor_dead_time" else limit_s


def optional_terms(quality: FitQuality, found: dict[str, Parameter]) -> dict[str, Parameter]:
    """Rising and falling time constants and motor strengths, where they were fitted."""
    coefficients, optional = quality.coefficients, {}
    if "asymmetry" in coefficients:
        mean = found["motor_time_constant"]
        value, std = quality.uncertainty.of(lambda c: motor_of(c).edges_s)
        std = np.hypot(std, value * mean.std / mean.value)
        for index, edge in enumerate(("rising", "falling")):
            name = f"motor_time_constant_{edge}"
            precise = std[index] <= MAX_RELATIVE_STD * value[index]
            parameter = judged(name, value[index], std[index], precise, "", SHARP_INPUTS)
            optional[name] = no_better_than(parameter, mean)
    names = quality.dynamics.strength_names
    if names[0] in coefficients:
        value, std = quality.uncertainty.of(lambda c: [1 + c[name] for name in names])
        std = np.hypot(std, _STRENGTH_STD_FLOOR)
        parameter = judged(
            "motor_strength", value, std, std.max() <= _MAX_STRENGTH_STD, "", SHARP_INPUTS
        )
        optional["motor_strength"] = no_better_than(parameter, found["thrust_curve"])
    return optional
