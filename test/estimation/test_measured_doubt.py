"""A model that does not apply is widened or withheld, and the cause is named."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import signal

from quad_sysid.api import identify
from quad_sysid.errors import ResultError
from quad_sysid.estimation import fit_model
from quad_sysid.files.result_file import load_result
from quad_sysid.physics.thrust_curve import ThrustCurve
from quad_sysid.px4.messages import flight_from_px4
from quad_sysid.simulation.body import X500
from quad_sysid.simulation.plans import Plan
from quad_sysid.simulation.simulator import STEP_S, Simulator
from quad_sysid.usable import UsableModel

TRUTH, VEHICLE = X500.truth(), X500.vehicle
IN_TURN = Plan((4, 11), (11, 20), (20, 26))
SAGGING = replace(X500, voltage_dip=0.07)


@cache
def flown(body=X500, side=(), seed=0):
    return flight_from_px4(f"log {seed}", Simulator(body, seed, IN_TURN, side).record(26.0))


def fitted(*flights, vehicle=VEHICLE):
    return fit_model(flights, vehicle).model


def filtered(stream, numerator, denominator, step_s=STEP_S):
    start = stream.values[0]
    coefficients = signal.bilinear(numerator, denominator, 1 / step_s)
    return replace(stream, values=start + signal.lfilter(*coefficients, stream.values - start, 0))


def warned(model, words):
    return any(words in warning for warning in model.warnings)


def test_a_sound_flight_has_no_warning_and_follows_its_measured_response():
    fit = fit_model([flown()], VEHICLE)
    assert fit.model.is_whole and not fit.model.warnings
    roll = fit.traces().responses[1]
    coherent = roll.coherence > 0.99
    assert coherent.sum() >= 3
    assert roll.measured[coherent] == pytest.approx(roll.modelled[coherent], abs=0.03)


@pytest.mark.parametrize(
    ("change", "words", "withheld"),
    [
        ({"spin": "ccw"}, "reverse the spin of rotor 3", "yaw_ratio"),
        ({"position": (-0.174, -0.174, 0.0)}, "negate the x of rotor 3", "inertia_yy"),
        ({"position": (1.74, -0.174, 0.0)}, "check each rotor's position", "inertia_yy"),
    ],
)
def test_one_mistyped_rotor_is_found(change, words, withheld):
    rotors = list(VEHICLE.rotors)
    rotors[2] = replace(rotors[2], **change)
    model = fitted(flown(), vehicle=replace(VEHICLE, rotors=tuple(rotors)))
    assert warned(model, words) and not model.parameters[withheld].usable


def test_a_swinging_load_is_a_named_misfit():
    swing = 2 * np.pi * 1.2  # a pendulum's mode, with its antiresonance just below
    rates = filtered(
        flown().body_rate, [1, 0.4 * swing, 0.8 * swing**2], [1, 0.4 * swing, swing**2]
    )
    model = fitted(replace(flown(), body_rate=rates))
    assert warned(model, "does not fit the measured")
    lag = model.parameters["motor_lag"]
    assert abs(lag.value - TRUTH["motor_lag"]) < 2 * lag.std


def test_a_soft_mount_costs_the_split_of_the_lag():
    rate = 2 * np.pi * 13
    mounted = {
        name: filtered(getattr(flown(), name), [0.3 * rate, rate**2], [1, 0.3 * rate, rate**2])
        for name in ("specific_force", "body_rate")
    }
    model = fitted(replace(flown(), **mounted))
    assert warned(model, "The IMU resonates")
    assert not model.parameters["motor_time_constant"].usable


def on_a_rig(flight):
    force = flight.specific_force
    gravity = np.random.default_rng(0).normal([0, 0, -9.81], 0.1, force.values.shape)
    return replace(flight, name="rig", specific_force=replace(force, values=gravity))


def test_a_rig_gives_no_hover_command_and_spoils_no_flight():
    rig = on_a_rig(flown())
    model = fitted(rig)
    assert warned(model, "test rig") and model.parameters["hover_command"].value is None
    weak = replace(rig, commands=replace(rig.commands, values=0.6 * rig.commands.values))
    hover = fitted(flown(), weak).require("hover_command")
    assert hover == pytest.approx(TRUTH["hover_command"], rel=0.01)


@pytest.mark.parametrize(("side", "scale"), [((), 0.92), (("vehicle_odometry",), 1.06)])
def test_an_accelerometer_that_vibration_shifts_is_corrected(side, scale):
    flight = flown(side=side)
    force = replace(flight.specific_force, values=flight.specific_force.values * [1, 1, scale])
    model = fitted(replace(flight, specific_force=force))
    assert warned(model, "accelerometer has an offset")
    assert model.require("hover_command") == pytest.approx(TRUTH["hover_command"], rel=0.015)


def test_rotor_speeds_give_physical_inertias_without_a_voltage_and_a_matched_set(tmp_path):
    flight = flown(SAGGING, ("esc_status",))
    model, blind = fitted(flight), fitted(replace(flight, rotor_speeds=None))
    for name in ("inertia_xx", "inertia_yy", "yaw_ratio"):
        assert model.require(name) == pytest.approx(TRUTH[name], rel=0.03)
        assert blind.require(name) < 0.9 * TRUTH[name]
    ours, theirs = (
        ThrustCurve(*usable.thrust_curve).slope_n(usable.hover_command) / usable.inertia_xx
        for usable in map(UsableModel.of, (model, blind))
    )
    assert ours == pytest.approx(theirs, rel=0.03)
    path = tmp_path / "result.json"
    path.write_text(replace(model, details=model.details | {"slope_ratio": -1}).to_json())
    with pytest.raises(ResultError, match="slope_ratio"):
        load_result(path)


def test_the_imu_shows_that_a_speed_sensor_is_filtered():
    flight = flown(SAGGING, ("esc_status",))
    late = filtered(flight.rotor_speeds, [1], [0.012, 1], 2 * STEP_S)
    model = fitted(replace(flight, rotor_speeds=late))
    assert model.require("motor_lag") == pytest.approx(TRUTH["motor_lag"], rel=0.05)


def test_a_log_with_slow_commands_takes_nothing_from_a_good_one():
    other = flown(seed=1)
    commands = other.commands
    slow = replace(commands, time_s=commands.time_s[::25], values=commands.values[::25])
    model = fitted(flown(), replace(other, commands=slow))
    assert not model.unusable and warned(model, "log 0 alone gives")


def test_logs_on_a_full_and_a_weak_battery_keep_their_inertias_and_the_last_hover():
    weak = replace(X500, thrust_curve_n=tuple(0.85 * k for k in X500.thrust_curve_n))
    model = fitted(flown(), flown(weak, seed=1))
    assert model.require("inertia_xx") == pytest.approx(TRUTH["inertia_xx"], rel=0.04)
    assert model.require("hover_command") == pytest.approx(weak.truth()["hover_command"], rel=0.01)
    assert warned(model, "are those of log 1")


def test_a_real_quad_gives_its_inertias_from_its_rotor_speeds(flights):
    model = identify(flights / "delft/log267.csv", flights / "delft/vehicle.yaml")
    assert model.is_whole
    for name, value in {"motor_lag": 0.0246, "inertia_xx": 5.77e-4, "inertia_yy": 7.77e-4}.items():
        assert abs(model.require(name) - value) < 2 * model.parameters[name].std < 0.1 * value
