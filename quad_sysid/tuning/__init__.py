"""Proposes PX4's rate and attitude gains from a model. Nothing here can reach a vehicle."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quad_sysid.errors import ResultError
from quad_sysid.files.parameter_file import parameter_file
from quad_sysid.model import Model
from quad_sysid.px4.rate_controller import gain_names
from quad_sysid.rate_loop.record import flown_axes
from quad_sysid.tuning.design import AxisTuning, tune_axis

CAUTION = (
    "Gains from quad-sysid have been tried only in simulation. Load them while the vehicle is "
    "disarmed, and make the cautious first flight of docs/tuning.md."
)
_NEARLY_LINEAR = 0.1  # a smaller change of THR_MDL_FAC is not worth a new flight


@dataclass(frozen=True)
class Tuning:
    """The outcome for roll, pitch and yaw."""

    axes: dict[str, AxisTuning]
    thrust_advice: str

    @property
    def accepted(self) -> bool:
        """Whether any axis has gains to write."""
        return any(axis.proposed for axis in self.axes.values())

    def proposed_file(self) -> str:
        """For QGroundControl. It leaves a refused axis out.

        Raises:
            ResultError: every axis is refused.
        """
        notes = [
            CAUTION,
            "They hold for the load, the propellers, the gyro's filters, THR_MDL_FAC and the "
            "CA_ROTOR values that were flown.",
        ]
        # A refusal's reason may come from a user's file, and so stays out of this one.
        notes += [
            f"{name.capitalize()}: {axis.verdict if axis.proposed else 'Refused, and left out.'}"
            for name, axis in self.axes.items()
        ]
        return parameter_file(notes, self._parameters(flown=False))

    def restoring_file(self) -> str:
        """The same parameters as they were flown. Raises as `proposed_file` does."""
        note = "These are the gains that were flown. Load them while the vehicle is disarmed."
        return parameter_file([note], self._parameters(flown=True))

    def _parameters(self, flown: bool) -> dict[str, float]:
        if not self.accepted:
            reasons = dict.fromkeys(axis.verdict for axis in self.axes.values())
            raise ResultError(f"no axis can be tuned. {' '.join(reasons)}")
        parameters: dict[str, float] = {}
        for name, axis in self.axes.items():
            if axis.present and axis.proposed:
                gains = (axis.present if flown else axis.proposed).gains
                parameters |= zip(gain_names(name), gains, strict=True)
        return parameters


def tune(model: Model) -> Tuning:
    """Judge the gains that flew, and propose better ones where that is safe.

    Raises:
        ResultError: the model has no rate loop, as where PX4's gains are not known.
    """
    axes = {
        name: AxisTuning(axis) if isinstance(axis, str) else tune_axis(axis)
        for name, axis in flown_axes(model).items()
    }
    return Tuning(axes, _thrust_advice(model))


def _thrust_advice(model: Model) -> str:
    """Thrust is linear in the command if both have the same share of the squared signal."""
    curve, flown = model.parameters["thrust_curve"], model.vehicle.thrust_model_factor or 0.0
    if not curve.usable or sum(curve.value[1:]) <= 0:
        return "The best THR_MDL_FAC is not known without a thrust curve. Vary the throttle too."
    best = float(np.clip(curve.value[2] / sum(curve.value[1:]), 0.0, 1.0))
    advice = (
        f"Thrust is most nearly linear at a THR_MDL_FAC of {best:.2f}, and {flown:g} was flown."
    )
    if abs(best - flown) < _NEARLY_LINEAR:
        return f"{advice} That is near enough."
    return (
        f"{advice} We leave it as it is: another value changes the loop's gain and the hover "
        "thrust, and so calls for a new flight and a new tune."
    )
