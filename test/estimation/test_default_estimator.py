from dataclasses import replace

import numpy as np
import pytest

from quad_sysid.errors import NoFlightError, VehicleError, WindowsError
from quad_sysid.estimation import fit_model
from quad_sysid.estimation.validation import validate
from quad_sysid.files.vehicle_template import frame_rotors
from quad_sysid.flight import Flight, Stream, Window, Windows
from quad_sysid.px4.messages import flight_from_px4
from quad_sysid.simulation.body import X500
from quad_sysid.simulation.plans import ALL_AXES
from quad_sysid.simulation.simulator import Simulator

VEHICLE = X500.vehicle
TRUTH = X500.truth()


def fly(seed):
    return flight_from_px4("flight", Simulator(X500, seed, ALL_AXES).record(22.0))


@pytest.fixture(scope="module")
def flight():
    return fly(1)


@pytest.fixture(scope="module")
def model(flight):
    return fit_model([flight], VEHICLE).model


def test_a_saved_model_predicts_another_flight(model):
    scores = validate(model, [fly(2)])
    assert set(scores["channels"]) == {"thrust", "roll", "pitch", "yaw"}
    assert min(channel["r2"] for channel in scores["channels"].values()) > 0.9
    assert scores["verdict"]["outcome"] == "holds"
    for horizon in scores["rate_prediction"]:
        assert np.all(np.array(horizon["model_rmse"]) < 0.5 * np.array(horizon["hold_rmse"]))


@pytest.mark.parametrize("name", ["inertia_yy", "motor_time_constant", "thrust_curve"])
@pytest.mark.parametrize("factor", [0.4, 2.0])
def test_a_wrong_value_fails_on_another_flight(model, flight, name, factor):
    parameters = model.parameters | {name: model.parameters[name].scaled(factor)}
    assert (
        validate(replace(model, parameters=parameters), [flight])["verdict"]["outcome"] == "fails"
    )


def test_another_rotor_order_fails_and_is_named(model, flight):
    vehicle = replace(VEHICLE, rotors=swapped(VEHICLE.rotors, 0, 2))
    verdict = validate(replace(model, vehicle=vehicle), [flight])["verdict"]
    assert verdict["outcome"] == "fails" and "Likely fix" in verdict["text"]


def test_rough_air_does_not_condemn_a_right_model(model):
    body = replace(X500, wind_m_s=6.0, turbulence=0.08)
    scores = validate(model, [flight_from_px4("rough", Simulator(body, 2, ALL_AXES).record(22.0))])
    assert min(channel["r2"] for channel in scores["channels"].values()) < 0.8
    assert scores["verdict"]["outcome"] == "holds"


def swapped(rotors, first, second):
    rotors = list(rotors)
    rotors[first], rotors[second] = rotors[second], rotors[first]
    return tuple(rotors)


REVERSED = tuple(replace(r, spin="cw" if r.spin == "ccw" else "ccw") for r in VEHICLE.rotors)


@pytest.mark.parametrize(
    ("mistake", "fix", "withheld"),
    [
        ({"frame": "flu"}, "set frame to frd", "inertia_xx"),
        (
            {"rotors": frame_rotors("quad_plus", 0.246)},
            "45 degrees counter-clockwise",
            "inertia_xx",
        ),
        ({"rotors": REVERSED}, "swap cw and ccw", "yaw_ratio"),
        ({"rotors": swapped(VEHICLE.rotors, 1, 2)}, "swap rotors 2 and 3", "inertia_yy"),
    ],
)
def test_a_wrong_vehicle_is_reported_with_its_fix(flight, mistake, fix, withheld):
    model = fit_model([flight], replace(VEHICLE, **mistake)).model
    assert any(fix in warning for warning in model.warnings)
    assert not model.parameters[withheld].usable


def test_data_that_no_model_explains_does_not_drag_the_fit(flight):
    rates = flight.body_rate
    elapsed_s = rates.time_s - rates.time_s[0]
    shove = ((elapsed_s > 10) & (elapsed_s < 12)) * 3 * np.sin(2 * np.pi * 2.5 * elapsed_s)
    shaken = replace(flight, body_rate=replace(rates, values=rates.values + shove[:, None]))
    model = fit_model([shaken], VEHICLE).model
    for name in ("inertia_xx", "inertia_yy", "motor_time_constant"):
        assert model.parameters[name].value == pytest.approx(TRUTH[name], rel=0.05)


@pytest.mark.parametrize("sweep", [0.0, 0.2])
def test_motors_spinning_on_the_ground_are_no_flight(sweep):
    noise = np.random.default_rng(0).normal
    time_s = np.arange(5000) / 250
    commands = 0.35 + sweep * np.sin(time_s)[:, None] + noise(0, 0.005, (5000, 4))
    bench = Flight(
        "bench",
        Stream(time_s, noise([0, 0, -9.81], 0.3, (5000, 3))),
        Stream(time_s, noise(0, 0.01, (5000, 3))),
        Stream(time_s, commands),
    )
    with pytest.raises(NoFlightError, match="bench: no flight"):
        fit_model([bench], VEHICLE)


def test_a_wrong_rotor_count_is_named(flight):
    with pytest.raises(VehicleError, match="drives 4 motors but the vehicle has 3"):
        fit_model([flight], replace(VEHICLE, rotors=VEHICLE.rotors[:3]))


def test_an_empty_window_names_the_times_that_exist(flight):
    with pytest.raises(WindowsError, match="flight covers"):
        fit_model([flight], VEHICLE, windows=Windows(thrust=(Window(-9.0, -1.0),)))


def test_a_mass_ten_times_too_large_is_warned_of(flight):
    model = fit_model([flight], replace(VEHICLE, mass=20.64)).model
    assert any("very heavy" in warning for warning in model.warnings)


@pytest.mark.parametrize(
    ("vague", "whole"),
    [(("motor_time_constant", "motor_dead_time"), True), (("motor_lag",), False)],
)
def test_a_whole_model_needs_the_lag_but_not_its_split(model, vague, whole):
    doubted = {name: replace(model.parameters[name], status="uncertain") for name in vague}
    assert replace(model, parameters=model.parameters | doubted).is_whole == whole
