import json

import numpy as np
import pytest

from benchmarks.crazyflie import held_out_r2
from quad_sysid.api import identify
from quad_sysid.estimation import fit_model
from quad_sysid.files.vehicle_file import load_vehicle
from quad_sysid.logs import read_log
from quad_sysid.model import CHANNELS

FOERSTER_INERTIA = {"inertia_xx": 1.657e-5, "inertia_yy": 1.666e-5}


def fit_simulated(flights, path):
    folder = (flights / "simulated" / path).parent
    flight = read_log(flights / "simulated" / path)
    model = fit_model([flight], load_vehicle(folder / "vehicle.yaml")).model
    return model, json.loads((folder / "truth.json").read_text())


def thrust_error(model, truth):
    signals = np.linspace(*model.details["thrust_range"]["signal"])
    fitted, true = (
        np.polyval(curve[::-1], signals)
        for curve in (model.require("thrust_curve"), truth["thrust_curve"])
    )
    return np.abs(fitted / true - 1).max()


@pytest.mark.parametrize("log", ["flight.ulg", "bag_mcap", "bag_humble"])
def test_x500_is_recovered(flights, log):
    model, truth = fit_simulated(flights, f"x500/{log}")
    tolerances = {
        "motor_time_constant": 0.05,
        "inertia_xx": 0.03,
        "inertia_yy": 0.03,
        "yaw_ratio": 0.03,
        "hover_command": 0.01,
    }
    for name, tolerance in tolerances.items():
        assert model.require(name) == pytest.approx(truth[name], rel=tolerance), name
    assert model.require("motor_dead_time") == pytest.approx(truth["motor_dead_time"], abs=0.002)
    assert model.require("center_of_mass") == pytest.approx(truth["center_of_mass"], abs=0.003)
    assert thrust_error(model, truth) < 0.02


@pytest.mark.parametrize("path", ["x500_hover/flight.ulg", "x500/default_profile.ulg"])
def test_weak_logs_give_hover_and_nothing_wrong(flights, path):
    model, truth = fit_simulated(flights, path)
    truth["motor_lag"] = truth["motor_time_constant"] + truth["motor_dead_time"]
    assert model.parameters["hover_command"].status == "identified"
    assert not model.parameters["motor_time_constant"].usable
    for name, value in model.usable_values().items():
        if name == "thrust_curve":
            assert thrust_error(model, truth) < 0.15
        else:
            margin = 0.003 if name == "center_of_mass" else 0
            assert value == pytest.approx(truth[name], rel=0.15, abs=margin), name


def test_crazyflie_inertia_agrees_with_the_independent_measurement(flights):
    folder = flights / "crazyflie"
    model = identify(sorted(folder.glob("log*")), folder / "vehicle.yaml")
    for name, measured in FOERSTER_INERTIA.items():
        assert model.require(name) == pytest.approx(measured, rel=0.15)


def test_crazyflie_prediction_beats_the_paper_on_unseen_data(flights):
    r2 = held_out_r2(flights / "crazyflie")
    for axis in CHANNELS[1:]:
        assert r2["default"][axis] > r2["paper"][axis], axis


@pytest.mark.parametrize("log", ["log10", "log15", "log16"])
def test_one_crazyflie_log_alone_calls_nothing_good_that_all_three_contradict(flights, log):
    folder = flights / "crazyflie"
    together = identify(sorted(folder.glob("log*")), folder / "vehicle.yaml")
    alone = identify(folder / log, folder / "vehicle.yaml").usable_values()
    assert "hover_command" in alone
    for name in alone.keys() & {
        "motor_lag",
        "hover_command",
        "inertia_xx",
        "inertia_yy",
        "yaw_ratio",
    }:
        assert alone[name] == pytest.approx(together.require(name), rel=0.15), name
