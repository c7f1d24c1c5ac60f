"""Plays any supported log onto PX4's topics, then exits."""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from quad_sysid.api import read_logs
from quad_sysid.errors import LogError
from quad_sysid.files.vehicle_file import load_vehicle
from quad_sysid.flight import Flight
from quad_sysid.nodes.playback.px4_player import Message, Px4Player
from quad_sysid.nodes.runtime import declare, run
from quad_sysid.px4.layouts import ODOMETRY_FRAME_NED, SIDE_TOPICS, TOPIC_TYPES
from quad_sysid.px4.topics import NEEDED_TOPICS
from quad_sysid.px4.unscaled_outputs import for_vehicle

_MAX_PAUSE_S = 1.0


def _messages(flight: Flight) -> Iterator[Message]:
    """The sensors' lags travel as PX4 states them: as half of an averaging window."""
    force, rate, commands = flight.specific_force, flight.body_rate, flight.commands
    gyro = np.column_stack([np.interp(force.time_s, rate.time_s, axis) for axis in rate.values.T])
    control = np.full((len(commands.time_s), 12), np.nan)
    control[:, : commands.values.shape[1]] = commands.values
    windows = {
        "gyro_integral_dt": 2e6 * rate.lag_s,
        "accelerometer_integral_dt": max(2e6 * force.lag_s, 0),
    }
    imu = (
        (time_s, "sensor_combined", {"gyro_rad": turn, "accelerometer_m_s2": push} | windows)
        for time_s, turn, push in zip(force.time_s, gyro, force.values, strict=True)
    )
    motors = (
        (time_s, "actuator_motors", {"control": row})
        for time_s, row in zip(commands.time_s, control, strict=True)
    )
    due_s, previous_s = 0.0, min(force.time_s[0], commands.time_s[0])
    for time_s, topic, fields in heapq.merge(
        imu, motors, *_side_messages(flight), key=lambda message: message[0]
    ):
        due_s, previous_s = due_s + min(max(time_s - previous_s, 0), _MAX_PAUSE_S), time_s
        yield due_s, topic, fields | {"timestamp": max(round(time_s * 1e6), 0)}


def _side_messages(flight: Flight) -> Iterator[Iterator[Message]]:
    if voltage := flight.voltage:
        yield (
            (time_s, "battery_status", {"connected": True, "voltage_v": row[0]})
            for time_s, row in zip(voltage.time_s, voltage.values, strict=True)
        )
    if odometry := flight.odometry:
        frame = {"velocity_frame": ODOMETRY_FRAME_NED}
        yield (
            (time_s, "vehicle_odometry", frame | {"q": row[:4], "velocity": row[4:]})
            for time_s, row in zip(odometry.time_s, odometry.values, strict=True)
        )


def _create() -> Px4Player:
    node = Px4Player("px4_replay")
    path = declare(node, "log", "", "A log of any format that `identify` takes")
    if not path:
        raise LogError("no log to replay. Set the parameter `log`.")
    vehicle = declare(node, "vehicle", "", "Vehicle file, for a log that lacks its output range")
    columns = declare(node, "columns", "", "What the columns of a CSV log mean")
    (flight,) = read_logs([Path(path).expanduser()], columns=columns or None)
    flight = for_vehicle(flight, load_vehicle(vehicle) if vehicle else None)
    # The topics carry no suppositions, so the node's result can't allow for them.
    supposed = [
        entry.text for entry in flight.suppositions if entry.relative_stds or entry.lag_std_s
    ]
    for warning in (*flight.warnings, *supposed, *filter(None, [flight.command_timing.doubt])):
        node.get_logger().warning(warning)
    streams = (flight.specific_force, flight.body_rate, flight.commands)
    if min(len(stream.time_s) for stream in streams) < 2:
        raise LogError(f"{flight.name}: too few samples to replay. Use a whole flight's log.")
    if flight.thrust_model_factor:
        node.get_logger().warning(
            f"The topics don't carry THR_MDL_FAC: put thrust_model_factor: "
            f"{flight.thrust_model_factor:g} in the vehicle file."
        )
    types = {topic: TOPIC_TYPES[topic] for topic in NEEDED_TOPICS}
    types |= {name: SIDE_TOPICS[name].type_name for name in ("battery_status", "vehicle_odometry")}
    node.play(_messages(flight), types)
    return node


def main() -> None:
    """Run until the log ends."""
    run(_create)


if __name__ == "__main__":
    main()
