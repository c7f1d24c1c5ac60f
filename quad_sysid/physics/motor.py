"""How a motor's signal follows its command."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from quad_sysid.physics.filters import recursive_filter

TYPICAL_LAG_S = 0.05  # stands in until the lag is known


@dataclass(frozen=True)
class Motor:
    """T s' = (u - s) + asymmetry |u - s|, where u is the command delayed by the dead time.

    The command u and the signal s run from 0 to 1, with THR_MDL_FAC undone. Without asymmetry,
    T is the time constant T_m.
    """

    time_constant_s: Any
    dead_time_s: float = 0.0
    asymmetry: float = 0.0  # positive where the signal rises faster than it falls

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

    def response(self, laplace: np.ndarray) -> np.ndarray:
        """The transfer function of the linear part."""
        return np.exp(-laplace * self.dead_time_s) / (1 + laplace * self.time_constant_s)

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
