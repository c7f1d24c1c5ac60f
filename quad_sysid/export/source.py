"""A model's usable values as the writers need them, with a note for each compromise."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from quad_sysid.errors import ResultError
from quad_sysid.files.parameter_file import header
from quad_sysid.model import ASSUMED, Model
from quad_sysid.physics.rigid_body import Rotors
from quad_sysid.usable import UsableModel
from quad_sysid.vehicle import signal_from_command


@dataclass
class Source:
    """The writers' only way to a parameter, so that none that is unusable reaches a file."""

    model: Model
    max_rotor_speed_rad_s: float | None
    usable: UsableModel  # as a controller gets it, with the voltage at which the curve holds
    notes: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        """Tell the user something, once. Notes go into code and XML: never pass users' text."""
        if text not in self.notes:
            self.notes.append(text)

    def comment(self, prefix: str = "# ") -> str:
        """The notes so far, as a file's header."""
        return header(self.notes, prefix)

    def require(self, *names: str) -> None:
        """Refuse, naming every one of these parameters that is not usable."""
        names_by_reason: dict[str, list[str]] = {}
        for name in names:
            parameter = self.model.parameters[name]
            if not parameter.usable:
                reason = parameter.reason or "Identify a flight with more manoeuvres."
                names_by_reason.setdefault(reason, []).append(f"{name} is {parameter.status}")
        if names_by_reason:
            raise ResultError(
                " ".join(f"{', '.join(found)}. {why}" for why, found in names_by_reason.items())
            )

    def require_four_rotors(self) -> None:
        """Refuse a vehicle that is no quadrotor."""
        count = len(self.model.vehicle.rotors)
        if count != 4:
            raise ResultError(
                f"it simulates four rotors, and the vehicle has {count}. The gazebo, mujoco, px4, "
                "ros, cpp and controllers formats take any number, and sih takes six too."
            )

    def value(self, name: str) -> Any:
        """A parameter that the format can't do without."""
        value = self.model.require(name)
        if self.model.parameters[name].status == ASSUMED:
            self.note(f"{name} is assumed, not measured; the result says on what it rests.")
        return value

    def optional(self, name: str, otherwise: str = "it is left out") -> Any:
        """A parameter that the format can do without, or None."""
        parameter = self.model.parameters.get(name)
        if parameter is None:
            return None
        if not parameter.usable:
            self.note(f"{name} is {parameter.status}, so {otherwise}.")
            return None
        return self.value(name)

    def strengths(self) -> np.ndarray:
        """Each rotor's factor on the thrust curve."""
        factors = self.optional("motor_strength", "all rotors are taken as equal")
        return np.ones(len(self.model.vehicle.rotors)) if factors is None else np.array(factors)

    def rotors(self) -> Rotors:
        """The rotors' forces and torques."""
        offset_m = self.optional(
            "center_of_mass", "the origin of the vehicle's rotor positions stands in for it"
        )
        return Rotors(self.model.vehicle, self.value("torque_coefficient"), offset_m or (0.0, 0.0))

    def hover_signal(self) -> float:
        """The motor signal that carries the weight."""
        factor = self.model.vehicle.thrust_model_factor or 0.0
        return float(signal_from_command(self.value("hover_command"), factor))

    def lag_s(self) -> float:
        """One time constant, for a format that has no dead time."""
        lag_s = self.value("motor_lag")
        self.note(
            f"The format has no dead time, so its time constant is motor_lag ({lag_s * 1e3:.1f} "
            "ms): the motor's time constant plus the dead time."
        )
        return lag_s

    def rising_and_falling_lags_s(self) -> tuple[float, float]:
        """Two time constants, each with the dead time added; equal unless both are usable."""
        lag_s = self.lag_s()
        rising_s, falling_s = (
            self.optional(f"motor_time_constant_{edge}", "motor_lag serves in both directions")
            for edge in ("rising", "falling")
        )
        if rising_s is None or falling_s is None:
            return lag_s, lag_s
        # motor_time_constant is the mean of the two.
        dead_time_s = max(lag_s - (rising_s + falling_s) / 2, 0.0)
        self.note("The rising and falling time constants differ; each includes the dead time.")
        return rising_s + dead_time_s, falling_s + dead_time_s
