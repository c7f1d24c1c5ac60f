"""How well a solution explains each channel."""

from __future__ import annotations

import numpy as np

from quad_sysid.estimation.assessment.status import SHARP_INPUTS, SLOW_COMMANDS, unidentified
from quad_sysid.estimation.blocks import Blocks
from quad_sysid.estimation.dynamics import Dynamics, arm_length_m
from quad_sysid.estimation.excitation import MANOEUVRES
from quad_sysid.estimation.geometry_check import GeometryCheck
from quad_sysid.estimation.grid import SLOW_COMMAND_RATE_HZ
from quad_sysid.estimation.solver import TIME_CONSTANT_RANGE_S, Solution
from quad_sysid.estimation.uncertainty import Spread
from quad_sysid.model import CHANNELS, Parameter

_MIN_EXPLAINED = 0.7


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
        for index, channel in solution.channels.items():
            self.used[:, index] = blocks.covered(channel.blocks[channel.kept], length)
            if excited[:, index].any():
                weights = channel.weights[:, 1:]
                power = (weights * channel.measured[:, 1:] ** 2).sum() + 1e-30
                self.unexplained[index] = (weights * channel.residual[:, 1:] ** 2).sum() / power

    def doubt(self, channel: int) -> str:
        """A reason not to trust what an excited channel gives, or nothing."""
        if self.unexplained[channel] > 1 - _MIN_EXPLAINED:
            name = CHANNELS[channel]
            remedy = SLOW_COMMANDS if self.slow_commands else f"In calm air: {MANOEUVRES[name]}"
            return f"The commands explain too little of the motion in {name}. {remedy}"
        low, high = TIME_CONSTANT_RANGE_S
        time_constant_s = self.coefficients["time_constant"]
        if time_constant_s >= high or (time_constant_s <= low and not self.slow_commands):
            return f"The motor lag ran into the limit of its range. {SHARP_INPUTS}"
        return ""

    def bias(self, channel: int) -> float:
        """Relative bias that feedback and aliasing can cause: it grows with what is unexplained."""
        floor = 0.03 if self.slow_commands else 0.008
        return float(np.hypot(0.4 * self.unexplained[channel], floor))

    def missing(self, name: str, channel: int) -> Parameter:
        """A parameter whose channel gave nothing."""
        if channel in self._geometry.contradicted:
            return unidentified(name, self._geometry.message)
        flown = CHANNELS[channel]
        return unidentified(name, f"No {flown} manoeuvre was found. {MANOEUVRES[flown]}")
