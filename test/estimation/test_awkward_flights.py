"""Flights that are not plain, and the causes that are named where little is found."""

from dataclasses import replace

import numpy as np
import pytest
from logs.log_builders import flown_topics, sliced
from scipy.spatial.transform import Rotation

from quad_sysid.errors import NoFlightError
from quad_sysid.estimation import fit_model
from quad_sysid.online.tracker import Tracker
from quad_sysid.px4.messages import flight_from_px4
from quad_sysid.px4.recorder import as_records
from quad_sysid.simulation.body import X500
from quad_sysid.simulation.plans import ALL_AXES, HOVER
from quad_sysid.simulation.simulator import Simulator


def turned(rotation_deg):
    topics = sliced(slice(None))
    del topics["vehicle_angular_velocity"]
    turn, imu = Rotation.from_rotvec(rotation_deg, degrees=True), topics["sensor_combined"]
    imu |= {name: turn.apply(imu[name]) for name in ("gyro_rad", "accelerometer_m_s2")}
    return topics


def clipping():
    topics = sliced(slice(None))
    topics["sensor_combined"]["accelerometer_clipping"] = np.full(3000, 4)
    return topics


def test_a_tilted_imu_is_levelled_with_a_warning():
    model = fit_model([flight_from_px4("tilted", turned([0, 20, 0]))], X500.vehicle).model
    assert any("tilted" in warning for warning in model.warnings)
    for name in ("hover_command", "inertia_xx", "yaw_ratio"):
        assert model.require(name) == pytest.approx(X500.truth()[name], rel=0.03), name


@pytest.mark.parametrize(
    ("topics", "cause"),
    [(lambda: turned([180, 0, 0]), "upside down"), (clipping, "clips")],
    ids=["upside down", "clipping"],
)
def test_the_cause_of_no_flight_is_named_offline_and_live(topics, cause):
    with pytest.raises(NoFlightError, match=f"Where the time went.*{cause}"):
        fit_model([flight_from_px4("log", topics())], X500.vehicle)
    tracker = Tracker(X500.vehicle)
    assert tracker.update(as_records(topics()), 12.0) is None and cause in tracker.obstacle


def test_manoeuvres_with_a_payload_are_not_pooled_with_a_lighter_flight():
    flights = [
        flight_from_px4("light", Simulator(replace(X500, wind_m_s=2), 0, HOVER).record(12.0)),
        flight_from_px4("laden", Simulator(X500.with_payload(0.3), 0, ALL_AXES).record(14.0)),
    ]
    model = fit_model(flights, X500.vehicle).model
    assert "payload" in model.parameters["inertia_xx"].reason
    assert not model.parameters["inertia_xx"].usable


def test_a_stall_every_other_second_gives_what_it_can_and_is_named():
    topics = sliced(np.flatnonzero(np.arange(3000) // 250 % 2 == 0), flown_topics())
    model = fit_model([flight_from_px4("stalls", topics)], X500.vehicle).model
    assert any("stops for a second" in warning for warning in model.warnings)
    for name in model.usable_values().keys() & {"hover_command", "motor_lag", "inertia_xx"}:
        assert model.require(name) == pytest.approx(X500.truth()[name], rel=0.08), name
    assert model.parameters["hover_command"].usable


@pytest.mark.parametrize("stock", [False, True])
def test_arms_that_px4_has_measured_otherwise_are_warned_of(stock):
    halved = [replace(r, position=tuple(np.divide(r.position, 2))) for r in X500.vehicle.rotors]
    flight = flight_from_px4("flight", sliced(slice(None)))
    flight = replace(flight, rotors=tuple(halved), placeholder_geometry=stock)
    warnings = " ".join(fit_model([flight], X500.vehicle).model.warnings)
    assert ("arms of 0.246 m, and PX4's CA_ROTOR parameters have 0.123 m" in warnings) != stock
