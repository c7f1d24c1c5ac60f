"""What a log offers, before any vehicle is known."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from quad_sysid.errors import NoFlightError
from quad_sysid.estimation.prepare import prepare_grid
from quad_sysid.estimation.prepare.grid import (
    SLOW_COMMAND_RATE_HZ,
    align,
    driven_motor_count,
    gap_limit_s,
    runs,
)
from quad_sysid.estimation.prepare.lost_time import account_for_time
from quad_sysid.flight import Flight
from quad_sysid.model import CHANNELS

_MIN_PAUSE_S = 2.0  # shorter breaks don't end a stretch of flight


class Timing(NamedTuple):
    """How regularly a topic was recorded."""

    rate_hz: float  # between the gaps
    gap_count: int
    longest_step_s: float


def timing(time_s: np.ndarray) -> Timing | None:
    """None if time never advances."""
    steps_s = np.diff(time_s)
    steps_s = steps_s[steps_s > 0]
    if not len(steps_s):
        return None
    gaps = steps_s > gap_limit_s(float(np.median(steps_s)))
    return Timing(float(1 / steps_s[~gaps].mean()), int(gaps.sum()), float(steps_s.max()))


def survey(flight: Flight) -> dict[str, Any]:
    """What a fit would find to work with.

    Returns:
        `flight_time_s`; `stretches_s`, the start and end of each stretch of flight; `excitation`,
        progress from 0 to 1 by channel; `slow_commands`; and `problem`, which is None or says
        why there is no flight.
    """
    try:
        grid = align([flight], driven_motor_count(flight), flight.thrust_model_factor or 0.0)
        data = prepare_grid(grid)
    except NoFlightError as error:
        return {
            "flight_time_s": 0.0,
            "stretches_s": [],
            "excitation": dict.fromkeys(CHANNELS, 0.0),
            "slow_commands": False,
            "problem": f"{error} {account_for_time([flight]).describe()}",
        }
    flying_s = grid.time_s[data.flying]
    return {
        "flight_time_s": len(flying_s) * grid.step_s,
        "stretches_s": flying_s[runs(np.diff(flying_s) < _MIN_PAUSE_S)].tolist(),
        "excitation": data.excitation.progress,
        "slow_commands": grid.command_rate_hz < SLOW_COMMAND_RATE_HZ,
        "problem": None,
    }
