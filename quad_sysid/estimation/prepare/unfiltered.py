"""The prepared selection, sampled as the paper samples it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from quad_sysid.estimation.prepare import PreparedData
from quad_sysid.estimation.prepare.grid import Grid, align
from quad_sysid.flight import Flight
from quad_sysid.quantiles import median_step

_KILOHERTZ_STEP_S = 0.002  # logs with shorter steps are differenced at 1 kHz


def resampled_unfiltered(
    flights: Sequence[Flight], data: PreparedData, thrust_model_factor: float
) -> tuple[Grid, np.ndarray]:
    """A grid with the sensors' lags left in, and which of its samples `data` selects, (n, 4).

    The paper differences a Crazyflie's 1 kHz gyro as it is, but takes PX4's low-passed
    derivative. A 100 Hz grid has about that bandwidth, whatever the log's own rate.
    """
    steps_s = [median_step(f.body_rate.time_s) for f in flights if len(f.body_rate.time_s) > 1]
    rate_hz = 1000.0 if max(steps_s, default=1.0) < _KILOHERTZ_STEP_S else 100.0
    rotor_count = data.grid.signals.shape[1]
    plain = [replace(flight, voltage=None, rotor_speeds=None, odometry=None) for flight in flights]
    grid = align(plain, rotor_count, thrust_model_factor, rate_hz, remove_sensor_lags=False)
    selected = np.zeros((len(grid.time_s), 4), dtype=bool)
    for index in range(len(flights)):
        ours, theirs = (entry.valid & (entry.log_index == index) for entry in (grid, data.grid))
        if theirs.any():
            time_s = data.grid.time_s[theirs]
            nearest = np.searchsorted((time_s[1:] + time_s[:-1]) / 2, grid.time_s[ours])
            selected[ours] = data.selected[theirs][nearest]
    return grid, selected
