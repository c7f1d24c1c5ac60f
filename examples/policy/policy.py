"""The trained policy: from the state and its own last actions to motor commands. NumPy only."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

PERIOD_S = 0.02
HISTORY = 6  # actions, from which it can tell the rotors' speeds
MAX_ERROR_M = 1.0  # a larger one is shortened, as training has never seen it
_SIGNAL_PER_ACTION = 0.3
_SCALES = np.repeat([2.0, 1.0, 2.0, 0.5], 3)  # bring the state to about 1
OBSERVATIONS = len(_SCALES) + 4 * HISTORY


def observation(
    error_m: np.ndarray,
    error_m_s: np.ndarray,
    to_world: np.ndarray,
    rate_rad_s: np.ndarray,
    history: np.ndarray,
) -> np.ndarray:
    """For each of n vehicles. As in l2f, the world has z up and the body is FLU.

    Everything is turned into the body's axes, so the heading does not matter and is left free.
    """
    length_m = np.linalg.norm(error_m, axis=1, keepdims=True)
    error_m = error_m * MAX_ERROR_M / np.maximum(length_m, MAX_ERROR_M)
    errors = (np.stack([error_m, error_m_s], axis=1) @ to_world).reshape(-1, 6)
    state = np.hstack([errors, to_world[:, 2] - [0, 0, 1], rate_rad_s]) * _SCALES
    return np.hstack([state, history]).astype(np.float32)


def remembered(history: np.ndarray, actions: np.ndarray) -> np.ndarray:
    """The history (n, 4 HISTORY) with these actions in front."""
    return np.hstack([actions, history[:, :-4]])


def signals_of(actions: np.ndarray, hover_signal: float) -> np.ndarray:
    """Actions run from -1 to 1 about hover."""
    return np.clip(hover_signal + _SIGNAL_PER_ACTION * actions, 0, 1)


@dataclass(frozen=True)
class Policy:
    """A perceptron with tanh between its layers."""

    layers: tuple[np.ndarray, ...]  # each (outputs, inputs + 1), with the biases last
    hover_signal: float
    thrust_model_factor: float

    def actions(self, observations: np.ndarray) -> np.ndarray:
        """(n, 4) for observations (n, OBSERVATIONS)."""
        values = observations
        for index, layer in enumerate(self.layers):
            values = (np.tanh(values) if index else values) @ layer[:, :-1].T + layer[:, -1]
        return np.clip(values, -1, 1)

    def commands(self, actions: np.ndarray) -> np.ndarray:
        """Each rotor's actuator_motors.control."""
        signals, factor = signals_of(actions, self.hover_signal), self.thrust_model_factor
        return factor * signals**2 + (1 - factor) * signals

    def save(self, path: Path) -> None:
        with path.open("wb") as file:
            np.savez(file, *self.layers, motors=[self.hover_signal, self.thrust_model_factor])

    @classmethod
    def load(cls, path: Path) -> Policy:
        with np.load(path) as saved:
            layers = tuple(saved[f"arr_{index}"] for index in range(len(saved) - 1))
            return cls(layers, *saved["motors"].tolist())
