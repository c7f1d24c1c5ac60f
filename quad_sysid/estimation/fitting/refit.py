"""Carries a fit on to much the same data, at a fraction of the cost of a fit from the start.

What the last fit decided about the optional terms and the other signals stands. One of those
decisions is made afresh at a time, in turn, so that no refit takes much longer than the rest.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from quad_sysid.estimation.fitting import Fitted, dynamics_of, with_rotor_speed
from quad_sysid.estimation.fitting.battery_effect import carried_effect, with_voltage
from quad_sysid.estimation.fitting.drift import Drift
from quad_sysid.estimation.fitting.held_out import hold_out
from quad_sysid.estimation.fitting.optional_terms import with_odometry, with_optional_terms
from quad_sysid.estimation.fitting.safe_curve import with_safe_curve
from quad_sysid.estimation.fitting.solver import Problem, solve
from quad_sysid.estimation.fitting.terms import curve_coefficients, curve_of, initial_priors
from quad_sysid.estimation.prepare import PreparedData
from quad_sysid.vehicle import Vehicle

_DECISIONS = ("optional terms", "voltage", "odometry", "rotor speed")
_REFITS_PER_DECISION = 3


def refit(last: Fitted, data: PreparedData, vehicle: Vehicle) -> Fitted | None:
    """None if it takes a fit from the start. `last` gave a whole model, on the same clock."""
    excited, solution = data.excitation.excited, last.solution
    same_vehicle = vehicle == last.problem.dynamics.vehicle
    if not (same_vehicle and excited.any(axis=0).all() and _signals(data) == _signals(last.data)):
        return None
    dynamics = dynamics_of(data, vehicle)
    center, problem = dynamics.curve_center, Problem(dynamics, data.blocks, data.excitation)
    curve = curve_of(solution.coefficients, last.problem.dynamics.curve_center)
    start = solution.coefficients | curve_coefficients(curve, center)
    carry = partial(Drift.carried, source=last.data.grid, target=data.grid, blocks=data.blocks)
    battery = last.battery
    if battery and battery.used:
        battery = carried_effect(dynamics, battery, solution, start, carry)
        if battery is None:
            return None
    priors = solution.priors | initial_priors(vehicle, center, excited)
    solution = solve(problem, priors, start, carry(solution.drift))

    decision = _decision(last.refits)
    if decision == "optional terms":
        solution = with_optional_terms(problem, solution)
    elif decision == "voltage":
        solution, battery = with_voltage(problem, solution, battery)
    elif decision == "odometry":
        solution = with_odometry(problem, solution)
    solution = with_safe_curve(problem, solution)
    fitted = Fitted(data, problem, last.geometry, solution, hold_out(solution), battery)
    fitted = replace(fitted, refits=last.refits + 1)
    if decision == "rotor speed":
        return with_rotor_speed(fitted)
    return replace(fitted, rotor_speed=last.rotor_speed, by_speeds=last.by_speeds)


def _decision(refits: int) -> str | None:
    """Each comes up again at once. After that they seldom change, so most refits have none."""
    count = len(_DECISIONS)
    if refits < count:
        return _DECISIONS[refits]
    turn, wait = divmod(refits, _REFITS_PER_DECISION)
    return None if wait else _DECISIONS[turn % count]


def _signals(data: PreparedData) -> list[bool]:
    side = data.grid.side
    return [signal is None for signal in (side.voltage, side.rotor_speeds, side.velocity)]
