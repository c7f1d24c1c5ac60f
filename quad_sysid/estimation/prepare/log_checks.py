"""What the logs say about themselves, apart from any fit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from quad_sysid.errors import VehicleError
from quad_sysid.estimation.prepare import PreparedData
from quad_sysid.flight import Flight
from quad_sysid.physics.rigid_body import arm_length_m
from quad_sysid.px4.geometry import arm_disagreement
from quad_sysid.quantiles import median
from quad_sysid.vehicle import Vehicle

_HEAVY_KG_M2 = 200.0  # mass over arm squared; multirotors lie between about 10 and 150
_VIBRATION_SAMPLES = 1000
_SEVERE_VIBRATION_M_S2 = 10.0  # between two samples; sound vehicles stay under 3


def vibration_warnings(flights: Sequence[Flight], evidence: PreparedData) -> list[str]:
    """A warning about the first log that shakes severely in flight, if any does."""
    data, grid = evidence, evidence.grid  # the argument's name is released
    for index, flight in enumerate(flights):
        time_s = grid.time_s[data.selected[:, 0] & (grid.log_index == index)]
        if not len(time_s):
            continue
        stream = flight.specific_force
        time_s = time_s[:: -(-len(time_s) // _VIBRATION_SAMPLES)]
        at = np.clip(np.searchsorted(stream.time_s, time_s), 1, len(stream.time_s) - 1)
        jumps = np.nan_to_num(stream.values[at].astype(float) - stream.values[at - 1])
        vibration_m_s2 = median(np.linalg.norm(jumps.clip(-1e4, 1e4), axis=1))
        if vibration_m_s2 > _SEVERE_VIBRATION_M_S2:
            return [
                f"{flight.name}: severe vibration ({vibration_m_s2:.1f} m/s^2 from one sample to "
                "the next). Balance the propellers and check the autopilot's mount."
            ]
    return []


def mass_warnings(vehicle: Vehicle) -> list[str]:
    """No flight can check the mass, so a rare one for the frame's size is worth a word."""
    arm_m = arm_length_m(vehicle)
    if vehicle.placeholder_geometry or vehicle.mass <= _HEAVY_KG_M2 * arm_m**2:
        return []
    return [
        f"{vehicle.mass:g} kg is very heavy for arms of {arm_m:.2g} m. Check both: thrust and "
        "inertia scale with them."
    ]


def arm_warnings(flights: Sequence[Flight], vehicle: Vehicle) -> list[str]:
    """No flight can check the arms either, but PX4's parameters may state them."""
    if vehicle.placeholder_geometry:
        return []
    stated = (flight.rotors for flight in flights if not flight.placeholder_geometry)
    return [text for rotors in stated if rotors and (text := arm_disagreement(vehicle, rotors))]


def thrust_model_factor(flights: Sequence[Flight], vehicle: Vehicle) -> tuple[float, list[str]]:
    """The THR_MDL_FAC to undo, and a warning if the vehicle and the logs disagree on it."""
    stated = (flight.thrust_model_factor for flight in flights)
    logged = sorted({round(factor, 6) for factor in stated if factor is not None})
    if len(logged) > 1:
        raise VehicleError(
            f"the logs were flown with different THR_MDL_FAC values {logged}, so their commands "
            "mean different things. Identify them one at a time."
        )
    given = vehicle.thrust_model_factor
    if given is None:
        return (logged[0] if logged else 0.0), []
    if logged and abs(given - logged[0]) > 1e-3:
        return given, [
            f"The vehicle's thrust_model_factor ({given:g}) overrides the log's THR_MDL_FAC "
            f"({logged[0]:g}). Remove it from the vehicle file unless the log is wrong."
        ]
    return given, []


def battery_scale(flights: Sequence[Flight], data: PreparedData) -> dict[str, float | None]:
    """The result's `battery_scale`: its mean in flight, or None if it was on but not recorded.

    Empty if no log says whether PX4 scaled its commands.
    """
    if all(flight.battery_scaling is None for flight in flights):
        return {}
    grid, scales = data.grid, []
    for index, flight in enumerate(flights):
        time_s = grid.time_s[data.selected[:, 0] & (grid.log_index == index)]
        if not flight.battery_scaling:
            scales.append(np.ones(len(time_s)))
            continue
        logged = flight.battery_scale
        if logged is None or not (sound := logged.values[:, 0] >= 1).any():
            return {"battery_scale": None}
        scales.append(np.interp(time_s, logged.time_s[sound], logged.values[sound, 0]))
    return {"battery_scale": round(float(np.concatenate(scales).mean()), 4)}
