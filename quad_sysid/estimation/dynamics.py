"""The model's equations and their derivatives. docs/method.md writes them out.

Arrays of (samples, columns) are kept column-major: NumPy is slow along a short last axis.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from quad_sysid.estimation.grid import Grid
from quad_sysid.estimation.numerics import recursive_filter
from quad_sysid.vehicle import GRAVITY_M_S2, Vehicle

AXES = ("roll", "pitch", "yaw")
MOTOR_COEFFICIENTS = ("time_constant", "dead_time", "asymmetry")
CURVE_COEFFICIENTS = ("curve_0", "curve_1", "curve_2")
# Only tilted rotors turn reaction torque into roll or pitch, and then little of it.
_TYPICAL_TORQUE_PER_ARM = 0.07
_CLIMB_LEAK_1_S = 0.25
_STRONG_DRAG_PER_ARM = 2.0  # angular acceleration times arm, per lateral specific force

Coefficients = Mapping[str, float]  # a missing one is zero


def derivative(values: np.ndarray, step_s: float) -> np.ndarray:
    """Five-point central difference along the first axis."""
    padded = np.concatenate([values[:1], values[:1], values, values[-1:], values[-1:]])
    return (8 * (padded[3:-1] - padded[1:-3]) - (padded[4:] - padded[:-4])) / (12 * step_s)


def arm_length_m(vehicle: Vehicle) -> float:
    """RMS distance of the rotors from their centre, in the rotor plane."""
    return float(np.sqrt(np.var(vehicle.positions_frd_m[:, :2], axis=0).sum()))


def rotor_mix(vehicle: Vehicle) -> np.ndarray:
    """Per newton of each rotor: upward force, roll and pitch torque, signed thrust; (rotors, 4)."""
    reaction = vehicle.torque_directions_frd
    torque = vehicle.lever_arms_frd_m + _TYPICAL_TORQUE_PER_ARM * arm_length_m(vehicle) * reaction
    return np.column_stack([-vehicle.axes_frd[:, 2], torque[:, :2], reaction[:, 2]])


def yaw_lever_m(vehicle: Vehicle) -> float:
    """Yaw torque per signed thrust that canted rotors give through their lever arms."""
    reaction = vehicle.torque_directions_frd[:, 2]
    return float(vehicle.lever_arms_frd_m[:, 2] @ reaction / (reaction @ reaction))


def measurements(grid: Grid, mass_kg: float) -> np.ndarray:
    """Thrust in N and the three angular accelerations in rad/s^2, (n, 4)."""
    angular = derivative(grid.body_rate, grid.step_s)
    return np.array([-mass_kg * grid.specific_force[:, 2], *angular.T]).T


class Dynamics:
    """Predicts `measurements` from the commands and the measured motion."""

    def __init__(
        self,
        grid: Grid,
        vehicle: Vehicle,
        curve_center: float = 0.0,
        flying: np.ndarray | None = None,
    ) -> None:
        """`curve_center` is the signal about which the thrust polynomial is expanded.

        `flying` marks the samples that may place the IMU; by default, all valid ones.
        """
        self.grid, self.vehicle, self.curve_center = grid, vehicle, curve_center
        self.mix = rotor_mix(vehicle)
        self.measured = measurements(grid, vehicle.mass)
        self.strength_names = [f"strength_{index}" for index in range(len(self.mix))]
        self._fft_length = fft.next_fast_len(len(grid.time_s), real=True)
        self._laplace = 2j * np.pi * fft.rfftfreq(self._fft_length, grid.step_s)[:, None]
        self._command_spectrum = self._spectrum(grid.signals)
        self._drag_m_s2 = self._lateral_drag_m_s2(grid.valid if flying is None else flying)
        self._motion_terms = self.motion_terms(grid.body_rate, self._drag_m_s2)
        self._motion_terms[0] = {
            "heave_damping": -self._climb_momentum_n_s(),
            "imu_offset_x": vehicle.mass * self.measured[:, 2],
            "imu_offset_y": -vehicle.mass * self.measured[:, 1],
            "imu_offset_z": vehicle.mass * (grid.body_rate[:, :2] ** 2).sum(axis=1),
        }

    @staticmethod
    def motion_terms(body_rate: np.ndarray, drag_m_s2: np.ndarray) -> list[dict[str, np.ndarray]]:
        """For each channel, the regressors that depend on the body's motion."""
        p, q, r = body_rate.T
        return [
            {},
            {"roll_damping": -p, "roll_gyroscopic": q * r, "roll_drag": drag_m_s2[:, 1]},
            {"pitch_damping": -q, "pitch_gyroscopic": p * r, "pitch_drag": drag_m_s2[:, 0]},
            {"yaw_damping": -r, "yaw_gyroscopic": p * q},
        ]

    def motor_signals(self, coefficients: Coefficients) -> np.ndarray:
        """The lagged signal of each rotor, (n, rotors)."""
        return self._signal(self._motor_spectrum(coefficients))

    def rotor_thrusts_n(self, coefficients: Coefficients, signals: np.ndarray) -> np.ndarray:
        """Each rotor's thrust, (n, rotors)."""
        k0, k1, k2 = (coefficients[name] for name in CURVE_COEFFICIENTS)
        offset = signals - self.curve_center
        return (k0 + offset * (k1 + k2 * offset)) * self._strengths(coefficients)

    def predict(self, coefficients: Coefficients) -> np.ndarray:
        """The four channels, (n, 4)."""
        signals = self.motor_signals(coefficients)
        thrusts = self.rotor_thrusts_n(coefficients, signals)
        return self._prediction(coefficients, thrusts, self._linear_terms(signals, thrusts))

    def angular_acceleration_at(
        self, coefficients: Coefficients, samples: np.ndarray, body_rate: np.ndarray
    ) -> np.ndarray:
        """The part of the angular acceleration that depends on motion, for other rates."""
        terms = self.motion_terms(body_rate, self._drag_m_s2[samples])
        return np.column_stack([_weighted_sum(coefficients, axis) for axis in terms[1:]])

    def linearize(
        self, coefficients: Coefficients, efficiency: np.ndarray | float = 1.0
    ) -> tuple[np.ndarray, list[dict[str, np.ndarray]]]:
        """The prediction, and for each channel its derivative by each of the coefficients.

        `efficiency`, (n, 1), scales every rotor's thrust.
        """
        spectrum = self._motor_spectrum(coefficients)
        signals = self._signal(spectrum)
        thrusts = self.rotor_thrusts_n(coefficients, signals) * efficiency
        slopes = self._linear_terms(signals, thrusts)
        prediction = self._prediction(coefficients, thrusts, slopes)

        strengths, effect = self._strengths(coefficients), self._effect(coefficients)
        scaled_effect = strengths[:, None] * effect
        offset = signals - self.curve_center

        def response(thrust_change: np.ndarray) -> np.ndarray:
            return (scaled_effect.T @ thrust_change.T).T * efficiency

        powers = (np.ones_like(offset), offset, offset**2)
        shared = dict(zip(CURVE_COEFFICIENTS, map(response, powers), strict=True))
        lag = 1 / (1 + self._laplace * coefficients["time_constant"])
        motor_spectra = {
            "time_constant": -self._laplace * lag * spectrum,
            "dead_time": -self._laplace * spectrum,
        }
        if "asymmetry" in coefficients:
            motor_spectra["asymmetry"] = self._response(coefficients) * self._distance(
                coefficients, spectrum
            )
        thrust_slope = coefficients["curve_1"] + 2 * coefficients["curve_2"] * offset
        for name, change_spectrum in motor_spectra.items():
            change = self._signal(change_spectrum)
            shared[name] = response(thrust_slope * change)
            spin_up = coefficients.get("yaw_rotor_acceleration", 0.0)
            shared[name][:, 3] += spin_up * self._rotor_acceleration(change)
        for index, name in enumerate(self.strength_names):
            if name in coefficients:
                shared[name] = np.outer(effect[index] / strengths[index], thrusts[:, index]).T
        for channel, columns in enumerate(slopes):
            columns.update({name: column[:, channel] for name, column in shared.items()})
        return prediction, slopes

    def _lateral_drag_m_s2(self, flying: np.ndarray) -> np.ndarray:
        """Slow specific force in x and y at the centre of mass, (n, 2).

        An IMU above or below that centre also feels the angular acceleration, and a regressor
        that contains the measurement would bias the inertia.
        """
        both = np.hstack([self.grid.specific_force[:, :2], self.measured[:, [2, 1]] * [1, -1]])
        slow = gaussian_filter1d(both, 0.08 / self.grid.step_s, axis=0)
        fast = (gaussian_filter1d(both, 0.02 / self.grid.step_s, axis=0) - slow)[flying]
        force, turning, arm_m = fast[:, :2], fast[:, 2:], arm_length_m(self.vehicle)
        power = (turning**2).sum() + 1.0
        depth_m = (force * turning).sum() / power
        if depth_m < 0:
            # A gust's drag tips the vehicle, which also looks like an IMU above the centre.
            gusts = ((force - depth_m * turning) ** 2).sum()
            depth_m = min(depth_m + _STRONG_DRAG_PER_ARM / arm_m * gusts / power, 0.0)
        return slow[:, :2] - np.clip(depth_m, -arm_m, arm_m) * slow[:, 2:]

    def _climb_momentum_n_s(self) -> np.ndarray:
        """Mass times climb rate, from a leaky integral: banked turns and bias must not add up."""
        excess_n = self.measured[:, :1] - self.vehicle.mass * GRAVITY_M_S2
        limit_n = self.vehicle.mass * GRAVITY_M_S2  # an impact is no climb
        excess_n = np.clip(excess_n, -limit_n, limit_n) * self.grid.valid[:, None]
        step_s = self.grid.step_s
        pole = np.exp(-_CLIMB_LEAK_1_S * step_s)
        # s / (s + leak)^2, by the trapezoid rule
        gain = pole * step_s / 2
        return recursive_filter([gain, 0, -gain], [1, -2 * pole, pole**2], excess_n)[:, 0]

    def _strengths(self, coefficients: Coefficients) -> np.ndarray:
        return 1 + np.array([coefficients.get(name, 0.0) for name in self.strength_names])

    def _effect(self, coefficients: Coefficients) -> np.ndarray:
        """Each channel's response to a newton of each rotor, (rotors, 4)."""
        gains = [1.0] + [coefficients.get(f"{axis}_gain", 0.0) for axis in AXES]
        trims = [0.0] + [coefficients.get(f"{axis}_collective", 0.0) for axis in AXES]
        return self.mix * gains + self.mix[:, :1] * trims

    def _rotor_acceleration(self, signals: np.ndarray) -> np.ndarray:
        return derivative(signals @ self.mix[:, 3], self.grid.step_s)

    def _linear_terms(
        self, signals: np.ndarray, thrusts: np.ndarray
    ) -> list[dict[str, np.ndarray]]:
        wrench = (self.mix.T @ thrusts.T).T
        terms = [dict(channel) for channel in self._motion_terms]
        for channel, axis in enumerate(AXES, start=1):
            terms[channel][f"{axis}_gain"] = wrench[:, channel]
            terms[channel][f"{axis}_collective"] = wrench[:, 0]
        terms[3]["yaw_rotor_acceleration"] = self._rotor_acceleration(signals)
        return terms

    def _prediction(
        self, coefficients: Coefficients, thrusts: np.ndarray, terms: list[dict[str, np.ndarray]]
    ) -> np.ndarray:
        prediction = np.array([_weighted_sum(coefficients, channel) for channel in terms]).T
        prediction[:, 0] += thrusts @ self.mix[:, 0]
        return prediction

    def _spectrum(self, values: np.ndarray) -> np.ndarray:
        padded = np.empty((values.shape[1], self._fft_length))
        padded[:, : len(values)], padded[:, len(values) :] = values.T, values[-1:].T
        return fft.rfft(padded).T

    def _signal(self, spectrum: np.ndarray) -> np.ndarray:
        return fft.irfft(spectrum.T, self._fft_length)[:, : len(self.grid.time_s)].T

    def _response(self, coefficients: Coefficients) -> np.ndarray:
        delay = np.exp(-self._laplace * coefficients["dead_time"])
        return delay / (1 + self._laplace * coefficients["time_constant"])

    def _distance(self, coefficients: Coefficients, spectrum: np.ndarray) -> np.ndarray:
        """Spectrum of |command - signal|, on the command's clock."""
        undelayed = self._signal(spectrum * np.exp(self._laplace * coefficients["dead_time"]))
        return self._spectrum(np.abs(self.grid.signals - undelayed))

    def _motor_spectrum(self, coefficients: Coefficients) -> np.ndarray:
        """Solve T s' = (u - s) + asymmetry |u - s|, by iteration where it is not linear."""
        response = self._response(coefficients)
        spectrum = response * self._command_spectrum
        asymmetry = coefficients.get("asymmetry", 0.0)
        for _ in range(4 if asymmetry else 0):
            push = asymmetry * self._distance(coefficients, spectrum)
            spectrum = response * (self._command_spectrum + push)
        return spectrum


def _weighted_sum(coefficients: Coefficients, terms: dict[str, np.ndarray]) -> np.ndarray:
    return np.array([coefficients.get(name, 0.0) for name in terms]) @ list(terms.values())
