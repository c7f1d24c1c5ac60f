"""The result of an identification."""

from __future__ import annotations

import json
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from quad_sysid.errors import ResultError
from quad_sysid.vehicle import Vehicle, command_from_signal

SCHEMA = 1
CHANNELS = ("thrust", "roll", "pitch", "yaw")

IDENTIFIED, ASSUMED, UNCERTAIN, UNIDENTIFIED = STATUSES = (
    "identified",
    "assumed",
    "uncertain",
    "unidentified",
)

# Every result holds these parameters.
UNITS = {
    "motor_time_constant": "s",
    "motor_dead_time": "s",
    "motor_lag": "s",
    "thrust_curve": "N",
    "hover_command": "1",
    "inertia_xx": "kg m^2",
    "inertia_yy": "kg m^2",
    "inertia_zz": "kg m^2",
    "yaw_ratio": "kg m",
    "torque_coefficient": "m",
    "center_of_mass": "m",
}

# What the manoeuvres are flown for. The other parameters follow from them.
MEASURED = ("motor_lag", "thrust_curve", "inertia_xx", "inertia_yy", "yaw_ratio")
# The delivered equations take only the sum of these, `motor_lag`.
LAG_PARTS = ("motor_time_constant", "motor_dead_time")
# The share of a channel's motion that a sound model explains. With less, disturbances drive it.
MIN_R2 = 0.7

# Most of these appear only when they improve held-out prediction.
OPTIONAL_UNITS = {
    "motor_time_constant_rising": "s",
    "motor_time_constant_falling": "s",
    "motor_strength": "1",  # each rotor's factor on the thrust curve, with a mean of 1
    "drag": "1/s",  # always there in new results, but usable only with velocity and attitude
    "rate_lag": "s",  # roll, pitch and yaw; there if PX4's gains are known
}


def thrust_range(signals: Iterable[float], vehicle: Vehicle) -> dict[str, list[float]]:
    """A result's `thrust_range`, from its lowest and highest signal."""
    ends = [float(signal) for signal in signals]
    factor = vehicle.thrust_model_factor or 0.0
    return {"signal": ends, "command": [command_from_signal(end, factor) for end in ends]}


@dataclass(frozen=True)
class Parameter:
    """A value with its standard deviation, and how far it may be trusted."""

    value: Any  # a float, a list of floats, or None when unidentified
    std: Any  # shaped like the value, or None
    unit: str
    status: str
    reason: str | None = None

    @property
    def usable(self) -> bool:
        """Whether a controller may use the value."""
        return self.status in (IDENTIFIED, ASSUMED)

    def scaled(self, factor: float) -> Parameter:
        """With its value and deviation multiplied."""
        value, std = (
            x if x is None else np.multiply(x, factor).tolist() for x in (self.value, self.std)
        )
        return replace(self, value=value, std=std)

    def to_dict(self) -> dict[str, Any]:
        """The parameter as it stands in a result."""
        entry = {"value": self.value, "std": self.std, "unit": self.unit, "status": self.status}
        return entry | ({"reason": self.reason} if self.reason else {})


@dataclass(frozen=True)
class Model:
    """Identified parameters, with the vehicle that they were fitted for."""

    method: str
    vehicle: Vehicle  # its thrust_model_factor is the one that was used, never None
    parameters: dict[str, Parameter]
    warnings: tuple[str, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)  # the result's other top-level keys

    @classmethod
    def unknown(cls, method: str, vehicle: Vehicle) -> Model:
        """The model before any flight."""
        parameters = {
            name: Parameter(None, None, unit, UNIDENTIFIED, "No flight has been seen yet.")
            for name, unit in UNITS.items()
        }
        factor = vehicle.thrust_model_factor or 0.0
        return cls(method, replace(vehicle, thrust_model_factor=factor), parameters)

    @property
    def unusable(self) -> list[str]:
        """Those of the parameters in every result that a controller may not use."""
        return [name for name in UNITS if not self.parameters[name].usable]

    @property
    def lacking(self) -> list[str]:
        """The unusable parameters that the delivered equations need."""
        return [name for name in self.unusable if name not in LAG_PARTS]

    @property
    def is_whole(self) -> bool:
        """Whether the flight has given all that a controller needs, with nothing carried over."""
        return not self.lacking and self.identifies(MEASURED)

    def require(self, name: str) -> Any:
        """The value of a usable parameter; raises ResultError for any other."""
        parameter = self.parameters[name]
        if not parameter.usable:
            raise ResultError(f"{name} is {parameter.status}. {parameter.reason or ''}".strip())
        return parameter.value

    def identifies(self, names: Iterable[str]) -> bool:
        """Whether the data determines every one of these parameters."""
        return all(self.parameters[name].status == IDENTIFIED for name in names)

    def usable_values(self) -> dict[str, Any]:
        """Every value that a controller may use, by name."""
        return {name: entry.value for name, entry in self.parameters.items() if entry.usable}

    def usable_terms(self) -> dict[str, float]:
        """Every further term that a controller may use, by name."""
        terms = self.details.get("terms", {})
        return {
            name: entry["value"]
            for name, entry in terms.items()
            if entry.get("status") == IDENTIFIED
        }

    def to_dict(self) -> dict[str, Any]:
        """The result in the public schema."""
        return {
            "schema": SCHEMA,
            "method": self.method,
            "vehicle": self.vehicle.to_dict(),
            "parameters": {name: entry.to_dict() for name, entry in self.parameters.items()},
            "warnings": list(self.warnings),
            **self.details,
        }

    def to_json(self) -> str:
        """The result as strict JSON."""
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)
