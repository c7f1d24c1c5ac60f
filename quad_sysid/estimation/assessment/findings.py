"""How well a solution explains each channel."""

from __future__ import annotations

import math

import numpy as np

from quad_sysid.estimation.assessment.status import SHARP_INPUTS, SLOW_COMMANDS, unidentified
from quad_sysid.estimation.blocks import Blocks
from quad_sysid.estimation.dynamics import Dynamics, arm_length_m
from quad_sysid.estimation.excitation import MANOEUVRES
from quad_sysid.estimation.geometry_check import GeometryCheck
from quad_sysid.estimation.grid import SLOW_COMMAND_RATE_HZ
from quad_sysid.estimation.selection import throttle_cut
from quad_sysid.estimation.solver import TIME_CONSTANT_RANGE_S, Channel, Solution
from quad_sysid.estimation.uncertainty import Spread
from quad_sysid.model import CHANNELS, Parameter

_MIN_EXPLAINED = 0.7
_BRISK_HZ = 1.5
# The RMS that a controller's answer to gusts reaches above that; small vehicles turn faster.
_GUSTY_RATE_RAD_S = 0.12
_GUSTY_ARM_SPEED_M_S = 0.03


class Findings:
    """What every parameter's judgement draws on. Channels are indices into `CHANNELS`."""

    def __init__(
        self,
        dynamics: Dynamics,
        blocks: Blocks,
        excited: np.ndarray,
        solution: Solution,
        geometry: GeometryCheck,
    ) -> None:
        self.dynamics, self.vehicle, self._geometry = dynamics, dynamics.vehicle, geometry
        self.coefficients, self.drift = solution.coefficients, solution.drift
        self.arm_m = arm_length_m(self.vehicle)
        self.spread = Spread(solution)
        self.slow_commands = dynamics.grid.command_rate_hz < SLOW_COMMAND_RATE_HZ
        length = len(dynamics.grid.time_s)
        self.used = np.zeros((length, 4), dtype=bool)
        self.unexplained: dict[int, float] = {}  # share of the motion, by excited channel
        self._gust_biases: dict[int, float] = {}
        self._evidence: dict[int, float] = {}
        self._cut_share = 0.0  # of the thrust's evidence, in blocks with a cut of the throttle
        for index, channel in solution.channels.items():
            self.used[:, index] = blocks.covered(channel.blocks[channel.kept], length)
            if excited[:, index].any():
                weights = channel.weights[:, 1:]
                power = (weights * channel.measured[:, 1:] ** 2).sum() + 1e-30
                self.unexplained[index] = (weights * channel.residual[:, 1:] ** 2).sum() / power
                if index == 0:
                    cut = throttle_cut(dynamics.grid)[blocks.samples[channel.blocks]].any(axis=1)
                    self._cut_share = (weights * channel.measured[:, 1:] ** 2)[cut].sum() / power
                elif index in (1, 2):
                    self._evidence[index] = power
                    self._gust_biases[index] = _gust_bias(
                        channel, solution.frequency_hz, self.unexplained[index], self.arm_m
                    )

    @property
    def turning_remedy(self) -> str:
        """What it takes for roll and pitch to inform the fit."""
        return "Correct the vehicle's rotors." if 1 in self._geometry.contradicted else SHARP_INPUTS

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
        if channel == 0 and self._cut_share > 0.5:
            return (
                f"It rests mostly on cuts of the throttle. Stay above zero: {MANOEUVRES['thrust']}"
            )
        low, high = TIME_CONSTANT_RANGE_S
        time_constant_s = self.coefficients["time_constant"]
        if time_constant_s >= high or (time_constant_s <= low and not self.slow_commands):
            return f"The motor lag ran into the limit of its range. {SHARP_INPUTS}"
        return ""

    def bias(self, channel: int) -> float:
        """Relative bias that feedback, aliasing and missing physics can cause."""
        unexplained, floor = self.unexplained[channel], 0.03 if self.slow_commands else 0.008
        # A part of what roll and pitch leave over is systematic, and does not average out.
        systematic = 0.2 * math.sqrt(unexplained) * (channel in (1, 2))
        gusts = self._gust_biases.get(channel, 0.0)
        return math.hypot(0.4 * unexplained, max(systematic, gusts), floor)

    def missing(self, name: str, channel: int) -> Parameter:
        """A parameter whose channel gave nothing."""
        if channel in self._geometry.contradicted:
            return unidentified(name, self._geometry.message)
        flown = CHANNELS[channel]
        return unidentified(name, f"No {flown} manoeuvre was found. {MANOEUVRES[flown]}")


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
    return 0.6 * math.sqrt(unexplained) / max(float(mean_square) / gusty_rad_s**2, 1.0)
