import pickle
from dataclasses import replace

import numpy as np
import pytest
from live_support import assert_identified, fly, lift_error

from quad_sysid.errors import ResultError
from quad_sysid.files.result_file import parse_result
from quad_sysid.online.carry_over import seed_model
from quad_sysid.online.coaching import coaching
from quad_sysid.online.tracker import Tracker
from quad_sysid.px4.recorder import as_records
from quad_sysid.simulation.body import X500
from quad_sysid.simulation.plans import ALL_AXES, HOVER, Plan
from quad_sysid.simulation.simulator import Simulator

LOADED = X500.with_payload(0.25)


def changed(model):
    return any("The vehicle changed" in warning for warning in model.warnings)


@pytest.mark.parametrize("sag", [0.0, 0.08])
def test_ten_minutes_of_hover_leave_the_model_intact_in_bounded_memory(identified, sag):
    simulator, tracker = identified
    hover, sizes = as_records(simulator.record(12.0)), []
    for lap in range(50):
        batch = {topic: records.copy() for topic, records in hover.items()}
        for records in batch.values():
            records["timestamp"] += lap * 12_000_000
        batch["actuator_motors"]["control"] *= 1 + sag * lap / 49
        model = tracker.update(batch, 32 + 12 * lap)
        sizes.append(len(pickle.dumps(tracker)))
        assert model.require("inertia_xx") == pytest.approx(X500.truth()["inertia_xx"], rel=0.03)
    assert max(sizes[-10:]) <= 1.02 * max(sizes[5:15])
    hover_command = X500.truth()["hover_command"] * (1 + sag)
    assert model.require("hover_command") == pytest.approx(hover_command, rel=0.01)
    assert model.parameters["motor_time_constant"].status == "identified"
    assert model.details["oldest_data_at_s"] < 5


def test_a_landing_and_a_second_take_off_leave_the_model_intact():
    simulator, tracker = (
        Simulator(plan=Plan(*[(4, 12)] * 3, landing=(13, 44))),
        Tracker(X500.vehicle),
    )
    fly(simulator, tracker, 12, 4)
    models = fly(simulator, tracker, 42, 2)
    assert models[-1].details["newest_data_at_s"] > 53
    assert not any(30 < model.details["fitted_at_s"] < 44 for model in models)
    for model in models:
        assert_identified(model, X500)


def test_a_payload_is_noticed_followed_and_set_down_again(identified):
    simulator, tracker = identified
    simulator.change_body(LOADED)
    model = fly(simulator, tracker, 4)[-1]
    assert changed(model) and model.details["changed_at_s"] == pytest.approx(20, abs=0.5)
    assert model.require("hover_command") == pytest.approx(
        LOADED.truth()["hover_command"], rel=0.01
    )
    assert lift_error(model, LOADED) < 0.02
    assert model.parameters["motor_lag"].usable and not model.parameters["inertia_xx"].usable
    assert "Pump the throttle" in coaching(model)

    fly(simulator, tracker, 4, 2)
    simulator.change_body(X500)
    model = fly(simulator, tracker, 4)[-1]
    assert lift_error(model, X500) < 0.02
    assert model.parameters["inertia_xx"].status == "assumed"


def test_after_a_payload_in_manoeuvres_it_converges_again_and_takes_the_new_mass():
    simulator, tracker = Simulator(plan=replace(ALL_AXES, vigour=0.7)), Tracker(X500.vehicle)
    fly(simulator, tracker, 10, 2)
    simulator.change_body(LOADED)
    model = fly(simulator, tracker, 5)[-1]
    assert changed(model)
    assert model.require("hover_command") == pytest.approx(
        LOADED.truth()["hover_command"], rel=0.03
    )
    assert lift_error(fly(simulator, tracker, 5, 5)[-1], LOADED) < 0.02
    tracker.set_mass(LOADED.vehicle.mass)
    for model in (tracker.model, fly(simulator, tracker, 1)[-1]):
        assert_identified(model, LOADED)
        assert lift_error(model, LOADED) < 0.02


def test_a_payload_is_followed_in_a_flight_without_manoeuvres():
    simulator, tracker = Simulator(plan=HOVER), Tracker(X500.vehicle, recent_s=5)
    assert fly(simulator, tracker, 24, 4)[-1].details["newest_data_at_s"] > 23
    simulator.change_body(LOADED)
    model = fly(simulator, tracker, 5)[-1]
    assert changed(model) and model.usable_values().keys() == {"hover_command"}
    assert model.require("hover_command") == pytest.approx(
        LOADED.truth()["hover_command"], rel=0.03
    )


