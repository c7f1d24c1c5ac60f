"""Motor outputs from a source that does not say what range they have."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from quad_sysid.errors import LogError, VehicleError
from quad_sysid.flight import Flight, Stream
from quad_sysid.px4.fields import Fields, Parameters
from quad_sysid.px4.messages import flight_from_px4
from quad_sysid.px4.output_ranges import OTHER, OutputRange
from quad_sysid.px4.outputs import OutputChoice, fits_range, varies
from quad_sysid.vehicle import Vehicle

_DEFAULT_RANGE = (1000.0, 2000.0)
_MIN_MOTORS, _MAX_MOTORS = 4, 12


def assumed_reading(motor_count: int, vehicle: Vehicle | None) -> OutputRange:
    """The motors on the first channels, in the vehicle's range or else PWM's."""
    limits = vehicle.output_range if vehicle and vehicle.output_range else _DEFAULT_RANGE
    channels = tuple(range(motor_count))
    return OutputRange(OTHER, channels, (limits,) * motor_count, (False,) * motor_count)


def assumption_notes(vehicle: Vehicle | None) -> list[str]:
    """What the user must know of `assumed_reading`."""
    if vehicle and vehicle.output_range:
        return []
    return [
        "there are no parameters, so the motor outputs are taken to run from 1000 to 2000. "
        "hover_command and the thrust curve's signal depend on that. If PX4's limits are others, "
        "such as 1100 to 1900, put them in the vehicle file as output_range."
    ]


def flight_with_unscaled_outputs(
    name: str,
    topics: dict[str, Fields],
    instances: Sequence[Fields],
    parameters: Parameters,
    rate_remedy: str,
) -> Flight:
    """A flight from the fullest instance whose first channels move. `for_vehicle` scales it."""
    moving = [
        fields
        for fields in instances
        if fields["output"].shape[1] >= _MIN_MOTORS and varies(fields["output"][:, :_MIN_MOTORS])
    ]
    if not moving:
        raise LogError(
            f"{name}: the first four motor outputs never move. Use a log of a flight. If the "
            "motors are on other channels, the log must hold the parameters."
        )
    fields = max(moving, key=lambda entry: len(entry["timestamp"]))
    outputs = fields["output"][:, :_MAX_MOTORS]
    count = next(
        (n for n in range(outputs.shape[1]) if not varies(outputs[:, [n]])), outputs.shape[1]
    )
    outputs = outputs[:, :count]
    choice = OutputChoice(0, assumed_reading(count, None), True)
    commands = choice.commands([fields], parameters.get("THR_MDL_FAC", 0.0))
    topics = topics | {"actuator_motors": {**commands, "unscaled": outputs}}
    return flight_from_px4(name, topics, parameters, rate_remedy)


def for_vehicle(flight: Flight, vehicle: Vehicle | None) -> Flight:
    """The flight with its unscaled outputs, if it has any, in the vehicle's range.

    Raises:
        VehicleError: the outputs leave that range.
    """
    unscaled = flight.unscaled_outputs
    if unscaled is None:
        return flight
    if vehicle:  # further channels that move are servos
        unscaled = Stream(unscaled.time_s, unscaled.values[:, : len(vehicle.rotors)])
    reading = assumed_reading(unscaled.values.shape[1], vehicle)
    if not fits_range(unscaled.values, reading):
        low, high = np.percentile(unscaled.values[unscaled.values > 0], [1, 99])
        raise VehicleError(
            f"{flight.name}: the motor outputs run from {low:.0f} to {high:.0f}, outside the range "
            f"of {reading.limits[0][0]:g} to {reading.limits[0][1]:g}. Put the driver's limits in "
            "the vehicle file, such as `output_range: [109, 1999]` for DShot."
        )
    notes = (f"{flight.name}: {note}" for note in assumption_notes(vehicle))
    factors = (vehicle.thrust_model_factor if vehicle else None, flight.thrust_model_factor, 0.0)
    fields = {"timestamp": unscaled.time_s, "output": unscaled.values}
    scaled = OutputChoice(0, reading, True).commands(
        [fields], next(f for f in factors if f is not None)
    )
    commands = Stream(unscaled.time_s, scaled["control"])
    return replace(
        flight, commands=commands, unscaled_outputs=None, warnings=(*flight.warnings, *notes)
    )
