"""The rate loop's model, against a step-by-step copy of PX4 and against real firmware."""

import json
from dataclasses import replace

import numpy as np
import pytest

from quad_sysid import api
from quad_sysid.estimation import fit_model
from quad_sysid.estimation.prepare import prepare_grid
from quad_sysid.estimation.prepare.grid import align
from quad_sysid.estimation.rate_loop import with_rate_loop
from quad_sysid.files.result_file import parse_result
from quad_sysid.flight import ParameterChange
from quad_sysid.logs import read_log
from quad_sysid.online.best_so_far import BestSoFar
from quad_sysid.online.carry_over import as_assumed, fill_in, seed_model
from quad_sysid.physics.filters import recursive_filter
from quad_sysid.px4.rate_controller import AXES, RateController, dynamic_notch_delay_s
from quad_sysid.rate_loop.loop import (
    STEP_LINE,
    STEP_TIMES_S,
    equivalent_lag_s,
    overshoot,
    rise_time_s,
    step_of,
)
from quad_sysid.rate_loop.record import flown_axes, flown_parameters
from quad_sysid.usable import UsableModel


def test_steps_agree_with_the_textbook():
    lagged = step_of(np.exp(-0.02 * STEP_LINE) / (1 + 0.1 * STEP_LINE))
    assert lagged == pytest.approx(-np.expm1(-np.maximum(STEP_TIMES_S - 0.02, 0) / 0.1), abs=0.01)
    assert rise_time_s(lagged) == pytest.approx(0.02 + 0.1 * np.log(10), abs=0.003)
    assert equivalent_lag_s(step_of(1 / (1 + 0.13 * STEP_LINE))) == pytest.approx(0.13, rel=0.01)
    ringing = step_of(400 / (STEP_LINE**2 + 2 * 0.3 * 20 * STEP_LINE + 400))
    assert overshoot(ringing) == pytest.approx(np.exp(-np.pi * 0.3 / np.sqrt(0.91)), abs=0.005)


def test_a_notch_removes_its_frequency_and_delays_slower_ones(ringing):
    notched = ringing.parameters | {"IMU_GYRO_NF1_FRQ": 30.0, "IMU_GYRO_NF1_BW": 20.0}
    s = 2j * np.pi * np.array([1.0, 30.0])
    plain, other = (RateController.of("roll", each, 0.0) for each in (ringing.parameters, notched))
    slow, centre = other.from_rate(s) / plain.from_rate(s)
    assert abs(centre) < 1e-9
    assert np.angle(slow) == pytest.approx(-20 / 30**2, rel=0.01)
    assert 0 == dynamic_notch_delay_s(notched, 4) < dynamic_notch_delay_s({"IMU_GYRO_DNF_EN": 1}, 4)


def test_the_loop_is_the_one_that_flew(ringing, model):
    for index, axis in enumerate(flown_axes(model).values()):
        plant = axis.loop.plant
        assert plant.gain_rad_s2 == pytest.approx(ringing.true_gains_rad_s2()[index], rel=0.08)
        assert plant.time_constant_s + plant.dead_time_s == pytest.approx(0.081, rel=0.1)
        assert axis.loop.margins().phase_deg == pytest.approx(
            ringing.true_margins_deg(index)[0], abs=3
        )
        assert axis.setpoint_error < 0.15
    lag = model.parameters["rate_lag"]
    assert lag.status == "identified" and "overshoots in roll" in lag.reason
    assert lag.value == pytest.approx([ringing.true_rate_lag_s(n) for n in range(3)], rel=0.06)
    assert UsableModel.of(model).rate_lag == tuple(lag.value)
    assert parse_result(model.to_json(), "saved") == model


def test_it_needs_no_mass_no_lengths_and_no_setpoints(model, flight):
    rotors = [replace(r, position=tuple(np.sign(r.position))) for r in model.vehicle.rotors]
    vehicle = replace(model.vehicle, mass=1.0, rotors=tuple(rotors), placeholder_geometry=True)
    found = fit_model([replace(flight, rate_setpoints=None)], vehicle).model.parameters
    assert found["inertia_xx"].value is None and found["rate_lag"].status == "assumed"
    assert found["rate_lag"].value == pytest.approx(model.require("rate_lag"), rel=0.05)


