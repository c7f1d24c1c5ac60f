"""How a motor's signal follows its command."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from quad_sysid.physics.filters import recursive_filter

TYPICAL_LAG_S = 0.05  # stands in until the lag is known
_IDLE_SPEED = 0.15  # a usual rotor's speed is in proportion to its signal plus this


class Drive(NamedTuple):
    """The right side of the motor's equation, and its derivatives."""

    value: np.ndarray
    by_gap: np.ndarray
    by_asymmetry: np.ndarray
    by_coasting: np.ndarray


@dataclass(frozen=True)
class Motor:
    """T s' = drive(u - s), where u is the command delayed by the dead time.

    The command u and the signal s run from 0 to 1, with THR_MDL_FAC undone. Without asymmetry and
    coasting, the drive is u - s itself, and T is the time constant T_m.
    """

    time_constant_s: Any
    dead_time_s: float = 0.0
    asymmetry: float = 0.0  # positive where the signal rises faster than it falls
    coasting: float = 0.0  # positive where only the air brakes the rotor

    @classmethod
    def from_edges(cls, rising_s: float, falling_s: float, dead_time_s: float) -> Motor:
        """The motor with these two time constants."""
        total_s = rising_s + falling_s
        return cls(
            2 * rising_s * falling_s / total_s, dead_time_s, (falling_s - rising_s) / total_s
        )

    @property
    def edges_s(self) -> tuple[float, float]:
        """The time constants when rising and when falling."""
        return self.time_constant_s / (1 + self.asymmetry), self.time_constant_s / (
            1 - self.asymmetry
        )

    @property
    def mean_time_constant_s(self) -> float:
        """The mean of the two edges: a result's `motor_time_constant`."""
        return sum(self.edges_s) / 2

    @property
    def lag_s(self) -> float:
        """A result's `motor_lag`."""
        return self.mean_time_constant_s + self.dead_time_s

    def drive(self, gap: np.ndarray, signal: np.ndarray) -> Drive:
        """For the gap u - s: (1 + asymmetry) gap when rising, and when falling

            (1 - asymmetry) gap / (1 + coasting (gap / speed^2)^2)^(1/2)

        Air brakes a rotor in proportion to the square of its speed, which limits the fall.
        """
        load = (np.minimum(gap, 0) / (np.maximum(signal, 0) + _IDLE_SPEED) ** 2) ** 2
        kept = 1 / np.sqrt(1 + self.coasting * load)
        factor = (1 + self.asymmetry * np.sign(gap)) * kept
        value = factor * gap
        return Drive(value, factor * kept**2, np.abs(gap) * kept, -value * load * kept**2 / 2)

    def response(self, laplace: np.ndarray) -> np.ndarray:
        """The transfer function of the linear part."""
        power = -float(self.dead_time_s) * laplace  # NumPy's complex exponential is slow
        delay = np.exp(power.real) * (np.cos(power.imag) + 1j * np.sin(power.imag))
        return delay / (1 + laplace * self.time_constant_s)

    def signal_after(
        self, signal: Any, command: Any, elapsed_s: Any, exp: Callable = np.exp
    ) -> Any:
        """The signal under a held command, by the time constant alone. Symbols need `exp`."""
        return command + (signal - command) * exp(-elapsed_s / self.time_constant_s)

    def follow(self, commands: np.ndarray, step_s: float) -> np.ndarray:
        """The signals for evenly sampled commands (n, rotors), by the time constant alone.

        This is the paper's moving average, with the command taken at mid-step.
        """
        keep = self.signal_after(1.0, 0.0, step_s)
        return recursive_filter([(1 - keep) / 2] * 2, [1, -keep], commands)
