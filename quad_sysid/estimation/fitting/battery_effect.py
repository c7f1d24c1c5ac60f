"""Whether thrust follows the voltage: not where ESCs hold the speed, or firmware compensates."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from quad_sysid.estimation.fitting.held_out import hold_out
from quad_sysid.estimation.fitting.solver import Problem, Solution, inverse, solve
from quad_sysid.estimation.fitting.terms import motor_of
from quad_sysid.estimation.fitting.voltage import Voltage, rebuild_voltage
from quad_sysid.physics.battery import Battery
from quad_sysid.physics.thrust_curve import hover_thrust_n

# Speed grows with 0.8 to 1 times the voltage's logarithm, and thrust with twice that.
_EXPONENT, _EXPONENT_STD = 1.8, 0.2
_PRIORS = {"level_exponent": (_EXPONENT, 1e-6), "dip_exponent": (_EXPONENT, _EXPONENT_STD)}
_OPEN_PRIOR = (_EXPONENT / 2, 5.0)
_PRIOR_ODDS = 5.0  # that a voltage which dips under load also acts on the thrust
_MIN_DIP = 0.005  # less changes no inertia by 1.5%
_MODEL_ERROR = 0.25  # of the exponent, from the physics that we lack
_DRIFT_NOISE = 0.02  # share by which thrust per command wanders for other reasons


@dataclass(frozen=True)
class BatteryEffect:
    """What the measured voltage turned out to mean."""

    voltage: Voltage
    probability: float  # that thrust follows it

    @property
    def used(self) -> bool:
        """Whether the solution has it."""
        return self.probability > 0.5

    @property
    def size(self) -> float:
        """The share by which using it raises the inertias."""
        return 1 / Battery(1.0, _EXPONENT, self.voltage.dip).slope_factor - 1


def with_voltage(problem: Problem, solution: Solution) -> tuple[Solution, BatteryEffect | None]:
    """The solution with the voltage, if thrust follows it. The effect is None without a voltage."""
    dynamics, coefficients = problem.dynamics, solution.coefficients
    if dynamics.grid.side.voltage is None:
        return solution, None
    thrusts_n = dynamics.rotor_thrusts_n(coefficients, dynamics.motor_signals(coefficients))
    shares = thrusts_n * solution.drift.on_grid(len(thrusts_n)) / hover_thrust_n(dynamics.vehicle)
    voltage = rebuild_voltage(dynamics.grid, dynamics.flying, shares, motor_of(coefficients))
    if voltage is None:
        return solution, None
    if voltage.dip < max(_MIN_DIP, 2 * voltage.dip_std):
        return solution, BatteryEffect(voltage, 0.0)
    dynamics.voltage = voltage
    physical = solve(problem, solution.priors | _PRIORS, coefficients, solution.drift)
    log_odds = np.log(_PRIOR_ODDS)
    for exponent, std in (_by_dip(physical), _by_level(solution, voltage)):
        variance = std**2 + _MODEL_ERROR**2
        log_odds += (exponent**2 - (exponent - _EXPONENT) ** 2) / (2 * variance)
    effect = BatteryEffect(voltage, float(expit(log_odds)))
    return physical if effect.used else solution, effect


def _by_dip(physical: Solution) -> tuple[float, float]:
    """The exponent that manoeuvres show, with the scatter between folds that are held out."""
    freed = replace(physical, priors=physical.priors | {"dip_exponent": _OPEN_PRIOR})
    index = list(freed.coefficients).index("dip_exponent")
    information, gradient = freed.normal_equations()
    covariance, shifts = inverse(information), hold_out(freed).shifts[:, index]
    std = max(np.sqrt(covariance[index, index]), np.sqrt(len(shifts) - 1) * shifts.std())
    return freed.coefficients["dip_exponent"] + covariance[index] @ gradient, std


def _by_level(without: Solution, voltage: Voltage) -> tuple[float, float]:
    """The exponent by which thrust per command drifted with the voltage's level."""
    level, efficiency = voltage.level[without.drift.samples], np.log(without.drift.efficiency)
    level = level - level.mean()
    exponent = level @ efficiency / (level @ level + 1e-12)
    noise = max(_DRIFT_NOISE, 4 * np.std(efficiency - exponent * level))
    return exponent, noise / (np.ptp(level) + 1e-6)
