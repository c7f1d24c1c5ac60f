"""The model's equations and their derivatives. docs/method.md writes them out.

Arrays of (samples, columns) are kept column-major: NumPy is slow along a short last axis.
"""

from __future__ import annotations

import numpy as np

from quad_sysid.estimation.fitting.motion import measure_motion, measurements
from quad_sysid.estimation.fitting.motor_response import MotorResponse
from quad_sysid.estimation.fitting.terms import (
    CURVE_COEFFICIENTS,
    TERMS,
    THRUST,
    VOLTAGE_COEFFICIENTS,
    Coefficients,
    curve_of,
    motor_of,
    strength_priors,
)
from quad_sysid.estimation.fitting.voltage import Voltage
from quad_sysid.estimation.prepare.grid import Grid
from quad_sysid.physics.filters import derivative
from quad_sysid.physics.rigid_body import rotor_mix
from quad_sysid.vehicle import Vehicle


class Dynamics:
    """Predicts `measurements` from the commands and the measured motion."""

    def __init__(
        self,
        grid: Grid,
        vehicle: Vehicle,
        curve_center: float = 0.0,
        flying: np.ndarray | None = None,
        precision: type = np.float32,
    ) -> None:
        """`curve_center` is the signal about which the thrust polynomial is expanded.

        `flying` marks the samples that may place the IMU; by default, all valid ones.
        Single `precision` is too coarse only for finite differences.
        """
        self.grid, self.vehicle, self.curve_center = grid, vehicle, curve_center
        self._precision = precision
        self.mix: np.ndarray = rotor_mix(vehicle).astype(self._precision)
        self.voltage: Voltage | None = None  # it takes a first fit to rebuild
        self.measured = measurements(grid, vehicle.mass)
        self.strength_names = list(strength_priors(vehicle))
        self._motors = MotorResponse(grid, precision)
        self.flying = grid.valid if flying is None else flying
        self._motion = measure_motion(grid, vehicle, self.measured[:, 1:], self.flying)
        self._motion_signals: dict[str, np.ndarray] = {
            term.name: term.of_motion(self._motion, vehicle.mass).astype(self._precision)
            for term in TERMS
            if term.of_motion
        }

    def motor_signals(self, coefficients: Coefficients) -> np.ndarray:
        """The lagged signal of each rotor, (n, rotors)."""
        return self._motors.signals(motor_of(coefficients))

    def rotor_thrusts_n(self, coefficients: Coefficients, signals: np.ndarray) -> np.ndarray:
        """Each rotor's thrust, (n, rotors)."""
        curve = curve_of(coefficients, self.curve_center)
        return curve.thrust_n(signals) * self._strengths(coefficients) * self._supply(coefficients)

    def predict(self, coefficients: Coefficients) -> np.ndarray:
        """The four channels, (n, 4)."""
        signals = self.motor_signals(coefficients)
        thrusts = self.rotor_thrusts_n(coefficients, signals)
        return self._prediction(coefficients, thrusts, self._linear_terms(signals, thrusts))

    def angular_acceleration_at(
        self, coefficients: Coefficients, samples: np.ndarray, body_rate: np.ndarray
    ) -> np.ndarray:
        """The part of the angular acceleration that depends on motion, for other rates."""
        motion, acceleration = self._motion.at(samples, body_rate), np.zeros_like(body_rate)
        for term in TERMS:
            if term.of_motion and term.channel != THRUST:
                signal = term.of_motion(motion, self.vehicle.mass)
                acceleration[:, term.channel - 1] += coefficients.get(term.name, 0.0) * signal
        return acceleration

    def linearize(
        self, coefficients: Coefficients, efficiency: np.ndarray | float = 1.0
    ) -> tuple[np.ndarray, list[dict[str, np.ndarray]]]:
        """The prediction, and for each channel its derivative by each of the coefficients.

        `efficiency`, (n, 1), scales every rotor's thrust.
        """
        efficiency = np.asarray(efficiency, self._precision)
        signals, signal_slopes = self._motors.with_slopes(motor_of(coefficients), coefficients)
        thrusts = self.rotor_thrusts_n(coefficients, signals) * efficiency
        slopes = self._linear_terms(signals, thrusts)
        prediction = self._prediction(coefficients, thrusts, slopes)

        strengths, effect = self._strengths(coefficients), self._effect(coefficients)
        scaled_effect = strengths[:, None] * effect
        offset, efficiency = signals - self.curve_center, efficiency * self._supply(coefficients)

        def response(thrust_change: np.ndarray) -> np.ndarray:
            return (scaled_effect.T @ thrust_change.T).T * efficiency

        powers = (np.ones_like(offset), offset, offset**2)
        shared = dict(zip(CURVE_COEFFICIENTS, map(response, powers), strict=True))
        thrust_slope = curve_of(coefficients, self.curve_center).slope_n(signals)
        for name, change in signal_slopes.items():
            shared[name] = response(thrust_slope * change)
            for term in TERMS:
                if term.of_signal_rates is not None and coefficients.get(term.name):
                    rates = self._signal_rates(change, term.of_signal_rates)
                    shared[name][:, term.channel] += coefficients[term.name] * rates
        for name, log_voltage in self._log_voltages(coefficients).items():
            shared[name] = (effect.T @ thrusts.T * log_voltage).T
        for index, name in enumerate(self.strength_names):
            if name in coefficients:
                shared[name] = np.outer(effect[index] / strengths[index], thrusts[:, index]).T
        for channel, columns in enumerate(slopes):
            columns.update({name: column[:, channel] for name, column in shared.items()})
        return prediction, slopes

    def _log_voltages(self, coefficients: Coefficients) -> dict[str, np.ndarray]:
        if self.voltage is None:
            return {}
        parts = zip(VOLTAGE_COEFFICIENTS, (self.voltage.level, self.voltage.by_load), strict=True)
        return {name: part.astype(self._precision) for name, part in parts if name in coefficients}

    def _supply(self, coefficients: Coefficients) -> np.ndarray | float:
        """The voltage's factor on every rotor's thrust, (n, 1)."""
        parts = self._log_voltages(coefficients)
        return np.exp(_weighted_sum(coefficients, parts))[:, None] if parts else 1.0

    def _strengths(self, coefficients: Coefficients) -> np.ndarray:
        return 1 + np.array(
            [coefficients.get(name, 0.0) for name in self.strength_names], self._precision
        )

    def _effect(self, coefficients: Coefficients) -> np.ndarray:
        """Each channel's response to a newton of each rotor, (rotors, 4)."""
        effect = self.mix * (np.arange(4) == THRUST)
        for term in TERMS:
            if term.of_thrusts is not None:
                value = coefficients.get(term.name, 0.0)
                effect[:, term.channel] += value * self.mix[:, term.of_thrusts]
        return effect

    def _signal_rates(self, signals: np.ndarray, column: int) -> np.ndarray:
        return derivative(signals @ self.mix[:, column], self.grid.step_s)

    def _linear_terms(
        self, signals: np.ndarray, thrusts: np.ndarray
    ) -> list[dict[str, np.ndarray]]:
        """For each channel, the signal of each of its terms."""
        wrench = self.mix.T @ thrusts.T
        channels: list[dict[str, np.ndarray]] = [{} for _ in wrench]
        for term in TERMS:
            if term.of_thrusts is not None:
                signal = wrench[term.of_thrusts]
            elif term.of_signal_rates is not None:
                signal = self._signal_rates(signals, term.of_signal_rates)
            else:
                signal = self._motion_signals[term.name]
            channels[term.channel][term.name] = signal
        return channels

    def _prediction(
        self, coefficients: Coefficients, thrusts: np.ndarray, terms: list[dict[str, np.ndarray]]
    ) -> np.ndarray:
        prediction = np.array([_weighted_sum(coefficients, channel) for channel in terms]).T
        prediction[:, 0] += thrusts @ self.mix[:, 0]
        return prediction


def _weighted_sum(coefficients: Coefficients, terms: dict[str, np.ndarray]) -> np.ndarray:
    signals = np.array(list(terms.values()))
    return np.array([coefficients.get(name, 0.0) for name in terms], signals.dtype) @ signals
