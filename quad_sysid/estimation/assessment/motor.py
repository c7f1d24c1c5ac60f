"""The motors' lag, and their optional terms."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from quad_sysid.estimation.assessment.findings import Findings
from quad_sysid.estimation.assessment.status import (
    MAX_RELATIVE_STD,
    SHARP_INPUTS,
    SLOW_COMMANDS,
    judged,
    no_better_than,
    unidentified,
)
from quad_sysid.model import Parameter

# The split between the two matters less than their sum, so it may be a little vaguer: 15% of the
# time constant, and 2.5 ms of a short dead time, are two deviations away.
_MAX_SPLIT_RELATIVE_STD = 0.075
_MAX_DEAD_TIME_STD_S = 0.00125
_TIMING_STD_S = 0.0007  # what stamps and nominal sensor lags leave open

Function = Callable[[dict[str, float]], object]


def motor_lags(findings: Findings) -> dict[str, Parameter]:
    """The time constant, the dead time and their sum."""

    def time_constant_s(c: dict[str, float]) -> float:
        return c["time_constant"] / (1 - c.get("asymmetry", 0) ** 2)

    functions: dict[str, Function] = {
        "motor_time_constant": time_constant_s,
        "motor_dead_time": lambda c: c["dead_time"],
        "motor_lag": lambda c: time_constant_s(c) + c["dead_time"],
    }
    # Yaw alone can't tell motor lag from the torque of rotor acceleration.
    witnesses = [index for index in findings.unexplained if index < 3]
    if not witnesses:
        reason = f"No thrust, roll or pitch manoeuvre was found. {SHARP_INPUTS}"
        return {name: unidentified(name, reason) for name in functions}
    best = min(witnesses, key=lambda index: findings.unexplained[index])
    doubt = findings.doubt(best)
    if witnesses == [0]:
        doubt = f"Thrust alone mixes motor lag with vertical drag. {findings.turning_remedy}"
    lag_s = float(findings.spread.of(functions["motor_lag"])[0])
    found = {}
    for name, function in functions.items():
        value, std = findings.spread.of(function)
        share = 0.3 if name == "motor_dead_time" else 1.0
        # Gusts mostly move lag from one part to the other.
        gusts = findings.lag_gust_bias() * (0.7 if name == "motor_lag" else 2.0)
        std = np.hypot(
            std, math.hypot(share * findings.bias(best) * lag_s, gusts * lag_s, _TIMING_STD_S)
        )
        limit = value * (MAX_RELATIVE_STD if name == "motor_lag" else _MAX_SPLIT_RELATIVE_STD)
        if name == "motor_dead_time":
            limit = max(limit, _MAX_DEAD_TIME_STD_S)
        remedy = SLOW_COMMANDS if findings.slow_commands else SHARP_INPUTS
        found[name] = judged(name, value, std, std <= limit, doubt, remedy)
        if findings.slow_commands and name != "motor_lag":
            found[name] = unidentified(name, SLOW_COMMANDS)
    return {name: no_better_than(entry, found["motor_lag"]) for name, entry in found.items()}


def optional_terms(findings: Findings, found: dict[str, Parameter]) -> dict[str, Parameter]:
    """Rising and falling time constants and motor strengths, where they were fitted."""

    coefficients, optional = findings.coefficients, {}
    if "asymmetry" in coefficients:
        mean = found["motor_time_constant"]
        value, std = findings.spread.of(
            lambda c: c["time_constant"] / (1 + c["asymmetry"] * np.array([1, -1]))
        )
        std = np.hypot(std, value * mean.std / mean.value)
        for index, edge in enumerate(("rising", "falling")):
            name = f"motor_time_constant_{edge}"
            precise = std[index] <= MAX_RELATIVE_STD * value[index]
            parameter = judged(name, value[index], std[index], precise, "", SHARP_INPUTS)
            optional[name] = no_better_than(parameter, mean)
    names = findings.dynamics.strength_names
    if names[0] in coefficients:
        value, std = findings.spread.of(lambda c: [1 + c[name] for name in names])
        std = np.hypot(std, 0.005)
        parameter = judged("motor_strength", value, std, std.max() <= 0.04, "", SHARP_INPUTS)
        optional["motor_strength"] = no_better_than(parameter, found["thrust_curve"])
    return optional
