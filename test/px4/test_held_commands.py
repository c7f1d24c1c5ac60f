"""Commands of a controller that drives the motors: held, and stamped in any way."""

from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from quad_sysid.estimation import fit_model
from quad_sysid.online.tracker import Tracker
from quad_sysid.px4.arrival import with_arrival_timing
from quad_sysid.px4.messages import flight_from_px4
from quad_sysid.px4.recorder import as_records
from quad_sysid.px4.topics import SENT_COMMANDS, parse_topic
from quad_sysid.simulation.autopilot import Autopilot
from quad_sysid.simulation.body import X500
from quad_sysid.simulation.plans import ALL_AXES
from quad_sysid.simulation.simulator import STEP_S, Simulator, stacked

EPOCH_US = 1_790_000_000_000_000
LAG_S = X500.truth()["motor_lag"]


@cache
def held_flight(steps_per_command):
    """The autopilot's own law, run more slowly from outside."""
    simulator, steps = Simulator(plan=ALL_AXES), []
    controller = Autopilot(X500, ALL_AXES, steps_per_command * STEP_S)
    for _ in range(4500 // steps_per_command):
        state = simulator.odometry()
        to_world = Rotation.from_quat(np.roll(state["q"], -1)).as_matrix()
        motion = (state["position"], state["velocity"], to_world, state["angular_velocity"])
        steps.append(simulator.step(controller.motor_signals(simulator.time_s, *motion)))
        steps += [simulator.step() for _ in range(steps_per_command - 1)]
    return stacked(steps)


def as_received(steps_per_command, topic, stamp, clock_us=EPOCH_US):
    """With arrival times on our clock, which is `clock_us` ahead of the simulator's."""
    flown, random = held_flight(steps_per_command), np.random.default_rng(0)
    topics = {name: dict(flown[name]) for name in ("sensor_combined", "vehicle_control_mode")}
    topics[topic] = dict(flown["actuator_motors"])
    for name in ("sensor_combined", topic):
        stamps_us = topics[name]["timestamp"]
        topics[name]["arrival_us"] = stamps_us + clock_us + random.exponential(300, len(stamps_us))
    topics[topic]["timestamp"] = stamp(topics[topic]["timestamp"])
    return topics


def lag(topics):
    return fit_model([flight_from_px4("held", topics)], X500.vehicle).model.parameters["motor_lag"]


STAMPS = {
    "right": lambda stamps_us: stamps_us,
    "zero": lambda stamps_us: 0 * stamps_us,
    "early": lambda stamps_us: stamps_us - 12_000,
    "late": lambda stamps_us: stamps_us + 15_000,
    "other clock": lambda stamps_us: stamps_us + EPOCH_US,
}


@pytest.mark.parametrize("stamp", STAMPS)
@pytest.mark.parametrize("topic", [SENT_COMMANDS, "actuator_motors"])
@pytest.mark.parametrize("steps_per_command", [5, 10], ids=["50 Hz", "25 Hz"])
def test_the_lag_is_right_whatever_the_stamps(steps_per_command, topic, stamp):
    found = lag(with_arrival_timing(as_received(steps_per_command, topic, STAMPS[stamp])))
    assert found.usable and found.value == pytest.approx(LAG_S, rel=0.03)


@pytest.mark.parametrize("stamp", ["zero", "early"])
def test_the_live_core_takes_them_too(stamp):
    records, tracker = (
        as_records(as_received(5, SENT_COMMANDS, STAMPS[stamp])),
        Tracker(X500.vehicle),
    )
    for end_us in range(12_000_000, 29_000_000, 2_000_000):
        batch = {}
        for topic, found in records.items():
            time_us = (
                found["arrival_us"] - EPOCH_US if found["arrival_us"].any() else found["timestamp"]
            )
            batch[topic] = found[(time_us > end_us - 2e6) & (time_us <= end_us)]
        tracker.update(batch, end_us / 1e6)
    assert tracker.model.require("motor_lag") == pytest.approx(LAG_S, rel=0.03)


def test_a_slow_link_withholds_the_lag():
    topics = as_received(5, SENT_COMMANDS, STAMPS["zero"], clock_us=0)
    topics["sensor_combined"]["arrival_us"] += 8000
    found = lag(with_arrival_timing(topics))
    assert not found.usable and "their arrival" in found.reason


@pytest.mark.parametrize("steps_per_command", [5, 10], ids=["50 Hz", "25 Hz"])
def test_a_ulog_needs_the_control_mode_and_outputs_that_bear_the_stamps_out(steps_per_command):
    topics = dict(held_flight(steps_per_command))
    motors = topics["actuator_motors"]
    assert "timestamp of 0" in lag(topics).reason
    topics["actuator_outputs"] = {"timestamp": motors["timestamp"][::5] + 200}
    assert lag(topics).usable and lag(topics).value == pytest.approx(LAG_S, rel=0.03)
    early = motors | {"timestamp": STAMPS["early"](motors["timestamp"])}
    assert not lag(topics | {"actuator_motors": early}).usable
    del topics["vehicle_control_mode"]
    assert "Record vehicle_control_mode" in lag(topics).reason


def test_commands_that_px4_does_not_obey_are_not_used():
    topics = as_received(5, SENT_COMMANDS, STAMPS["zero"])
    topics["vehicle_control_mode"]["control_loops"] = (
        1 + topics["vehicle_control_mode"]["control_loops"]
    )
    assert not len(flight_from_px4("ignored", with_arrival_timing(topics)).commands.time_s)


def test_the_simulator_holds_a_command_and_keeps_a_stamp_that_is_not_zero_or_ahead():
    simulator, commands = Simulator(), np.full(4, 0.5)
    stamps_us = [
        simulator.step(commands, stamp)["actuator_motors"]["timestamp"] for stamp in (0, 77, 2**60)
    ]
    assert stamps_us == [10_004_000, 77, 10_012_000]
    assert "actuator_motors" not in simulator.record(0.9)
    assert "actuator_motors" in simulator.record(0.2)


def test_topic_names_may_carry_a_version():
    assert parse_topic("/uav/fmu/in/actuator_motors_v2") == ("uav", SENT_COMMANDS)
    assert parse_topic("/fmu/out/sensor_combined_v1") == ("", "sensor_combined")
    assert parse_topic("/fmu/in/sensor_combined") is None
