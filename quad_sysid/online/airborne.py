"""Which of the remembered samples are flight, when the take-off may have left the memory."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from quad_sysid.estimation.prepare import PreparedData, from_selection
from quad_sysid.estimation.prepare.flight_detection import flight_masks
from quad_sysid.estimation.prepare.grid import Grid, align, runs
from quad_sysid.flight import Flight
from quad_sysid.vehicle import Vehicle


class Stretch(NamedTuple):
    """Of flight, on the memory's clock."""

    since_s: float = 0.0
    until_s: float = 0.0


@dataclass(frozen=True)
class FoundFlight:
    """Samples on a grid, with those in flight marked."""

    flight: Flight
    grid: Grid
    sure: np.ndarray  # (n,)
    airborne: np.ndarray  # (n,) sure flight, and the stillness that follows it without a landing

    @cached_property
    def data(self) -> PreparedData:
        """Ready to be fitted."""
        # Once the take-off has left the memory, a perfectly calm hover shows no sure flight.
        selected = self.sure if self.sure.any() else self.airborne
        return from_selection(self.grid, np.repeat(selected[:, None], 4, axis=1))

    @property
    def latest(self) -> Stretch:
        """The last stretch of flight. There must be one."""
        return Stretch(*self.grid.time_s[runs(self.airborne)[-1] - [0, 1]])


def find_flight(flight: Flight, vehicle: Vehicle, known: Stretch) -> FoundFlight:
    """`known` was found to be flight before."""
    grid = align([flight], len(vehicle.rotors), vehicle.thrust_model_factor or 0.0)
    sure, possible = flight_masks(grid)
    airborne = sure.copy()
    flying = sure | ((grid.time_s >= known.since_s) & (grid.time_s <= known.until_s))
    for start, end in runs(possible):
        if flying[start:end].any():
            airborne[start + int(np.argmax(flying[start:end])) : end] = True
    return FoundFlight(flight, grid, sure, airborne)