def test_the_fit_leaves_a_prior_that_lies_on_a_bound(model, flight):
    undamped = {"roll_damping": {"value": 0.0, "std": 0.1, "status": "uncertain"}}
    prior = replace(model, details=model.details | {"terms": undamped})
    found = flown_axes(with_rate_loop(prior, [flight], prepare_grid(align([flight], 4, 0.0))))
    assert found["roll"].loop.plant.time_constant_s == pytest.approx(0.075, rel=0.1)


def test_gains_that_did_not_fly_are_found_out(model, flight):
    wrong = replace(flight, parameters=flight.parameters | {"MC_PITCHRATE_K": 0.4})
    found = fit_model([wrong], model.vehicle).model
    assert "miss the flown pitch rate" in found.parameters["rate_lag"].reason
    assert not found.parameters["rate_lag"].usable and found.is_whole

    landed = (ParameterChange(1e3, "MC_PITCHRATE_K", 1.0, 0.4),)
    found = fit_model([replace(wrong, parameter_changes=landed)], model.vehicle).model
    assert flown_parameters(found) == flown_parameters(model)

    late = (ParameterChange(flight.commands.time_s[-1] - 1, "MC_PITCHRATE_K", 1.0, 0.4),)
    found = fit_model([replace(wrong, parameter_changes=late)], model.vehicle).model
    assert found.parameters["rate_lag"].value is None


def test_live_it_is_kept_until_the_gains_change(model):
    vague = replace(model.parameters["rate_lag"], status="uncertain")
    weaker = replace(model, parameters=model.parameters | {"rate_lag": vague})
    retuned = json.loads(weaker.to_json())
    retuned["rate_loop"]["px4_parameters"]["MC_ROLLRATE_P"] = 0.1
    for fresh, kept in ((weaker, True), (parse_result(json.dumps(retuned), "retuned"), False)):
        best = BestSoFar()
        best.merge(model)
        assert best.merge(fresh).parameters["rate_lag"].usable == kept
        assert fill_in(fresh, as_assumed(model, "before")).parameters["rate_lag"].usable == kept


def test_a_saved_loop_does_not_pass_for_that_of_another_load(model):
    same, laden = (
        seed_model(model, replace(model.vehicle, mass=kg), "saved") for kg in (2.064, 2.6)
    )
    assert same.parameters["rate_lag"].usable and "rate_loop" in model.details
    assert not laden.parameters["rate_lag"].usable and "rate_loop" not in laden.details


def step_errors(path, axis, lags_s):
    """For each lag, the RMS error with which it predicts a flight's steps on one axis."""
    flight = read_log(path)
    setpoints, gyro = flight.rate_setpoints, flight.body_rate
    stepping = (np.delete(setpoints.values, axis, 1) == 0).all(1) & (setpoints.values[:, axis] != 0)
    held = np.searchsorted(setpoints.time_s, gyro.time_s - gyro.lag_s, "right") - 1
    wanted, step_s = (
        setpoints.values[held, axis, None].astype(float),
        np.median(np.diff(gyro.time_s)),
    )
    for keep in np.exp(-step_s / np.array(lags_s)):
        error = recursive_filter([1 - keep], [1, -keep], wanted)[:, 0] - gyro.values[:, axis]
        # Without the simulated gyro's noise, which would hide any difference.
        yield np.sqrt(np.mean(np.convolve(error, np.hanning(15) / 7, "same")[stepping[held]] ** 2))


@pytest.mark.parametrize("name", ["tiny_default_logging", "hexa_default_logging"])
def test_rate_lag_predicts_steps_on_real_firmware(flights, name):
    folder = flights / "sitl" / name
    lags_s = api.identify(folder / "flight.ulg", mass=1.0).require("rate_lag")
    for axis, lag_s in enumerate(lags_s):
        ours, *others = step_errors(
            folder / "rate_steps.ulg", axis, [lag_s, *np.geomspace(0.02, 1, 80)]
        )
        print(f"{name} {AXES[axis]}: {lag_s:.3f} s, {ours / min(others):.3f} of the best error")
        assert ours < 1.2 * min(others)
