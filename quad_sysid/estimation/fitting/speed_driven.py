"""The same equations, driven by the measured rotor speeds in place of the commands.

Thrust is k speed^2, with the k that carries the weight. So the inertias rest on no thrust curve, no
lag and no battery. The fit also shows how late the speeds are against the IMU.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.ndimage import minimum_filter1d

from quad_sysid.estimation.fitting.dynamics import Dynamics
from quad_sysid.estimation.fitting.rotor_speed import RotorSpeed
from quad_sysid.estimation.fitting.solver import Problem, Solution, solve
from quad_sysid.estimation.fitting.terms import (
    AXES,
    THRUST,
    Priors,
    curve_coefficients,
    initial_priors,
)
from quad_sysid.estimation.prepare import PreparedData, from_selection
from quad_sysid.physics.thrust_curve import ThrustCurve
from quad_sysid.vehicle import Vehicle

# The speeds are moved this much earlier, so that a late sensor shows as a shorter dead time.
ADVANCE_S = 0.03
_SENSOR_DELAY_STD_S = 0.01
_PINNED_SHARE = 1e-6


def fit_to_speeds(
    data: PreparedData, vehicle: Vehicle, speed: RotorSpeed | None, contradicted: tuple[int, ...]
) -> tuple[PreparedData, Problem, Solution] | None:
    """None unless every rotor's speed is fast and sound. The signal is speed over its mean."""
    grid = data.grid
    if not (speed and speed.lag) or speed.sensors is None or grid.side.rotor_speeds is None:
        return None
    steps = round(ADVANCE_S / grid.step_s)
    signals = np.roll(grid.side.rotor_speeds[:, speed.sensors], -steps, axis=0) / speed.speed_rad_s
    known = minimum_filter1d(np.isfinite(signals).all(axis=1), 2 * steps + 1)
    grid = replace(grid, signals=np.asfortranarray(np.nan_to_num(signals, nan=1.0)))
    data = from_selection(grid, data.selected & known[:, None])
    if data.blocks.selected[:, THRUST].sum() < 2:
        return None
    dynamics, used = Dynamics(grid, vehicle, 1.0, data.flying), data.selected[:, THRUST]
    thrust_n = dynamics.measured[used, THRUST].sum() / (
        (grid.signals[used] ** 2 @ dynamics.mix[:, THRUST]).sum()
    )
    excitation = data.excitation.without(contradicted)
    priors = initial_priors(vehicle, 1.0, excitation.excited)
    del priors["time_constant"], priors["thrust_lead"]
    priors["dead_time"] = (ADVANCE_S, _SENSOR_DELAY_STD_S)
    for name, value in curve_coefficients(ThrustCurve(0.0, 0.0, thrust_n), 1.0).items():
        priors[name] = (value, _PINNED_SHARE * value)
    problem = Problem(dynamics, data.blocks, excitation)
    return data, problem, solve(problem, priors, _start(problem, priors))


def _start(problem: Problem, priors: Priors) -> dict[str, float]:
    """With each gain as at the frequency where motion and torque are most alike.

    Gusts and a slung load are slow, and a start from all frequencies would settle on them.
    """
    dynamics, start = problem.dynamics, {name: mean for name, (mean, _) in priors.items()}
    torques = dynamics.rotor_thrusts_n(start, dynamics.motor_signals(start)) @ dynamics.mix
    for channel, axis in enumerate(AXES, 1):
        if f"{axis}_gain" in start:
            pair = np.column_stack([torques[:, channel], dynamics.measured[:, channel]])
            rows = problem.blocks.project(pair, problem.excited[:, channel])
            sums = np.einsum("bri,brj->ijr", rows, rows) @ problem.blocks.same_frequency + 1e-30
            best = 1 + np.argmax((sums[0, 1] / np.sqrt(sums[0, 0] * sums[1, 1]))[1:])
            start[f"{axis}_gain"] = gain = sums[0, 1, best] / sums[0, 0, best]
            trim = rows[:, 0, 0].mean() / torques[dynamics.flying, THRUST].mean()
            start[f"{axis}_collective"] = -gain * trim
    return start
