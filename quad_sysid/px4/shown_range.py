"""The range of motor outputs that no parameter describes, from where they idle and saturate."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from quad_sysid.flight import Supposition
from quad_sysid.px4.output_ranges import DRONECAN_LIMITS, DSHOT_LIMITS, PWM_LIMITS
from quad_sysid.quantiles import median_step

OUTPUT_RANGE = "output_range"
_STOCK_MAXIMA = {1075.0: 1950.0, 1100.0: 1900.0}  # by idle: PX4 sets these pairs
_GAZEBO_LIMITS = (150.0, 1000.0)
_PWM_LEVELS = (850, 2250)  # disarmed ones included
_PWM_IDLES, _DIGITAL_IDLES = (960, 1250), (1, 400)
_LOWEST_PWM_CEILING = 1800
_REST_S, _REST_SPREAD = 0.3, 5  # on the ground, the loops hardly move the motors apart
_CEILING_S = 0.05
_CUT = 50  # disarming drops all outputs by more, at once
_IDLE_TOLERANCE = 0.02  # of the range
_DEFAULT_MAXIMUM_STD = 0.025  # relative: who keeps the default idle seldom lowers the maximum
_REMEDY = "Put PX4's output limits in the vehicle file, such as `output_range: [1100, 1900]`."


class ShownRange(NamedTuple):
    """The outputs at commands 0 and 1."""

    limits: tuple[float, float]
    supposition: Supposition


def scale_supposition(statement: str, remedy: str, relative_std: float) -> Supposition:
    """Another range stretches the signal, which leaves the lag and the inertias as they are."""
    stds = dict.fromkeys(("hover_command", "thrust_curve"), relative_std) if relative_std else {}
    return Supposition(OUTPUT_RANGE, statement, remedy, stds)


def shown_range(time_s: np.ndarray, outputs: np.ndarray) -> ShownRange:
    """The likeliest range of these outputs, (n, motors), which must move."""
    running = outputs[outputs > 0]
    lowest, peak = (float(x) for x in np.percentile(running, [0.01, 100]))
    idles = idle_levels(time_s, outputs)
    idle, std = (idles[0] if idles else None), math.inf
    if peak > _PWM_LEVELS[1] or idle == DRONECAN_LIMITS[0]:
        kind, limits = "DroneCAN", DRONECAN_LIMITS
        if idle == limits[0]:
            std = _DEFAULT_MAXIMUM_STD
    elif idle == _GAZEBO_LIMITS[0] and peak <= _GAZEBO_LIMITS[1]:
        kind, limits = "Gazebo's", _GAZEBO_LIMITS
    elif lowest < _PWM_LEVELS[0]:
        kind, limits = "DShot", (idle or min(DSHOT_LIMITS[0], lowest), DSHOT_LIMITS[1])
        if idle and peak <= limits[1]:  # the protocol fixes the maximum
            std = 0.0
    else:
        # 1000 is also the default output of a disarmed motor.
        low = next((level for level in idles if level != PWM_LIMITS[0]), PWM_LIMITS[0])
        at_peak_s = np.count_nonzero((outputs == peak).any(axis=1)) * median_step(time_s)
        saturates = peak >= _LOWEST_PWM_CEILING and at_peak_s >= _CEILING_S
        saturates &= np.count_nonzero(outputs == peak) > np.count_nonzero(
            abs(outputs - peak + 3) < 3
        )
        high = _STOCK_MAXIMA.get(low, PWM_LIMITS[1])
        kind, limits = "PWM", (low, peak if saturates else max(high, peak))
        if saturates and idles in ([low], [PWM_LIMITS[0], low]):
            std = 0.0
        elif idles == [PWM_LIMITS[0]]:
            std = min((limits[1] - peak) / (limits[1] - low) / 2, _DEFAULT_MAXIMUM_STD)
    seen = "They were seen to idle" if limits[0] in idles else "They were not seen to idle"
    statement = (
        f"No parameter states the range of the motor outputs, so they are taken to be {kind}, "
        f"from {limits[0]:g} to {limits[1]:g}. {seen} at {limits[0]:g}."
    )
    return ShownRange(limits, scale_supposition(statement, _REMEDY, std))


def idle_levels(time_s: np.ndarray, outputs: np.ndarray) -> list[float]:
    """The low outputs at which all motors rest for a while, but for those of a disarmed vehicle."""
    floor = outputs.min(axis=1)
    resting = outputs.max(axis=1) - floor <= _REST_SPREAD
    levels, counts = np.unique(floor[resting], return_counts=True)
    found: list[float] = []
    for level in levels[counts * median_step(time_s) >= _REST_S].tolist():
        there = resting & (floor == level)
        before = floor[:-1][there[1:] & ~there[:-1]]
        disarmed = len(before) and (before > level + _CUT).all() and level >= _PWM_IDLES[0]
        usual = any(low <= level <= high for low, high in (_PWM_IDLES, _DIGITAL_IDLES))
        if usual and not disarmed and not (found and level - found[-1] <= _REST_SPREAD):
            found.append(level)
    return found


def other_idle(
    time_s: np.ndarray, outputs: np.ndarray, limits: tuple[float, float]
) -> float | None:
    """The level at which the motors were seen to idle, if that is not the range's lowest."""
    low, high = limits
    idles = idle_levels(time_s, outputs)
    if any(abs(level - low) <= _IDLE_TOLERANCE * (high - low) for level in idles):
        return None
    return next((level for level in idles if not level == PWM_LIMITS[0] < low), None)
