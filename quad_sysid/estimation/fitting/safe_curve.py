"""A thrust curve that a controller can use at any command, though only some were flown."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from quad_sysid.estimation.fitting.solver import Problem, Solution, inverse
from quad_sysid.estimation.fitting.terms import BOUNDS, CURVE_COEFFICIENTS, THRUST, curve_of
from quad_sysid.physics.thrust_curve import hover_thrust_n

_IDLE_SHARES = (0.0, 0.1)  # of hover thrust, which real rotors give at a command of 0
_MAX_COST = 0.015  # RMS change of thrust at the flown signals, as a share of hover thrust


def with_safe_curve(problem: Problem, solution: Solution) -> Solution:
    """The solution nearest in likelihood whose curve rises throughout, and starts near zero.

    All coefficients move together, so the inertias stay matched to the curve.
    """
    dynamics, names = problem.dynamics, list(solution.coefficients)
    center, hover_n = dynamics.curve_center, hover_thrust_n(dynamics.vehicle)
    curve = curve_of(solution.coefficients, center)
    idle_n = curve.thrust_n(0.0)
    wanted_n = float(np.clip(idle_n, *np.multiply(_IDLE_SHARES, hover_n))) - idle_n
    if not problem.excited[:, THRUST].any() or (not wanted_n and curve == curve.rising()):
        return solution
    places = [names.index(name) for name in CURVE_COEFFICIENTS]
    by_idle = inverse(solution.normal_equations()[0])[:, places] @ (-center) ** np.arange(3)
    per_newton = by_idle / (by_idle[places] @ (-center) ** np.arange(3))
    change = curve_of(dict(zip(names, per_newton, strict=True)), center)

    flown = dynamics.motor_signals(solution.coefficients)[dynamics.flying][::10]
    affordable_n = _MAX_COST * hover_n / np.sqrt(np.mean(change.thrust_n(flown) ** 2) + 1e-30)
    shift_n = float(np.clip(wanted_n, -affordable_n, affordable_n))
    if change.slope_n(0.0) < 0:  # rising comes before cost
        shift_n = min(shift_n, max(-curve.slope_n(0.0) / change.slope_n(0.0), min(-idle_n, 0.0)))
    step = shift_n * per_newton
    values = np.array(list(solution.coefficients.values())) + step
    bent = curve_of(dict(zip(names, values, strict=True)), center)
    values[places[2]] += (last_bend := bent.rising().k2 - bent.k2)
    step[places[2]] += last_bend
    coefficients = {
        name: float(np.clip(value, *BOUNDS.get(name, (-np.inf, np.inf))))
        for name, value in zip(names, values, strict=True)
    }
    channels = {index: channel.moved(step) for index, channel in solution.channels.items()}
    return replace(solution, coefficients=coefficients, channels=channels)
