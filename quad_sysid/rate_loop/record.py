"""What a flight has shown of the rate loop, as it stands under `rate_loop` in a result."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from quad_sysid.errors import ResultError
from quad_sysid.model import Model
from quad_sysid.px4.rate_controller import AXES, LOOP_PARAMETERS, RateController
from quad_sysid.rate_loop.loop import Loop, Plant

RATE_LOOP = "rate_loop"
# No multirotor's axis lies beyond these. Errors of timing can make a dead time slightly negative.
LOWEST_PLANT, HIGHEST_PLANT = Plant(0.3, 0.003, -0.005, 0.0, 0.0), Plant(2e4, 0.5, 0.08, 20.0, 1.0)
_MAX_ROWS = 200
NO_GAINS = (
    "PX4's gains and rotors (MC_ROLLRATE_P, CA_ROTOR_COUNT and so on) are not known. Use a ULog "
    "that PX4 itself wrote, from 1.14 on, or a result that the node saved over MAVLink."
)


@dataclass(frozen=True)
class FlownAxis:
    """An axis whose model predicts what was flown."""

    loop: Loop
    covariance: np.ndarray  # of the plant's members
    frequencies_hz: np.ndarray  # those at which the flight bears the plant out, rising
    response: np.ndarray  # at each, the closed loop with the measured plant in place of the model
    setpoint_error: float | None  # of the rate predicted from recorded setpoints, as a share of it
    gyro_noise: np.ndarray  # rows of a frequency in Hz, and the RMS in rad/s of the band about it
    command_per_torque: float  # for the motor that this axis moves most

    @property
    def std(self) -> Plant:
        """Of each of the plant's members."""
        return Plant._make(np.sqrt(np.diag(self.covariance)).tolist())

    @property
    def errors(self) -> np.ndarray:
        """Independent shifts of the plant by one `std`, a row each."""
        vague = np.flatnonzero(np.diag(self.covariance))
        errors = np.zeros((len(vague), len(self.covariance)))
        errors[:, vague] = np.linalg.cholesky(self.covariance[np.ix_(vague, vague)]).T
        return errors

    def to_dict(self) -> dict[str, Any]:
        """Without the controller, which the three axes share."""
        flown = [self.frequencies_hz, np.abs(self.response), np.angle(self.response, deg=True)]
        return {
            "plant": self.loop.plant._asdict(),
            "covariance": self.covariance.tolist(),
            "flown_response": np.round(flown, 3).T.tolist(),
            "setpoint_error": self.setpoint_error,
            "gyro_noise": self.gyro_noise.round(5).tolist(),
            "command_per_torque": round(self.command_per_torque, 4),
        }


Axes = Mapping[str, FlownAxis | str]  # by name; a text says why an axis has no model


def record_of(parameters: Mapping[str, float], delay_s: float, axes: Axes) -> dict[str, Any]:
    """The result's entry."""
    entries = {
        name: {"reason": axis} if isinstance(axis, str) else axis.to_dict()
        for name, axis in axes.items()
    }
    return {"px4_parameters": dict(parameters), "delay_s": delay_s, **entries}


def flown_axes(model: Model) -> Axes:
    """The axes in a result.

    Raises:
        ResultError: it has none, or they are malformed.
    """
    parameters = flown_parameters(model)
    with _checking():
        return {axis: _axis(model.details[RATE_LOOP], axis, parameters) for axis in AXES}


def flown_parameters(model: Model) -> dict[str, float]:
    """PX4's gains and filters in a result. Raises as `flown_axes` does."""
    if RATE_LOOP not in model.details:
        raise ResultError(NO_GAINS)
    with _checking():
        stored = model.details[RATE_LOOP]["px4_parameters"]
        return {n: _number(stored, n, 0.0, 1e4) for n in LOOP_PARAMETERS if n in stored}


def have_other_gains(one: Model, other: Model) -> bool:
    """Whether both know PX4's gains and filters, and differ in them."""
    known = RATE_LOOP in one.details and RATE_LOOP in other.details
    return known and flown_parameters(one) != flown_parameters(other)


@contextmanager
def _checking() -> Iterator[None]:
    try:
        yield
    except (KeyError, TypeError, ValueError, OverflowError, np.linalg.LinAlgError) as error:
        raise ResultError(
            f"the result's {RATE_LOOP} is not valid (check {error}). Identify the flight again."
        ) from error


def _axis(record: Mapping[str, Any], axis: str, parameters: Mapping[str, float]) -> FlownAxis | str:
    entry = record[axis]
    if "reason" in entry:
        return str(entry["reason"])
    controller = RateController.of(axis, parameters, _number(record, "delay_s", 0.0, 0.1))
    if not controller.gains.k * controller.gains.p > 0:
        raise ValueError(f"the {axis} gains")
    limits = list(zip(Plant._fields, LOWEST_PLANT, HIGHEST_PLANT, strict=True))
    plant = Plant._make(_number(entry["plant"], *limit) for limit in limits)
    flown, noise = _rows(entry, "flown_response", 3), _rows(entry, "gyro_noise", 2)
    covariance = np.array(entry["covariance"], float).reshape(len(plant), len(plant))
    if not len(flown):
        raise ValueError("flown_response")
    found = FlownAxis(
        Loop(plant, controller),
        covariance,
        flown[:, 0],
        flown[:, 1] * np.exp(1j * np.radians(flown[:, 2])),
        None if entry["setpoint_error"] is None else _number(entry, "setpoint_error", 0.0, 1.0),
        noise,
        _number(entry, "command_per_torque", 1e-3, 1e3),
    )
    if not np.allclose(found.errors.T @ found.errors, covariance) or not found.std.dead_time_s:
        raise ValueError("covariance")
    return found


def _number(entries: Mapping[str, Any], name: str, low: float, high: float) -> float:
    if type(entries[name]) not in (int, float) or not low <= entries[name] <= high:
        raise ValueError(name)
    return float(entries[name])


def _rows(entries: Mapping[str, Any], name: str, width: int) -> np.ndarray:
    """A table whose first column holds rising frequencies."""
    rows = np.array(entries[name], float).reshape(len(entries[name]), width)
    rising = (np.diff(rows[:, 0], prepend=0.0) > 0).all()
    if len(rows) > _MAX_ROWS or not (rising and (np.abs(rows) < 1e4).all()):
        raise ValueError(name)
    return rows
