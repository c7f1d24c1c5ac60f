"""The samples to fit: those in the user's windows, or else all of free flight."""

from __future__ import annotations

import numpy as np

from quad_sysid.errors import NoFlightError, VehicleError, WindowsError
from quad_sysid.estimation.prepare.flight_detection import in_flight
from quad_sysid.estimation.prepare.grid import Grid, runs
from quad_sysid.flight import Windows

_MIN_MOVING_STD = 1e-3  # of a signal; below it the flight is a perfectly calm simulation
_STILL_SHARE = 0.02  # of the liveliest motor's deviation


def select_channels(grid: Grid, windows: Windows | None = None) -> np.ndarray:
    """The samples to fit for thrust, roll, pitch and yaw, (n, 4).

    Raises:
        NoFlightError: nothing is selected and the data shows no flight.
        WindowsError: a window names an unknown log or holds no data.
    """
    windows = windows or Windows()
    parts = (windows.thrust, windows.roll_pitch, windows.roll_pitch, windows.yaw)
    automatic = grid.valid if all(parts) else in_flight(grid)
    selected = np.zeros((len(automatic), 4), dtype=bool)
    for channel, part in enumerate(parts):
        if not part:
            selected[:, channel] = automatic
        for window in part:
            inside = grid.valid & (grid.time_s >= window.start_s) & (grid.time_s <= window.end_s)
            if window.log is not None:
                inside &= (np.array(grid.log_names) == window.log)[grid.log_index]
            if not inside.any():
                raise WindowsError(
                    f"the window {window.start_s:g} to {window.end_s:g} s of "
                    f"{window.log or 'the log'} holds no data. Give a log's name and times on "
                    f"its own clock: {_extents(grid)}."
                )
            selected[:, channel] |= inside
    if not selected.any():
        raise NoFlightError(f"{', '.join(grid.log_names)}: no flight was found.")
    check_motors(grid, np.asarray(selected.any(axis=1)))
    return selected


def check_motors(grid: Grid, flying: np.ndarray) -> None:
    """Raise VehicleError if a command stands still in flight, which no rotor's does."""
    for index, name in enumerate(grid.log_names):
        if not (samples := flying & (grid.log_index == index)).any():
            continue
        stds = grid.signals.T.compress(samples, axis=1).std(axis=1)
        if stds.max() > _MIN_MOVING_STD and len(
            still := np.flatnonzero(stds < _STILL_SHARE * stds.max())
        ):
            raise VehicleError(
                f"{name}: the commands of motors {', '.join(map(str, still + 1))} stand still "
                "while others move, so these outputs are no multirotor's motors. Check which "
                "outputs were recorded."
            )


def _extents(grid: Grid) -> str:
    extents = []
    for index, name in enumerate(grid.log_names):
        spans = runs(grid.valid & (grid.log_index == index))
        if len(spans):
            first_s, last_s = grid.time_s[spans[0, 0]], grid.time_s[spans[-1, 1] - 1]
            extents.append(f"{name} covers {first_s:.1f} to {last_s:.1f} s")
    return "; ".join(extents)
