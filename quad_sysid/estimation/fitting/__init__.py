"""Stage 2: the model's coefficients are fitted to the prepared blocks."""

from __future__ import annotations

from dataclasses import dataclass, replace

from quad_sysid.errors import NoFlightError
from quad_sysid.estimation.fitting.battery_effect import BatteryEffect, with_voltage
from quad_sysid.estimation.fitting.dynamics import Dynamics
from quad_sysid.estimation.fitting.from_model import model_coefficients
from quad_sysid.estimation.fitting.geometry_check import GeometryCheck, check_geometry
from quad_sysid.estimation.fitting.held_out import HeldOut, hold_out
from quad_sysid.estimation.fitting.optional_terms import (
    proven_terms,
    with_odometry,
    with_optional_terms,
)
from quad_sysid.estimation.fitting.rotor_speed import (
    RotorSpeed,
    fit_rotor_speed,
)
from quad_sysid.estimation.fitting.safe_curve import with_safe_curve
from quad_sysid.estimation.fitting.solver import Problem, Solution, solve
from quad_sysid.estimation.fitting.speed_driven import fit_to_speeds
from quad_sysid.estimation.fitting.terms import THRUST, YAW, initial_priors
from quad_sysid.estimation.prepare import PreparedData
from quad_sysid.estimation.prepare.blocks import BLOCK_S
from quad_sysid.model import MEASURED, Model
from quad_sysid.physics.matched_set import without_battery
from quad_sysid.quantiles import median
from quad_sysid.vehicle import Vehicle

_MIN_CURVE_CENTER = 0.05  # the curve's priors divide by it
_PINNED_STD_S = 1e-6


@dataclass(frozen=True, eq=False)
class Fitted:
    """The coefficients, with all that it takes to judge them."""

    data: PreparedData
    problem: Problem
    geometry: GeometryCheck
    solution: Solution
    held_out: HeldOut
    battery: BatteryEffect | None = None
    rotor_speed: RotorSpeed | None = None
    by_speeds: Fitted | None = None  # the fit that the measured speeds drive
    refits: int = 0  # since the last fit from the start


def fit_coefficients(data: PreparedData, vehicle: Vehicle, earlier: Model | None = None) -> Fitted:
    """Check the geometry, solve, try the optional terms, and cross-validate.

    `earlier`, a model of much the same data, saves iterations and keeps its optional terms.
    """
    dynamics, blocks = dynamics_of(data, vehicle), data.blocks
    center = dynamics.curve_center
    start = _warm_start(earlier, center)
    if start:  # a whole model has passed the check on every axis
        geometry = GeometryCheck(start["time_constant"])
    else:
        geometry = check_geometry(dynamics, blocks, data.excitation.excited)
    excitation = data.excitation.without(geometry.contradicted)
    excited = excitation.excited

    turning = excited[:, :YAW].any(axis=0).all()
    priors = initial_priors(vehicle, center, excited) | proven_terms(earlier if turning else None)
    start = start or {"time_constant": geometry.time_constant_s}
    problem = Problem(dynamics, blocks, excitation)
    solution = with_odometry(problem, solve(problem, priors, start))
    if turning:  # first, as coasting that is left out passes for a battery's dip
        solution = with_optional_terms(problem, solution)
    solution, battery = with_voltage(problem, solution)
    solution = with_safe_curve(problem, solution)
    fitted = Fitted(data, problem, geometry, solution, hold_out(solution), battery)
    return with_rotor_speed(fitted)


def with_rotor_speed(fitted: Fitted) -> Fitted:
    """With what the rotor speeds show, if the data has them."""
    data, geometry = fitted.data, fitted.geometry
    speed, by_speeds = fit_rotor_speed(data), None
    if found := fit_to_speeds(data, fitted.problem.dynamics.vehicle, speed, geometry.contradicted):
        data, problem, solution = found
        by_speeds = Fitted(data, problem, geometry, solution, hold_out(solution))
    return replace(fitted, rotor_speed=speed, by_speeds=by_speeds)


def dynamics_of(data: PreparedData, vehicle: Vehicle) -> Dynamics:
    """With the curve about the usual signal. Raises NoFlightError if there is too little flight."""
    grid = data.grid
    if data.blocks.selected[:, THRUST].sum() < 2:
        raise NoFlightError(
            f"{', '.join(grid.log_names)}: too little flight: the fit needs unbroken stretches of "
            f"{1.5 * BLOCK_S:.0f} s. Fly longer, widen the windows, or remove the log's gaps."
        )
    usual_signal = median(grid.signals.mean(axis=1)[data.selected[:, THRUST]])
    return Dynamics(grid, vehicle, max(usual_signal, _MIN_CURVE_CENTER), data.flying)


def with_lag(fitted: Fitted, time_constant_s: float, dead_time_s: float) -> Fitted:
    """The fit again, held to a lag that was measured otherwise."""
    measured = {
        "time_constant": (time_constant_s, _PINNED_STD_S),
        "dead_time": (dead_time_s, _PINNED_STD_S),
    }
    solution = fitted.solution
    start = solution.coefficients | {name: mean for name, (mean, _) in measured.items()}
    solution = solve(fitted.problem, solution.priors | measured, start, solution.drift)
    solution = with_safe_curve(fitted.problem, solution)
    return replace(fitted, solution=solution, held_out=hold_out(solution))


def _warm_start(earlier: Model | None, center: float) -> dict[str, float]:
    """Only a wholly identified model will do: a poor start could lead to a poor minimum."""
    if earlier is None or not earlier.identifies(MEASURED):
        return {}
    return model_coefficients(without_battery(earlier), center)
