"""Adds PX4's rate loop to a model: each axis's plant, its check, and `rate_lag`.

It works in PX4's normalised torque, and so needs neither the mass nor measured rotor positions.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from quad_sysid.estimation.prepare import PreparedData
from quad_sysid.estimation.rate_loop.axis import flown_axis
from quad_sysid.estimation.rate_loop.loop_data import loop_data, parameters_at
from quad_sysid.flight import Flight
from quad_sysid.model import ASSUMED, IDENTIFIED, UNCERTAIN, UNIDENTIFIED, Model, Parameter
from quad_sysid.px4.allocation import Allocator
from quad_sysid.px4.clock import loop_period_s
from quad_sysid.px4.rate_controller import (
    AXES,
    LOOP_PARAMETERS,
    NEEDED_PARAMETERS,
    RateController,
    dynamic_notch_delay_s,
)
from quad_sysid.rate_loop.loop import Plant, equivalent_lag_s, overshoot
from quad_sysid.rate_loop.record import RATE_LOOP, Axes, FlownAxis, flown_parameters, record_of

_MAX_RELATIVE_STD = 0.1
# One lag describes a loop roughly beyond the first overshoot, and not at all beyond the second.
_NOTABLE_OVERSHOOT, _MAX_OVERSHOOT = 0.2, 0.45
_MIN_COMMAND_RATE_HZ = 40.0
_COMPUTING_S = 0.001  # from the gyro's sample to the command


def with_rate_loop(
    model: Model, flights: Sequence[Flight], data: PreparedData, recent: Model | None = None
) -> Model:
    """Unchanged unless the last flight has PX4's gains. Logs of other gains don't count.

    The loop of a `recent` model of much the same data is kept, if it is usable and has these gains.
    """
    grid = data.grid
    settings = {
        index: parameters_at(flights[index], grid.time_s[rows][-1])
        for index in range(len(flights))
        if (rows := data.flying & (grid.log_index == index)).any()
    }
    if not settings:
        return model
    flight, (flown, _) = flights[max(settings)], settings[max(settings)]
    # Without the noise of their float32, so that they read as they were typed.
    parameters = {name: float(f"{flown[name]:.7g}") for name in LOOP_PARAMETERS if name in flown}
    sound = all(0 <= value < 1e4 for value in parameters.values())
    allocator = Allocator.from_parameters(flown)
    if not (allocator and sound and parameters.keys() >= set(NEEDED_PARAMETERS)):
        return model
    if recent and "rate_lag" in recent.usable_values() and flown_parameters(recent) == parameters:
        return _with(model, recent.parameters["rate_lag"], recent.details[RATE_LOOP])
    delay_s = loop_period_s(flight.commands.time_s) / 2 + _COMPUTING_S  # a hold costs half its time
    delay_s += dynamic_notch_delay_s(parameters, len(allocator.mix))
    axes: dict[str, FlownAxis | str] = {}
    if obstacle := _obstacle(model, data, allocator):
        axes = dict.fromkeys(AXES, obstacle)
    else:
        since_s = {index: start_s for index, (other, start_s) in settings.items() if other == flown}
        signals = loop_data(flights, data, model, allocator.mix, since_s)
        for index, name in enumerate(AXES):
            controller = RateController.of(name, parameters, delay_s)
            axes[name] = flown_axis(signals, model, controller, allocator.mix[:, index])
    return _with(model, _rate_lag(axes), record_of(parameters, delay_s, axes))


def _with(model: Model, rate_lag: Parameter, record: dict[str, Any]) -> Model:
    parameters = model.parameters | {"rate_lag": rate_lag}
    return replace(model, parameters=parameters, details=model.details | {RATE_LOOP: record})


def _obstacle(model: Model, data: PreparedData, allocator: Allocator) -> str:
    """What keeps every axis from having a model, if anything does."""
    if len(allocator.mix) != len(model.vehicle.rotors):
        return "PX4's CA_ROTOR_COUNT is not the number of lifting rotors. Only multirotors will do."
    if model.details.get("battery_scale", 1.0) is None:
        return "MC_BAT_SCALE_EN was on, but its scale was not recorded. Use a ULog of the flight."
    if data.grid.command_rate_hz < _MIN_COMMAND_RATE_HZ:
        return "The commands were recorded too slowly. Set SDLOG_PROFILE to 17, and fly again."
    if not (lag := model.parameters["motor_lag"]).usable:
        return f"The motor lag is {lag.status}. {lag.reason or ''}".strip()
    return ""


def _rate_lag(axes: Axes) -> Parameter:
    if lacking := [axis for axis in axes.values() if isinstance(axis, str)]:
        return Parameter(None, None, "s", UNIDENTIFIED, " ".join(dict.fromkeys(lacking)))
    known = [axis for axis in axes.values() if isinstance(axis, FlownAxis)]
    steps = np.array([axis.loop.step() for axis in known])
    lags_s, overshoots = [equivalent_lag_s(step) for step in steps], overshoot(steps)
    stds_s = [_lag_std_s(axis) for axis in known]
    status, notes = IDENTIFIED, []
    if any(axis.setpoint_error is None for axis in known):
        status = ASSUMED
        notes.append(
            "It follows from PX4's gains, and could not be checked against recorded rate setpoints."
        )
    if ringing := [
        f"{name} by {share:.0%}"
        for name, share in zip(AXES, overshoots, strict=True)
        if share > _NOTABLE_OVERSHOOT
    ]:
        notes.append(
            f"PX4's rate loop overshoots in {', '.join(ringing)}, which is too much for one lag to "
            "describe it well. `quad-sysid tune` proposes calmer gains."
        )
    if overshoots.max() > _MAX_OVERSHOOT:
        status = UNCERTAIN
    if (np.divide(stds_s, lags_s) > _MAX_RELATIVE_STD).any():
        status = UNCERTAIN
        notes.append("The data leaves it too vague. Fly longer manoeuvres, in calm air.")
    return Parameter(lags_s, stds_s, "s", status, " ".join(notes) or None)


def _lag_std_s(axis: FlownAxis) -> float:
    """From moving the plant by each of its errors, in either direction."""
    plants = np.array(axis.loop.plant) + np.vstack([axis.errors, -axis.errors])
    steps = replace(axis.loop, plant=Plant._make(plants.T[..., None])).step()
    raised_s, lowered_s = np.reshape([equivalent_lag_s(step) for step in steps], (2, -1))
    return math.hypot(*(raised_s - lowered_s) / 2)
