"""The motors' lag, and their optional terms."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from quad_sysid.estimation.assessment.fit_quality import FitQuality
from quad_sysid.estimation.assessment.status import (
    MAX_RELATIVE_STD,
    SHARP_INPUTS,
    SLOW_COMMANDS,
    judged,
    no_better_than,
    unidentified,
)
from quad_sysid.estimation.fitting.rotor_speed import SpeedLag
from quad_sysid.estimation.fitting.terms import THRUST, YAW, motor_of
from quad_sysid.model import ASSUMED, Parameter

# The split between the two matters less than their sum, so it may be a little vaguer: 15% of the
# time constant, and 2.5 ms of a short dead time, are two deviations away.
_MAX_SPLIT_RELATIVE_STD = 0.075
_MAX_DEAD_TIME_STD_S = 0.00125
_TIMING_STD_S = 0.0007  # what stamps and nominal sensor lags leave open
_DEAD_TIME_BIAS_SHARE = 0.3  # of the lag's bias: most of it falls on the time constant
# Gusts mostly move lag from one part to the other. These multiply their relative bias.
_GUST_EFFECT_ON_SUM, _GUST_EFFECT_ON_PARTS = 0.7, 2.0
_COASTING_BIAS = 0.015  # relative, and spread likewise: its true shape is not known
_USELESS_STD = 0.35  # relative; such a lag is the prior, not the flight
_PHASE_GAP_SHARE = 0.8  # the truth has lain up to twice that gap away
# The speed sensor's own delay is unknown, and counts as dead time.
_SPEED_TIMING_STD_S, _SENSOR_DELAY_SHARE = 0.0008, 0.25
_SPEED_BIAS = 0.03  # relative, of a time constant from rotor speeds
_MAX_DEVIATIONS_APART = 8.0  # from a doubtful lag; beyond it the sensor is late or filtered
_STRENGTH_STD_FLOOR = 0.005  # a steady wind's torque looks like unequal motors
_MAX_STRENGTH_STD = 0.04  # any vaguer, and equal motors are as good a guess
_VAGUE_TIMING = (
    "The commands are timed by their arrival, and the link's delay is unknown. Use a ULog or "
    "MAVLink, or a faster link."
)

Function = Callable[[dict[str, float]], object]


def motor_lags(quality: FitQuality) -> dict[str, Parameter]:
    """The time constant, the dead time and their sum."""
    functions: dict[str, Function] = {
        "motor_time_constant": lambda c: motor_of(c).mean_time_constant_s,
        "motor_dead_time": lambda c: motor_of(c).dead_time_s,
        "motor_lag": lambda c: motor_of(c).lag_s,
    }
    if quality.speed_lag:
        return _from_speeds(quality, quality.speed_lag)
    # Yaw alone can't tell motor lag from the torque of rotor acceleration.
    witnesses = [index for index in quality.unexplained if index != YAW]
    lag_s, lag_std_s = quality.uncertainty.of(functions["motor_lag"])
    if not witnesses or (witnesses == [THRUST] and lag_std_s > _USELESS_STD * lag_s):
        reason = f"No roll or pitch manoeuvre could be used. {quality.turning_remedy}"
        return {name: unidentified(name, reason) for name in functions}
    # Thrust has a lag of its own, so it can't vouch for one that roll and pitch fit badly.
    best = min(witnesses, key=lambda index: (index == THRUST, quality.unexplained[index]))
    timing = quality.dynamics.grid.command_timing
    doubt = timing.doubt or quality.doubt(best)
    if witnesses == [THRUST]:
        doubt = f"Thrust alone mixes motor lag with vertical drag. {quality.turning_remedy}"
    asymmetry_s = quality.left_out.time_constant * quality.coefficients["time_constant"]
    found = {}
    for name, function in functions.items():
        value, std = quality.uncertainty.of(function)
        share = _DEAD_TIME_BIAS_SHARE if name == "motor_dead_time" else 1.0
        effect = _GUST_EFFECT_ON_SUM if name == "motor_lag" else _GUST_EFFECT_ON_PARTS
        gusts = quality.lag_gust_bias() * effect
        timing_s = math.hypot(_TIMING_STD_S, timing.std_s * (name != "motor_time_constant"))
        std = np.hypot(std, math.hypot(share * quality.bias(best) * lag_s, gusts * lag_s, timing_s))
        if "coasting" in quality.coefficients:
            std = np.hypot(std, _COASTING_BIAS * effect * share * lag_s)
        if name != "motor_dead_time":
            std = np.hypot(std, asymmetry_s / 2)
        gap = quality.phase_gap
        std = np.hypot(
            std, _PHASE_GAP_SHARE * (gap.lag_s if name == "motor_lag" else gap.time_constant_s)
        )
        limit = _max_std_s(name, value)
        remedy = SLOW_COMMANDS if quality.slow_commands else SHARP_INPUTS
        if timing_s > max(limit, _TIMING_STD_S):
            remedy = _VAGUE_TIMING
        found[name] = judged(name, value, std, std <= limit, doubt, remedy)
        if quality.slow_commands and name != "motor_lag":
            found[name] = unidentified(name, SLOW_COMMANDS)
    return _consistent(
        {name: no_better_than(entry, found["motor_lag"]) for name, entry in found.items()}
    )


def _consistent(lags: dict[str, Parameter]) -> dict[str, Parameter]:
    """Whoever takes the time constant and the lag has taken their difference too."""
    dead_time = lags["motor_dead_time"]
    if dead_time.usable or not (lags["motor_lag"].usable and lags["motor_time_constant"].usable):
        return lags
    reason = "It is motor_lag less motor_time_constant, which are each known better than it."
    return lags | {"motor_dead_time": replace(dead_time, status=ASSUMED, reason=reason)}


def is_better(lag: SpeedLag, by_imu: dict[str, Parameter]) -> bool:
    """Whether the rotor speeds' lag should replace the one from the IMU.

    Where the IMU identifies both parts, it does so without the speed sensor's delay and filter.
    """
    total = by_imu["motor_lag"]
    if total.value is None:
        return True
    gap_s = abs(lag.time_constant_s + lag.dead_time_s - total.value)
    agrees = gap_s < (2 if total.usable else _MAX_DEVIATIONS_APART) * total.std
    return agrees and not by_imu["motor_time_constant"].usable


def _from_speeds(quality: FitQuality, lag: SpeedLag) -> dict[str, Parameter]:
    """The lags that the rotor speeds show."""
    motor, timing = motor_of(quality.coefficients), quality.dynamics.grid.command_timing
    slow_s = math.hypot(lag.time_constant_std_s, _SPEED_BIAS * motor.time_constant_s)
    sensor_s = math.hypot(_SPEED_TIMING_STD_S, _SENSOR_DELAY_SHARE * lag.dead_time_s)
    dead_s = math.hypot(sensor_s, timing.std_s)
    found = {
        "motor_time_constant": (motor.mean_time_constant_s, slow_s),
        "motor_dead_time": (motor.dead_time_s, dead_s),
        "motor_lag": (motor.lag_s, math.hypot(slow_s, dead_s)),
    }
    remedy = "Fly for longer, with brisker manoeuvres, or record the speeds faster."
    return _consistent(
        {
            name: judged(
                name,
                np.float64(value),
                np.float64(std),
                std <= _max_std_s(name, value),
                timing.doubt,
                remedy,
            )
            for name, (value, std) in found.items()
        }
    )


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
