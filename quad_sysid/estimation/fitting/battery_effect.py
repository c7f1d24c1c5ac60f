"""Whether thrust follows the voltage: not where ESCs hold the speed, or firmware compensates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from quad_sysid.estimation.fitting.drift import Drift
from quad_sysid.estimation.fitting.dynamics import Dynamics
from quad_sysid.estimation.fitting.held_out import hold_out
from quad_sysid.estimation.fitting.solver import Problem, Solution, inverse, solve
from quad_sysid.estimation.fitting.terms import (
    VOLTAGE_COEFFICIENTS,
    Coefficients,
    curve_coefficients,
    curve_of,
    motor_of,
)
from quad_sysid.estimation.fitting.voltage import Voltage, rebuild_voltage
from quad_sysid.physics.battery import Battery
from quad_sysid.physics.thrust_curve import hover_thrust_n

# Speed grows with 0.8 to 1 times the voltage's logarithm, and thrust with twice that.
_EXPONENT, _EXPONENT_STD = 1.8, 0.2
_OPEN_PRIOR = (_EXPONENT / 2, 5.0)
_PRIOR_ODDS = 5.0  # that a voltage which dips under load also acts on the thrust
_SURE_ODDS = 50.0
# A dip that acts on the thrust also quickens it. The usual freedom of that lag would hide this.
_LEAD_FREEDOM = 0.4
_MIN_DIP = 0.005  # less changes no inertia by 1.5%
_MODEL_ERROR = 0.25  # of the exponent, from the physics that we lack
_LOAD_SIGNAL_SHARES = (0.7, 1.3)  # of the usual signal, between which the load matters


@dataclass(frozen=True)
class BatteryEffect:
    """What the measured voltage turned out to mean."""

    voltage: Voltage
    probability: float  # that thrust follows it

    @property
    def dips(self) -> bool:
        """Whether the voltage clearly falls under load."""
        return self.voltage.dip >= max(_MIN_DIP, 2 * self.voltage.dip_std)

    @property
    def used(self) -> bool:
        """Whether the solution has it."""
        return self.share > 0

    @property
    def share(self) -> float:
        """How much of the effect to fit with: half at even odds, and all only at sure ones.

        A wrong guess then costs less than the whole effect, whichever way it is wrong.
        """
        share = 0.5 + logit(self.probability) / (2 * np.log(_SURE_ODDS))
        return float(np.clip(share, 0, 1).round(1))

    @property
    def exponent(self) -> float:
        """The one to fit with."""
        return _EXPONENT * self.share

    @property
    def size(self) -> float:
        """The share by which using it raises the inertias."""
        return 1 / Battery(1.0, _EXPONENT, self.voltage.dip).slope_factor - 1


def with_voltage(
    problem: Problem, solution: Solution, effect: BatteryEffect | None = None
) -> tuple[Solution, BatteryEffect | None]:
    """The solution with the voltage, if thrust follows it. The effect is None without a voltage.

    `effect` is the one that the solution already has, if any.
    """
    dynamics = problem.dynamics
    if effect and effect.used:
        voltage, physical = effect.voltage, solution
    elif rebuilt := _rebuilt(dynamics, solution.coefficients, solution.drift):
        if not (unused := BatteryEffect(rebuilt, 0.0)).dips:
            return solution, unused
        dynamics.voltage = voltage = rebuilt
        physical = _with_exponent(problem, solution, _EXPONENT)
    else:
        return solution, None
    log_odds = np.log(_PRIOR_ODDS)
    for name in VOLTAGE_COEFFICIENTS:
        exponent, std = _shown_exponent(physical, name)
        variance = std**2 + _MODEL_ERROR**2
        log_odds += (exponent**2 - (exponent - _EXPONENT) ** 2) / (2 * variance)
    effect = BatteryEffect(voltage, float(expit(log_odds)))
    return _with_exponent(problem, physical if effect.used else solution, effect.exponent), effect


def carried_effect(
    dynamics: Dynamics,
    effect: BatteryEffect,
    last: Solution,
    coefficients: Coefficients,
    carry: Callable[[Drift], Drift],
) -> BatteryEffect | None:
    """An effect that is in use, with the voltage of new data. `dynamics` gets it too.

    Args:
        last: the solution that had the effect.
        coefficients, carry: bring that solution's values and drifts to the new data.
    """
    center, battery = dynamics.curve_center, Battery(1.0, effect.exponent, effect.voltage.dip)
    signals = center * np.linspace(*_LOAD_SIGNAL_SHARES, 5)
    curve = battery.folded(
        curve_of(coefficients, center), hover_thrust_n(dynamics.vehicle), signals
    )
    folded = {**coefficients, **curve_coefficients(curve, center)}
    dynamics.voltage = _rebuilt(
        dynamics, folded, carry(_own_drift(last, effect.voltage)), effect.voltage
    )
    return replace(effect, voltage=dynamics.voltage) if dynamics.voltage else None


def _rebuilt(
    dynamics: Dynamics, coefficients: Coefficients, drift: Drift, last: Voltage | None = None
) -> Voltage | None:
    """From the load that a model without a voltage gives."""
    if dynamics.grid.side.voltage is None:
        return None
    thrusts_n = dynamics.rotor_thrusts_n(coefficients, dynamics.motor_signals(coefficients))
    shares = thrusts_n * drift.on_grid(len(thrusts_n)) / hover_thrust_n(dynamics.vehicle)
    return rebuild_voltage(dynamics.grid, dynamics.flying, shares, motor_of(coefficients), last)


def _with_exponent(problem: Problem, solution: Solution, exponent: float) -> Solution:
    """At 0, without the voltage."""
    if solution.priors.get("level_exponent", (0.0,))[0] == exponent:
        return solution
    priors = {name: p for name, p in solution.priors.items() if name not in VOLTAGE_COEFFICIENTS}
    if exponent:
        priors |= {"level_exponent": (exponent, 1e-6), "dip_exponent": (exponent, _EXPONENT_STD)}
    start = {
        name: v for name, v in solution.coefficients.items() if name not in VOLTAGE_COEFFICIENTS
    }
    return solve(problem, priors, start, solution.drift)


def _own_drift(solution: Solution, voltage: Voltage) -> Drift:
    """Thrust per command, with the part that the voltage's level explains left in."""
    drift, exponent = solution.drift, solution.coefficients.get("level_exponent", 0.0)
    return replace(
        drift, efficiency=drift.efficiency * np.exp(exponent * voltage.level[drift.samples])
    )


def _shown_exponent(physical: Solution, name: str) -> tuple[float, float]:
    """One of `VOLTAGE_COEFFICIENTS` when it is freed, with the scatter between held-out folds."""
    lead_prior = (0.0, _LEAD_FREEDOM * physical.priors["thrust_lead"][1])
    freed = replace(
        physical, priors=physical.priors | {name: _OPEN_PRIOR, "thrust_lead": lead_prior}
    )
    index = list(freed.coefficients).index(name)
    information, gradient = freed.normal_equations()
    covariance, shifts = inverse(information), hold_out(freed).shifts[:, index]
    std = max(np.sqrt(covariance[index, index]), np.sqrt(len(shifts) - 1) * shifts.std())
    return freed.coefficients[name] + covariance[index] @ gradient, std
