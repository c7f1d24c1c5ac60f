"""The motors' lag, and their optional terms."""

from __future__ import annotations

import math
from collections.abc import Callable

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
from quad_sysid.estimation.fitting.terms import THRUST, YAW, motor_of
from quad_sysid.model import Parameter

# The split between the two matters less than their sum, so it may be a little vaguer: 15% of the
# time constant, and 2.5 ms of a short dead time, are two deviations away.
_MAX_SPLIT_RELATIVE_STD = 0.075
_MAX_DEAD_TIME_STD_S = 0.00125
_TIMING_STD_S = 0.0007  # what stamps and nominal sensor lags leave open
_DEAD_TIME_BIAS_SHARE = 0.3  # of the lag's bias: most of it falls on the time constant
# Gusts mostly move lag from one part to the other. These multiply their relative bias.
_GUST_EFFECT_ON_SUM, _GUST_EFFECT_ON_PARTS = 0.7, 2.0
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
    # Yaw alone can't tell motor lag from the torque of rotor acceleration.
    witnesses = [index for index in quality.unexplained if index != YAW]
    if not witnesses:
        reason = f"No thrust, roll or pitch manoeuvre was found. {SHARP_INPUTS}"
        return {name: unidentified(name, reason) for name in functions}
    best = min(witnesses, key=lambda index: quality.unexplained[index])
    timing = quality.dynamics.grid.command_timing
    doubt = timing.doubt or quality.doubt(best)
    if witnesses == [THRUST]:
        doubt = f"Thrust alone mixes motor lag with vertical drag. {quality.turning_remedy}"
    lag_s = float(quality.uncertainty.of(functions["motor_lag"])[0])
    found = {}
    for name, function in functions.items():
        value, std = quality.uncertainty.of(function)
        share = _DEAD_TIME_BIAS_SHARE if name == "motor_dead_time" else 1.0
        gust_effect = _GUST_EFFECT_ON_SUM if name == "motor_lag" else _GUST_EFFECT_ON_PARTS
        gusts = quality.lag_gust_bias() * gust_effect
        timing_s = math.hypot(_TIMING_STD_S, timing.std_s * (name != "motor_time_constant"))
        std = np.hypot(std, math.hypot(share * quality.bias(best) * lag_s, gusts * lag_s, timing_s))
        limit = value * (MAX_RELATIVE_STD if name == "motor_lag" else _MAX_SPLIT_RELATIVE_STD)
        if name == "motor_dead_time":
            limit = max(limit, _MAX_DEAD_TIME_STD_S)
        remedy = SLOW_COMMANDS if quality.slow_commands else SHARP_INPUTS
        if timing_s > max(limit, _TIMING_STD_S):
            remedy = _VAGUE_TIMING
        found[name] = judged(name, value, std, std <= limit, doubt, remedy)
        if quality.slow_commands and name != "motor_lag":
            found[name] = unidentified(name, SLOW_COMMANDS)
    return {name: no_better_than(entry, found["motor_lag"]) for name, entry in found.items()}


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
