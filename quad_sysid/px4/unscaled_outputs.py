"""Motor outputs from a source whose parameters may be missing, in part or altogether."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from quad_sysid.errors import LogError, VehicleError
from quad_sysid.flight import Flight, Stream, Supposition
from quad_sysid.px4.allocation import MAX_ROTORS
from quad_sysid.px4.fields import Fields, Parameters
from quad_sysid.px4.messages import THRUST_MODEL_FACTOR, flight_from_px4, logged_thrust_model_factor
from quad_sysid.px4.output_ranges import (
    OTHER,
    OutputRange,
    is_first_instance_taken,
    output_ranges,
    states_motor_channels,
    states_output_limits,
)
from quad_sysid.px4.outputs import (
    OutputChoice,
    choose_outputs,
    fits_range,
    load_correlation,
    moving_channels,
)
from quad_sysid.px4.shown_range import OUTPUT_RANGE, other_idle, scale_supposition, shown_range
from quad_sysid.vehicle import Vehicle, command_from_signal, signal_from_command

NO_MOTION = "fewer than four outputs move, so the motors stand still, or are on another port."
_MIN_MOTORS = 4
_DEFAULT_FACTOR_STD = 0.03  # of the hover command: most vehicles keep PX4's 0
_IN_ORDER = Supposition(
    "motor_order",
    "No parameter says which outputs drive the motors, so those that move are taken in order.",
    "List the rotors in the order of their output channels, or use a log with the parameters.",
)


def find_motors(
    instances: Sequence[Fields],
    parameters: Parameters,
    complete: bool,
    imu: Fields | None,
    notes: list[str],
    vehicle: Vehicle | None = None,
) -> OutputChoice | None:
    """By the parameters as far as they go, and for the rest by the data and the vehicle.

    Args:
        complete: whether the parameters are all that PX4 has.
        notes: gets the reason if nothing fits, and doubts about what does.
    """
    if complete or states_output_limits(parameters):
        doubts: list[str] = []
        choice = choose_outputs(instances, parameters, imu, doubts)
        # What was lost may be what makes them DShot.
        if complete or (choice and _other_idle(choice, instances) is None):
            notes += doubts
            return choice
    return _by_data(instances, parameters, imu, notes, vehicle)


def unknown_factor(parameters: Parameters) -> Supposition:
    """Outputs come after THR_MDL_FAC, so the command behind them depends on it."""
    partly_heard = any(not name.startswith("_") for name in parameters)  # not just the hash
    return Supposition(
        THRUST_MODEL_FACTOR,
        "THR_MDL_FAC is not among the parameters, so it is taken as 0. If it is 0.3, the hover "
        "command is lower by up to 0.08.",
        "Put it in the vehicle file as thrust_model_factor.",
        {"hover_command": math.inf if partly_heard else _DEFAULT_FACTOR_STD},
    )


def flight_from_outputs(
    name: str,
    topics: dict[str, Fields],
    instances: Sequence[Fields],
    rate_remedy: str,
    parameters: Parameters | None = None,
    complete: bool = False,
) -> Flight:
    """A flight by `find_motors`. `for_vehicle` settles what the parameters leave open."""
    parameters, notes = parameters or {}, list[str]()
    choice = find_motors(instances, parameters, complete, topics.get("sensor_combined"), notes)
    if choice is None:
        raise LogError(f"{name}: {notes[-1]} Use the flight's ULog.")
    factor = logged_thrust_model_factor(parameters)
    motors = dict(choice.commands(instances, factor or 0.0))
    if factor is None or choice.suppositions:
        motors["unscaled"] = choice.outputs(instances)
    flight = flight_from_px4(name, topics | {"actuator_motors": motors}, parameters, rate_remedy)
    supposed = [*choice.suppositions, *([unknown_factor(parameters)] if factor is None else [])]
    return replace(flight, output_limits=choice.reading.limits).noting(notes, supposed)


def for_vehicle(flight: Flight, vehicle: Vehicle | None) -> Flight:
    """The flight with all that the vehicle settles: the outputs' range, THR_MDL_FAC, the rotors.

    Raises:
        VehicleError: the outputs leave the vehicle's range.
    """
    if vehicle is None:
        return flight
    settled = {
        THRUST_MODEL_FACTOR: vehicle.thrust_model_factor is not None,
        "rotors": vehicle.rotors != flight.rotors,
    }
    open_ones = tuple(entry for entry in flight.suppositions if not settled.get(entry.subject))
    flight = replace(flight, suppositions=open_ones)
    return _scaled(flight, flight.unscaled_outputs, vehicle) if flight.unscaled_outputs else flight


def _scaled(flight: Flight, unscaled: Stream, vehicle: Vehicle) -> Flight:
    imu = {
        "timestamp": flight.specific_force.time_s * 1e6,
        "accelerometer_m_s2": flight.specific_force.values,
    }
    outputs = {"timestamp": unscaled.time_s * 1e6, "output": unscaled.values}
    channels = tuple(range(flight.commands.values.shape[1]))  # a pusher is gone from these
    if _IN_ORDER in flight.suppositions:  # further channels that move are servos
        channels = _likeliest(outputs, channels, len(vehicle.rotors), imu)
    limits = tuple(flight.output_limits[c] for c in channels) if flight.output_limits else None
    signals = signal_from_command(
        flight.commands.values[:, list(channels)], flight.thrust_model_factor or 0.0
    )
    supposed = [entry for entry in flight.suppositions if entry.subject != OUTPUT_RANGE]
    if vehicle.output_range and len(supposed) < len(flight.suppositions):
        choice = _in_range(0, channels, vehicle.output_range, [outputs])
        if not fits_range(choice.outputs([outputs]), choice.reading):
            raise VehicleError(f"{flight.name}: {_outside(choice, [outputs])}")
        signals, limits = choice.commands([outputs], 0.0)["control"], choice.reading.limits
        flight = replace(flight, suppositions=(*supposed, *choice.suppositions))
    factors = (vehicle.thrust_model_factor, flight.thrust_model_factor, 0.0)
    commands = command_from_signal(signals, next(f for f in factors if f is not None))
    return replace(
        flight,
        commands=Stream(unscaled.time_s, commands),
        output_limits=limits,
        unscaled_outputs=None,
    )


def _by_data(
    instances: Sequence[Fields],
    parameters: Parameters,
    imu: Fields | None,
    notes: list[str],
    vehicle: Vehicle | None,
) -> OutputChoice | None:
    """Of the instances in which enough channels move, the one that the accelerometer follows."""
    stated = output_ranges(parameters) if states_motor_channels(parameters) else []
    ranked = []
    for instance, fields in enumerate(instances):
        channels = moving_channels(fields["output"])[:MAX_ROTORS]
        if stated:
            channels = stated[0].channels if set(stated[0].channels) <= set(channels) else ()
        elif vehicle:
            channels = _likeliest(fields, channels, len(vehicle.rotors), imu)
        if len(channels) >= _MIN_MOTORS:
            following = round(_following(fields, channels, imu), 1)
            free = instance > 0 or not is_first_instance_taken(parameters)
            ranked.append(((free, following, len(fields["timestamp"])), instance, channels))
    if not ranked:
        notes.append(NO_MOTION)
        return None
    _, instance, channels = max(ranked)
    if vehicle and vehicle.output_range:
        choice = _in_range(instance, channels, vehicle.output_range, instances)
        if not fits_range(choice.outputs(instances), choice.reading):
            notes.append(_outside(choice, instances))
            return None
    else:
        fields = instances[instance]
        shown = shown_range(fields["timestamp"] / 1e6, fields["output"][:, list(channels)])
        choice = OutputChoice(
            instance, _reading(channels, shown.limits), True, (shown.supposition,)
        )
    return choice if stated else choice._replace(suppositions=(*choice.suppositions, _IN_ORDER))


def _following(fields: Fields, channels: tuple[int, ...], imu: Fields | None) -> float:
    outputs = fields["output"][:, list(channels)].astype(float)
    return load_correlation(fields["timestamp"], outputs / max(outputs.max(), 1.0), imu)


def _likeliest(
    fields: Fields, channels: tuple[int, ...], count: int, imu: Fields | None
) -> tuple[int, ...]:
    """The `count` neighbours among the channels that the accelerometer follows best."""
    runs = [channels[first : first + count] for first in range(len(channels) - count + 1)]
    if len(runs) < 2:
        return channels
    return max(runs, key=lambda run: _following(fields, run, imu))


def _reading(channels: tuple[int, ...], limits: tuple[float, float]) -> OutputRange:
    return OutputRange(OTHER, channels, (limits,) * len(channels), (False,) * len(channels))


def _in_range(
    instance: int,
    channels: tuple[int, ...],
    limits: tuple[float, float],
    instances: Sequence[Fields],
) -> OutputChoice:
    """By the vehicle's output_range, which the idle must bear out."""
    choice = OutputChoice(instance, _reading(channels, limits), True)
    if (idle := _other_idle(choice, instances)) is None:
        return choice
    statement = (
        f"The motors idle at {idle:g}, but the vehicle's output_range starts at {limits[0]:g}."
    )
    doubt = scale_supposition(statement, "Check it against PX4's output limits.", math.inf)
    return choice._replace(suppositions=(doubt,))


def _other_idle(choice: OutputChoice, instances: Sequence[Fields]) -> float | None:
    time_s = instances[choice.instance]["timestamp"] / 1e6
    return other_idle(time_s, choice.outputs(instances), min(choice.reading.limits))


def _outside(choice: OutputChoice, instances: Sequence[Fields]) -> str:
    outputs, limits = choice.outputs(instances), choice.reading.limits[0]
    low, high = np.percentile(outputs[outputs > 0], [1, 99])
    return (
        f"the motor outputs run from {low:.0f} to {high:.0f}, outside the vehicle's range of "
        f"{limits[0]:g} to {limits[1]:g}. Put the driver's limits in the vehicle file, such as "
        "`output_range: [109, 1999]` for DShot."
    )
