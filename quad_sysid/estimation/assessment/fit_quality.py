"""How well a solution explains each channel."""

from __future__ import annotations

import math

import numpy as np

from quad_sysid.estimation.assessment.feedback import phase_gap
from quad_sysid.estimation.assessment.status import SHARP_INPUTS, SLOW_COMMANDS, unidentified
from quad_sysid.estimation.assessment.uncertainty import Uncertainty
from quad_sysid.estimation.fitting import Fitted
from quad_sysid.estimation.fitting.solver import Channel
from quad_sysid.estimation.fitting.terms import PITCH, ROLL, THRUST, TIME_CONSTANT_RANGE_S
from quad_sysid.estimation.prepare.excitation import MANOEUVRES
from quad_sysid.estimation.prepare.flight_detection import throttle_cut
from quad_sysid.estimation.prepare.grid import SLOW_COMMAND_RATE_HZ
from quad_sysid.model import CHANNELS, Parameter
from quad_sysid.physics.rigid_body import arm_length_m
from quad_sysid.quantiles import median

_MIN_EXPLAINED = 0.7  # share of the motion; with less, disturbances drive the vehicle
OTHER_LOAD_SHARE = 0.1  # of the thrust per command; batteries of one charge differ by less
_MAX_CUT_SHARE = 0.5  # of the thrust's evidence, in blocks with a cut of the throttle
# Relative biases, as found on simulated vehicles.
_BIAS_FLOOR, _SLOW_COMMAND_BIAS_FLOOR = 0.008, 0.03  # what even a perfect fit leaves open
_BIAS_PER_UNEXPLAINED_POWER = 0.4  # from feedback on noise
_BIAS_PER_UNEXPLAINED_AMPLITUDE = 0.2  # in roll and pitch, from errors that don't average out
_GUST_BIAS_PER_AMPLITUDE = 0.6  # the same where the motion may only answer gusts
_BRISK_HZ = 1.5  # a controller's answer to gusts lies mostly below it
# The RMS that this answer reaches above that; small vehicles turn faster.
_GUSTY_RATE_RAD_S = 0.12
_GUSTY_ARM_SPEED_M_S = 0.03


