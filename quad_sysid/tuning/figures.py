"""How an axis behaves under some gains: on its model, and at worst on any plausible one."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from quad_sysid.px4.rate_controller import Gains
from quad_sysid.rate_loop.loop import Loop, Margins, Plant, overshoot, rise_time_s
from quad_sysid.rate_loop.record import HIGHEST_PLANT, LOWEST_PLANT, FlownAxis

DEVIATIONS, EXTRA_DELAY_S = 2.0, 0.005


class Figures(NamedTuple):
    """What a person compares."""

    gains: Gains
    margins: Margins
    worst: Margins
    worst_attitude: Margins
    rise_time_s: float
    overshoot: float
    motor_noise: float | None  # RMS of a command from 0 to 1; None if the log can't tell

    @classmethod
    def of(cls, axis: FlownAxis, gains: Gains) -> Figures:
        """For one set of gains."""
        loop, doubted = with_gains(axis.loop, gains), with_gains(plausible_loops(axis), gains)
        step = loop.step()
        return cls(
            gains,
            Margins._make(map(float, loop.margins())),
            worst_of(doubted.margins()),
            worst_of(doubted.attitude_margins()),
            float(rise_time_s(step)),
            float(overshoot(step)),
            float(motor_noise(axis, gains)) if len(axis.gyro_noise) else None,
        )


def with_gains(loop: Loop, gains: Gains) -> Loop:
    """The same plant and filters."""
    return replace(loop, controller=replace(loop.controller, gains=gains))


def plausible_loops(axis: FlownAxis) -> Loop:
    """Plants that enclose all those within the DEVIATIONS, each with the extra delay."""
    errors = axis.errors
    signs = np.array([row for row in product((-1, 0, 1), repeat=len(errors)) if any(row)])
    # These directions span a shape inside the unit ball. This factor makes it hold the ball.
    enclosing = np.linalg.norm(np.diff(np.sqrt(np.arange(len(errors) + 1))))
    shifts = DEVIATIONS * enclosing * signs / np.linalg.norm(signs, axis=1, keepdims=True) @ errors
    plants = Plant._make(
        np.clip(axis.loop.plant + shifts, LOWEST_PLANT, HIGHEST_PLANT).T[..., None]
    )
    return replace(axis.loop, plant=plants._replace(dead_time_s=plants.dead_time_s + EXTRA_DELAY_S))


def worst_of(margins: Margins) -> Margins:
    """Over the plausible loops."""
    phase_deg, peak, crossover_hz = margins
    return Margins(float(phase_deg.min()), float(peak.max()), float(crossover_hz.max()))


def motor_noise(axis: FlownAxis, gains: Gains) -> Any:
    """The RMS that the gyro's noise and vibration put on a motor's command."""
    frequencies_hz, levels_rad_s = axis.gyro_noise.T
    loop, s = with_gains(axis.loop, gains), 1j * math.tau * frequencies_hz
    # The gyro was recorded with the flown loop acting on it.
    passed = loop.controller.from_rate(s) * (1 + axis.loop.opened(s)) / (1 + loop.opened(s))
    return axis.command_per_torque * np.linalg.norm(passed * levels_rad_s, axis=-1)
