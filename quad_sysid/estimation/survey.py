"""What a log offers, before any vehicle is known."""

from __future__ import annotations

from typing import Any

import numpy as np

from quad_sysid.errors import NoFlightError
from quad_sysid.estimation.blocks import cut_blocks
from quad_sysid.estimation.excitation import find_excitation
from quad_sysid.estimation.grid import align, driven_motor_count
from quad_sysid.estimation.selection import select_channels
from quad_sysid.flight import Flight
from quad_sysid.model import CHANNELS


def survey(flight: Flight) -> dict[str, Any]:
    """`flight_time_s`, and `excitation`: progress from 0 to 1 by channel."""
    try:
        grid = align([flight], driven_motor_count(flight), flight.thrust_model_factor or 0.0)
        selected = select_channels(grid)
    except NoFlightError:
        return {"flight_time_s": 0.0, "excitation": dict.fromkeys(CHANNELS, 0.0)}
    return {
        "flight_time_s": float(np.sum(selected[:, 0]) * grid.step_s),
        "excitation": find_excitation(grid, cut_blocks(grid, selected)).progress,
    }
