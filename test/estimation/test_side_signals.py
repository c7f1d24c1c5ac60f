"""Voltage, rotor speed and odometry: used where they help, and harmless where they don't."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from quad_sysid.api import identify, read_logs
from quad_sysid.estimation import fit_model
from quad_sysid.estimation.fitting.battery_effect import BatteryEffect
from quad_sysid.export import export_model
from quad_sysid.physics.thrust_curve import ThrustCurve
from quad_sysid.px4.messages import flight_from_px4
from quad_sysid.simulation.body import X500
from quad_sysid.simulation.plans import ALL_AXES, HOVER
from quad_sysid.simulation.simulator import Simulator
from quad_sysid.usable import UsableModel

SIDE = ("battery_status", "vehicle_odometry", "esc_status")
SAGGING = replace(X500, voltage_dip=0.06, discharge_per_s=3e-4)
INERTIAS = ("inertia_xx", "inertia_yy", "yaw_ratio")


@cache
def flown(body, plan=ALL_AXES):
    return flight_from_px4("flight", Simulator(body, 0, plan, SIDE).record(18.0))


def fitted(body, plan=ALL_AXES, **changes):
    return fit_model([replace(flown(body, plan), **changes)], body.vehicle).model


def assert_physical(model, truth, tolerance=0.04):
    for name in INERTIAS:
        assert model.require(name) == pytest.approx(truth[name], rel=tolerance), name


def assert_covered(model, truth):
    for name in INERTIAS:
        entry = model.parameters[name]
        assert entry.usable and abs(entry.value - truth[name]) < 2 * entry.std, name
        assert "battery_status" in entry.reason


def test_a_voltage_gives_physical_inertias_and_a_controller_a_matched_set():
    model = fitted(SAGGING, rotor_speeds=None)
    blind = fitted(SAGGING, voltage=None, rotor_speeds=None)
    assert_physical(model, X500.truth())
    assert_covered(blind, X500.truth())
    assert model.details["battery"]["voltage"] == pytest.approx(15, rel=0.01)
    assert UsableModel.of(model).inertia_xx == pytest.approx(blind.require("inertia_xx"), rel=0.03)
    assert "model.battery_voltage" in export_model(model, "ros").text


def test_a_slow_and_glitchy_voltage_will_do():
    voltage = flown(SAGGING).voltage
    values = voltage.values[::5].copy()
    values[[6, 11]] = [[0.4], [60.0]]
    slow = replace(voltage, time_s=voltage.time_s[::5], values=values)
    assert_physical(fitted(SAGGING, voltage=slow, rotor_speeds=None), X500.truth(), 0.06)


@pytest.mark.parametrize("body", [X500, replace(SAGGING, speed_governed=True)])
def test_a_voltage_without_effect_is_not_used(body):
    model = fitted(body)
    assert not model.details["signals"]["voltage"]["used"]
    assert_physical(model, X500.truth(), 0.02)


def test_a_stuck_voltage_counts_as_none():
    voltage = flown(SAGGING).voltage
    stuck = replace(voltage, values=np.full_like(voltage.values, 15.0))
    model = fitted(SAGGING, voltage=stuck, rotor_speeds=None)
    assert "Check the sensor" in model.details["signals"]["voltage"]["note"]
    assert_covered(model, X500.truth())


def test_a_weak_battery_shows_without_its_voltage():
    weak = replace(X500, voltage_dip=0.17)
    assert_physical(fitted(weak, rotor_speeds=None), X500.truth(), 0.08)
    blind = fitted(weak, voltage=None, rotor_speeds=None)
    for name in INERTIAS:
        entry = blind.parameters[name]
        assert not entry.usable and "weak battery" in entry.reason
        assert abs(entry.value - X500.truth()[name]) < 2 * entry.std
    assert blind.parameters["thrust_curve"].usable and not blind.details["advice"]


def test_the_reference_battery_flight(flights):
    folder = flights / "simulated/x500_battery"
    (flight,) = read_logs([folder / "flight.ulg"])
    model = identify(folder / "flight.ulg", folder / "vehicle.yaml")
    assert_physical(model, X500.truth())
    assert_covered(fit_model([replace(flight, voltage=None)], model.vehicle).model, X500.truth())


def test_rotor_speeds_in_any_order_give_the_lag_of_a_smooth_flight_and_the_speed_scale():
    gentle = replace(ALL_AXES, roll_pitch=(0, 0))
    speeds = flown(X500, gentle).rotor_speeds
    assert not fitted(X500, gentle, rotor_speeds=None).parameters["motor_lag"].usable
    model = fitted(
        X500, gentle, rotor_speeds=replace(speeds, values=speeds.values[:, [2, 0, 3, 1]])
    )
    assert model.require("motor_lag") == pytest.approx(X500.truth()["motor_lag"], rel=0.05)
    exported = {}
    exec(export_model(fitted(X500), "rotorpy").text, exported)
    assert exported["quad_params"]["rotor_speed_max"] == pytest.approx(1000, rel=0.02)


def test_rotor_speeds_that_follow_nothing_are_not_used():
    speeds = flown(X500).rotor_speeds
    noise = np.random.default_rng(0).normal(600, 50, speeds.values.shape)
    model = fitted(X500, rotor_speeds=replace(speeds, values=noise))
    assert not model.details["signals"]["rotor_speed"]["used"]


def test_drag_is_found_in_a_mission_and_not_in_a_hover(flights):
    folder = flights / "sitl/default_mission"
    model = identify(folder / "flight.ulg", folder / "vehicle.yaml")
    assert model.require("drag") == pytest.approx(1.0, rel=0.1)
    assert not fitted(replace(X500, wind_m_s=3), HOVER).parameters["drag"].usable


def test_the_crazyflies_delivered_model_is_safe_and_as_good_as_the_result(flights):
    folder = flights / "crazyflie"
    model = identify(sorted(folder.glob("log*")), folder / "vehicle.yaml")
    thrust_n = ThrustCurve(*UsableModel.of(model).thrust_curve).thrust_n(np.linspace(0, 1))
    assert np.diff(thrust_n).min() > 0 and 4 * thrust_n[0] < model.vehicle.mass * 9.81 / 3
    for channel, score in model.details["validation"].items():
        assert model.details["delivered_validation"][channel]["r2"] > score["r2"] - 0.03, channel


def test_evidence_against_the_voltage_lowers_its_effect_by_degrees():
    exponents = [BatteryEffect(None, chance).exponent for chance in (0, 0.02, 0.3, 0.5, 0.98, 1)]
    assert exponents[0] == exponents[1] == 0 < exponents[2] < exponents[3]
    assert 2 * exponents[3] == exponents[4] == exponents[5]


def test_a_noisy_accelerometer_does_not_hide_the_drag():
    body = replace(X500, drag_1_s=(0.3, 0.0), accelerometer_noise_m_s2=1.0)
    drag = fitted(body, replace(ALL_AXES, vigour=1.5)).parameters["drag"]
    assert abs(drag.value - 0.3) < 2 * drag.std < 0.06
