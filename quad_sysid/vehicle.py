"""What is known before the flight: mass and rotor geometry."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

GRAVITY_M_S2 = 9.81
YAW_INERTIA_RATIO = 1.832  # I_zz over the mean of I_xx and I_yy, across the paper's vehicles

Vector3 = tuple[float, float, float]


@dataclass(frozen=True)
class Rotor:
    """One rotor, in its vehicle's frame."""

    position: Vector3  # m
    spin: str  # "cw" or "ccw", seen from above
    axis: Vector3 | None = None  # thrust direction; None is up


@dataclass(frozen=True)
class Vehicle:
    """A multirotor, with its rotors in the order of the log's motor commands."""

    mass: float  # kg
    rotors: tuple[Rotor, ...]
    frame: str = "frd"  # or "flu"
    thrust_model_factor: float | None = None  # THR_MDL_FAC; None takes the log's, else 0
    placeholder_geometry: bool = False  # the positions give directions but no real lengths
    output_range: tuple[float, float] | None = None  # of the motor outputs, where no log states it

    @property
    def positions_frd_m(self) -> np.ndarray:
        """Rotor positions, (rotors, 3)."""
        return self._to_frd(np.array([rotor.position for rotor in self.rotors], dtype=float))

    @property
    def mean_arm_m(self) -> float:
        """Mean distance of the rotors from the origin, in the rotor plane."""
        return float(np.linalg.norm(self.positions_frd_m[:, :2], axis=1).mean())

    @property
    def axes_frd(self) -> np.ndarray:
        """Unit thrust directions, (rotors, 3)."""
        return self._axes_frd.copy()

    @cached_property
    def _axes_frd(self) -> np.ndarray:
        up = (0.0, 0.0, -1.0 if self.frame == "frd" else 1.0)
        axes = self._to_frd(np.array([rotor.axis or up for rotor in self.rotors], dtype=float))
        return axes / np.linalg.norm(axes, axis=1, keepdims=True)

    @property
    def spins(self) -> np.ndarray:
        """+1 for each counter-clockwise rotor, -1 for each clockwise one."""
        return np.array([1.0 if rotor.spin == "ccw" else -1.0 for rotor in self.rotors])

    @property
    def lever_arms_frd_m(self) -> np.ndarray:
        """Torque about the origin per newton of each rotor's thrust, (rotors, 3)."""
        return self._lever_arms_frd_m.copy()

    @cached_property
    def _lever_arms_frd_m(self) -> np.ndarray:
        return np.cross(self.positions_frd_m, self.axes_frd)

    @property
    def torque_directions_frd(self) -> np.ndarray:
        """Unit direction of each rotor's reaction torque on the body, (rotors, 3)."""
        return -self.spins[:, None] * self.axes_frd

    def has_rotors_of(self, other: Vehicle) -> bool:
        """Whether both state the same positions, axes and spins."""
        return len(self.rotors) == len(other.rotors) and all(
            np.allclose(getattr(self, part), getattr(other, part), atol=1e-3)
            for part in ("positions_frd_m", "axes_frd", "spins")
        )

    def to_dict(self) -> dict[str, Any]:
        """The vehicle as it stands in a vehicle file or a result."""
        rotors = [
            {"position": list(rotor.position), "spin": rotor.spin}
            | ({"axis": list(rotor.axis)} if rotor.axis else {})
            for rotor in self.rotors
        ]
        entries = {
            "mass": self.mass,
            "frame": self.frame,
            "rotors": rotors,
            "thrust_model_factor": self.thrust_model_factor,
        }
        entries |= {"placeholder_geometry": True} if self.placeholder_geometry else {}
        return entries | ({"output_range": list(self.output_range)} if self.output_range else {})

    def _to_frd(self, vectors: np.ndarray) -> np.ndarray:
        return vectors if self.frame == "frd" else vectors * [1.0, -1.0, -1.0]


def signal_from_command(command: Any, thrust_model_factor: float) -> np.ndarray:
    """Undo THR_MDL_FAC: solve command = f s^2 + (1 - f) s for the motor signal s."""
    demand = np.maximum(np.asarray(command, dtype=float), 0.0)
    if thrust_model_factor < 1e-6:
        return demand
    linear = 1.0 - thrust_model_factor
    root = np.sqrt(linear**2 + 4.0 * thrust_model_factor * demand)
    return (root - linear) / (2.0 * thrust_model_factor)


def command_from_signal(signal: Any, thrust_model_factor: float) -> Any:
    """The `actuator_motors.control` that gives this motor signal."""
    return thrust_model_factor * signal**2 + (1.0 - thrust_model_factor) * signal
