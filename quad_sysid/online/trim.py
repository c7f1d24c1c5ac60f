"""How the commands balance the vehicle: the part of a model that plain hover can check."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from quad_sysid.estimation.fitting.motion import measurements
from quad_sysid.estimation.prepare.grid import Grid
from quad_sysid.model import Model
from quad_sysid.physics.matched_set import without_battery
from quad_sysid.physics.motor import TYPICAL_LAG_S, Motor
from quad_sysid.physics.rigid_body import Inertia, rotor_mix
from quad_sysid.physics.thrust_curve import TYPICAL_THRUST_EXPONENT, ThrustCurve
from quad_sysid.vehicle import GRAVITY_M_S2

WINDOW_S = 0.25
_KNOWN_DAMPING_STD_1_S = 0.2
_FORGOTTEN_LAGS = 12  # earlier commands no longer show in a signal
_MIN_LOAD_G = 0.3  # nearer to free fall the ratios mean nothing


@dataclass(frozen=True)
class TrimHistory:
    """The thrust that carries the vehicle, and where it acts, over short windows of flight."""

    time_s: np.ndarray  # (windows,) of each one's start
    efficiency: np.ndarray  # (windows,) measured thrust over the model's
    thrust_center_m: np.ndarray  # (windows, 2) FRD; the centre of mass, if the rotors are equal
    force_g: np.ndarray  # (windows, 3) specific force: forward, right, and the upward load
    wobble_rad_s: np.ndarray  # (windows,) change of the body rate within each
    sure: np.ndarray  # (windows,) bool: not possibly on the ground
    climb_m_s: np.ndarray  # (windows,) along the body's up axis; NaN without odometry
    heave_damping_1_s: float | None  # the model's, where it is known
    exaggeration: float  # the most by which a change of thrust can be magnified in `efficiency`


def measure_trim(grid: Grid, airborne: np.ndarray, sure: np.ndarray, model: Model) -> TrimHistory:
    """Compare the `airborne` samples with the model, or with typical values where it has none."""
    values, vehicle = without_battery(model).usable_values(), model.vehicle
    length = round(WINDOW_S / grid.step_s)
    samples = np.flatnonzero(airborne)
    windows = samples[len(samples) % length :].reshape(-1, length)
    windows = windows[windows[:, -1] - windows[:, 0] < length]

    lag_s = values.get("motor_lag", TYPICAL_LAG_S)
    first = max(int(np.argmax(airborne)) - round(_FORGOTTEN_LAGS * lag_s / grid.step_s), 0)
    signals = Motor(lag_s).follow(grid.signals[first:], grid.step_s)[windows - first]
    if "thrust_curve" in values:
        thrusts_n = ThrustCurve(*values["thrust_curve"]).thrust_n(signals)
    else:
        thrusts_n = np.maximum(signals, 0) ** TYPICAL_THRUST_EXPONENT
    wrench = thrusts_n.mean(axis=1) * values.get("motor_strength", 1) @ rotor_mix(vehicle)
    recent = replace(
        grid, specific_force=grid.specific_force[first:], body_rate=grid.body_rate[first:]
    )
    measured = measurements(recent, vehicle.mass)[windows - first].mean(axis=1)
    typical_kg_m2 = Inertia.typical(vehicle).xx
    inertias = [values.get(name, typical_kg_m2) for name in ("inertia_xx", "inertia_yy")]

    loaded = (measured[:, 0] > _MIN_LOAD_G * vehicle.mass * GRAVITY_M_S2) & (wrench[:, 0] > 1e-6)
    windows, wrench, measured = windows[loaded], wrench[loaded], measured[loaded]
    levers_m = wrench[:, 1:3] / wrench[:, :1] - inertias * measured[:, 1:3] / measured[:, :1]
    rates, half = grid.body_rate[windows], length // 2
    climb_m_s, damping_1_s = np.full(len(windows), np.nan), _heave_damping_1_s(model)
    if grid.side.velocity is not None:
        climb_m_s = -grid.side.velocity[windows, 2].mean(axis=1)
    drag_n = vehicle.mass * (damping_1_s or 0.0) * np.nan_to_num(climb_m_s)
    return TrimHistory(
        grid.time_s[windows[:, 0]],
        np.maximum(measured[:, 0] + drag_n, 1e-6) / wrench[:, 0],
        levers_m[:, ::-1] * [1, -1],
        grid.specific_force[windows].mean(axis=1) * [1, 1, -1] / GRAVITY_M_S2,
        np.linalg.norm(rates[:, half:].mean(axis=1) - rates[:, :half].mean(axis=1), axis=1),
        sure[windows].all(axis=1),
        climb_m_s,
        damping_1_s,
        1.0 if "thrust_curve" in values else TYPICAL_THRUST_EXPONENT,  # the true one may be 1
    )


def _heave_damping_1_s(model: Model) -> float | None:
    term = model.details.get("terms", {}).get("heave_damping", {})
    return term["value"] if term.get("std", np.inf) < _KNOWN_DAMPING_STD_1_S else None