class FitQuality:
    """How much of each channel the fit explains, and what may bias it.

    Channels are indices into `CHANNELS`.
    """

    def __init__(self, fitted: Fitted) -> None:
        dynamics, blocks, solution = fitted.problem.dynamics, fitted.data.blocks, fitted.solution
        self.dynamics, self.vehicle, self._geometry = dynamics, dynamics.vehicle, fitted.geometry
        self.coefficients, self.drift = solution.coefficients, solution.drift
        self.phase_gap, self.speed_lag = phase_gap(solution), fitted.speed_lag
        self.left_out = fitted.left_out
        logs = dynamics.grid.log_index[self.drift.samples]
        self.log_efficiencies = {
            log: median(self.drift.efficiency[logs == log]) for log in np.unique(logs)
        }
        self.arm_m = arm_length_m(self.vehicle)
        self.uncertainty = Uncertainty(solution)
        self.slow_commands = dynamics.grid.command_rate_hz < SLOW_COMMAND_RATE_HZ
        length = len(dynamics.grid.time_s)
        self.used = np.zeros((length, 4), dtype=bool, order="F")
        self.unexplained: dict[int, float] = {}  # share of the motion, by excited channel
        self._gust_biases: dict[int, float] = {}
        self._evidence: dict[int, float] = {}
        self._cut_share = 0.0
        for index, channel in solution.channels.items():
            self.used[:, index] = blocks.covered(channel.blocks[channel.kept], length)
            if fitted.problem.excited[:, index].any():
                weights = channel.weights[:, 1:]
                power = (weights * channel.measured[:, 1:] ** 2).sum() + 1e-30
                self.unexplained[index] = (weights * channel.residual[:, 1:] ** 2).sum() / power
                if index == THRUST:
                    self.unexplained[index] = _unexplained_where_flown(channel)
                    cut = throttle_cut(dynamics.grid)[blocks.samples[channel.blocks]].any(axis=1)
                    self._cut_share = (weights * channel.measured[:, 1:] ** 2)[cut].sum() / power
                elif index in (ROLL, PITCH):
                    self._evidence[index] = power
                    self._gust_biases[index] = _gust_bias(
                        channel, solution.frequency_hz, self.unexplained[index], self.arm_m
                    )

    def other_load(self, channel: int) -> bool:
        """Whether a channel's manoeuvres come from a log in which a command lifted clearly less.

        A weak battery and a payload both do that, but only with the first is the mass right.
        """
        if len(self.log_efficiencies) < 2:
            return False
        logs = self.dynamics.grid.log_index[self.used[:, channel]]
        best = max(self.log_efficiencies.values())
        return any(
            self.log_efficiencies.get(log, best) < (1 - OTHER_LOAD_SHARE) * best
            for log in np.unique(logs)
        )

    @property
    def turning_remedy(self) -> str:
        """What it takes for roll and pitch to inform the fit."""
        return (
            "Correct the vehicle's rotors." if ROLL in self._geometry.contradicted else SHARP_INPUTS
        )

    def lag_gust_bias(self) -> float:
        """Relative bias of the lag from roll and pitch motion that may only answer gusts."""
        pulls = (self._evidence[index] * bias for index, bias in self._gust_biases.items())
        return sum(pulls) / (sum(self._evidence.values()) + 1e-30)

    def doubt(self, channel: int) -> str:
        """A reason not to trust what an excited channel gives, or nothing."""
        if self.unexplained[channel] > 1 - _MIN_EXPLAINED:
            name = CHANNELS[channel]
            remedy = SLOW_COMMANDS if self.slow_commands else f"In calm air: {MANOEUVRES[name]}"
            return f"The commands explain too little of the motion in {name}. {remedy}"
        # Rotors that slow down by drag alone lag more than driven ones, which flattens the curve.
        if channel == THRUST and self._cut_share > _MAX_CUT_SHARE:
            return (
                f"It rests mostly on cuts of the throttle. Stay above zero: {MANOEUVRES['thrust']}"
            )
        low, high = TIME_CONSTANT_RANGE_S
        time_constant_s = self.coefficients["time_constant"]
        at_limit = time_constant_s >= high or (time_constant_s <= low and not self.slow_commands)
        if at_limit and channel != THRUST:  # thrust has a lag of its own
            return f"The time constant ran into the limit of its range. {SHARP_INPUTS}"
        return ""

    def bias(self, channel: int) -> float:
        """Relative bias that feedback, aliasing and missing physics can cause."""
        unexplained = self.unexplained[channel]
        floor = _SLOW_COMMAND_BIAS_FLOOR if self.slow_commands else _BIAS_FLOOR
        tilting = channel in (ROLL, PITCH)
        systematic = _BIAS_PER_UNEXPLAINED_AMPLITUDE * math.sqrt(unexplained) * tilting
        gusts = self._gust_biases.get(channel, 0.0)
        return math.hypot(_BIAS_PER_UNEXPLAINED_POWER * unexplained, max(systematic, gusts), floor)

    def missing(self, name: str, channel: int) -> Parameter:
        """A parameter whose channel gave nothing."""
        if channel in self._geometry.contradicted:
            return unidentified(name, self._geometry.message)
        flown = CHANNELS[channel]
        return unidentified(name, f"No {flown} manoeuvre was found. {MANOEUVRES[flown]}")


def _unexplained_where_flown(channel: Channel) -> float:
    """Each block's share, counted by the motion that its commands predict.

    Thrust's blocks include those that only gusts move, which say little about the curve.
    """
    parts = (channel.residual, channel.measured, channel.measured - channel.residual)
    error, power, predicted = ((channel.weights * part**2)[:, 1:].sum(axis=1) for part in parts)
    return float(np.average(np.minimum(error / (power + 1e-30), 1), weights=predicted + 1e-30))


def _gust_bias(
    channel: Channel, frequency_hz: np.ndarray, unexplained: float, arm_m: float
) -> float:
    """Relative bias where the motion is no brisker than a controller's answer to gusts.

    There the model can mimic the controller's inverse, which hides most of the disturbance: the
    bias is then of the order of the residual's amplitude, not of its power.
    """
    brisk = frequency_hz > _BRISK_HZ
    rates_rad_s = (channel.measured - channel.residual)[:, brisk] / (
        2 * np.pi * frequency_hz[brisk]
    )
    evidence = (channel.weights * channel.measured**2)[:, 1:].sum(axis=1) + 1e-30
    mean_square = np.average((rates_rad_s**2).sum(axis=1), weights=evidence)
    gusty_rad_s = max(_GUSTY_RATE_RAD_S, _GUSTY_ARM_SPEED_M_S / arm_m)
    briskness = max(float(mean_square) / gusty_rad_s**2, 1.0)
    return _GUST_BIAS_PER_AMPLITUDE * math.sqrt(unexplained) / briskness