def test_a_weak_rotor_is_noticed_and_the_trim_follows(identified):
    simulator, tracker = identified
    simulator.change_body(replace(X500, motor_strengths=(0.75, 1, 1, 1)))
    model = fly(simulator, tracker, 12, 2)[-1]
    assert changed(model) and not model.parameters["inertia_xx"].usable
    # The front right rotor needs a third more than its share, as if the weight hung nearer to it.
    assert model.require("center_of_mass") == pytest.approx([0.174 / 13] * 2, abs=0.002)


def test_throttle_held_on_the_ground_before_take_off_is_no_change(manoeuvres):
    batch = {topic: records.copy() for topic, records in manoeuvres.items()}
    waiting = {topic: records[:250].repeat(5) for topic, records in manoeuvres.items()}
    for records in waiting.values():
        records["timestamp"] = 5_004_000 + 4000 * np.arange(len(records))
    for motors in (waiting["actuator_motors"], batch["actuator_motors"][:480]):
        motors["control"][:, :4] = np.maximum(motors["control"][:, :4], 0.6)
    tracker = Tracker(X500.vehicle)
    tracker.update(waiting, 0.0)
    for end in range(500, 4001, 500):
        model = tracker.update({t: records[end - 500 : end] for t, records in batch.items()}, end)
    assert "changed_at_s" not in model.details
    assert_identified(model, X500)


def test_gusts_are_no_change():
    windy = replace(X500, wind_m_s=6.0, drag_1_s=(0.35, 0.35), drag_height_m=0.04)
    models = fly(Simulator(windy, 1, ALL_AXES), Tracker(X500.vehicle), 40, 2)
    assert len(models) > 15 and not any(map(changed, models))


def test_the_pilot_is_told_what_to_fly_next():
    simulator, tracker = Simulator(plan=Plan(thrust=(4, 12))), Tracker(X500.vehicle)
    text = coaching(fly(simulator, tracker, 12, 6)[-1])
    assert "thrust 100%, roll 0%" in text and "Next: Rock the roll stick" in text


@pytest.fixture
def saved(identified):
    return parse_result(identified[1].model.to_json(), "saved")


def test_a_saved_result_stands_in_until_flight_replaces_it(saved):
    tracker = Tracker(X500.vehicle, earlier=seed_model(saved, X500.vehicle, "saved"))
    assert tracker.model.usable_values() == saved.usable_values()
    simulator = Simulator(plan=Plan(*[(8, 16)] * 3))
    assert fly(simulator, tracker, 8, 4)[-1].parameters["inertia_xx"].status == "assumed"
    assert_identified(fly(simulator, tracker, 8, 4)[-1], X500)


def test_a_saved_result_is_not_trusted_on_a_heavier_vehicle(saved):
    told = seed_model(saved, LOADED.vehicle, "saved")
    unaware = Tracker(X500.vehicle, earlier=seed_model(saved, X500.vehicle, "saved"))
    for model in (told, fly(Simulator(LOADED, plan=HOVER), unaware, 8, 2)[-1]):
        assert model.require("hover_command") == pytest.approx(
            LOADED.truth()["hover_command"], rel=0.02
        )
        assert lift_error(model, LOADED) < 0.03 and not model.parameters["inertia_xx"].usable


def test_another_vehicles_result_is_refused(saved):
    other = replace(X500.vehicle, rotors=X500.vehicle.rotors[::-1])
    with pytest.raises(ResultError, match="saved: it was fitted for other rotors"):
        seed_model(saved, other, "saved")


def test_the_papers_method_runs_live():
    model = fly(Simulator(plan=ALL_AXES), Tracker(X500.vehicle, "paper"), 12, 6)[-1]
    assert model.method == "paper"
    assert np.isclose(model.require("hover_command"), X500.truth()["hover_command"], rtol=0.01)


def test_endless_manoeuvres_are_refitted_less_often_once_the_model_has_settled():
    models = fly(Simulator(plan=Plan(*[(4, 40)] * 3)), Tracker(X500.vehicle), 36, 1)
    fitted_s = sorted({model.details["fitted_at_s"] for model in models if model.is_whole})
    rests_s = np.diff(fitted_s).round()
    assert set(rests_s[:8]) == {1} and rests_s[-1] == 10
    assert_identified(models[-1], X500)
