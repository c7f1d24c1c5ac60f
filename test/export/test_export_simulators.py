"""The exports, loaded into the real RotorPy and l2f."""

import importlib.util
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from export_support import (
    FLU,
    TILTED_ROTORS,
    UNEQUAL_MOTORS,
    accelerations_frd,
    make_model,
    operating_points,
    worst_errors,
)
from rotorpy.controllers.quadrotor_control import SE3Control
from rotorpy.vehicles.multirotor import Multirotor

from quad_sysid.export import export_model

GRAVITY_FLU = [0, 0, -9.81, 0, 0, 0]
needs_l2f = pytest.mark.skipif(
    importlib.util.find_spec("l2f") is None,
    reason="l2f takes minutes to compile, so it is not installed for you: pip install l2f",
)


@pytest.fixture(scope="module")
def x500(flights):
    from quad_sysid.api import identify

    folder = flights / "simulated" / "x500"
    return identify([folder / "flight.ulg"], vehicle=folder / "vehicle.yaml")


def quad_params(model, speed=None):
    module = {}
    exec(export_model(model, "rotorpy", speed).text, module)
    return module["quad_params"]


def rotorpy_state(rotor_speeds, rates_flu):
    still = dict.fromkeys(("x", "v", "wind"), np.zeros(3))
    return still | {"q": np.array([0, 0, 0, 1.0]), "w": rates_flu, "rotor_speeds": rotor_speeds}


def rotorpy_errors(model, speed=None):
    vehicle = Multirotor(quad_params(model, speed))
    signals, rates = operating_points(model)
    speeds = np.interp(signals, [0, 1], [vehicle.rotor_speed_min, vehicle.rotor_speed_max])
    rows = []
    for speed_row, rate in zip(speeds, rates * FLU, strict=True):
        change = vehicle.statedot(
            rotorpy_state(speed_row, rate), {"cmd_motor_speeds": speed_row}, 0
        )
        rows.append([*change["vdot"], *change["wdot"]])
    return errors_of(rows, model)


def l2f_errors(model):
    signals, rates = operating_points(model)
    request = json.loads(export_model(model, "l2f").text)
    request |= {"signals": signals.tolist(), "rates": (rates * FLU).tolist()}
    probe = [sys.executable, Path(__file__).with_name("l2f_probe.py")]
    output = subprocess.check_output(probe, input=json.dumps(request), text=True, timeout=120)
    return errors_of(json.loads(output), model)


def errors_of(accelerations_flu, model):
    found = (np.array(accelerations_flu) - GRAVITY_FLU) * np.tile(FLU, 2)
    return worst_errors(found, accelerations_frd(model, *operating_points(model)))


def test_rotorpy_reproduces_the_identified_x500(x500):
    assert rotorpy_errors(x500).max() < 0.03


@needs_l2f
def test_l2f_reproduces_the_identified_x500(x500):
    assert l2f_errors(x500).max() < 0.03


@pytest.mark.parametrize("speed", [None, 2500.0])
def test_rotorpy_reproduces_a_lopsided_vehicle_at_any_speed_scale(speed):
    assert rotorpy_errors(make_model(), speed).max() < 0.01


def test_rotorpy_keeps_the_lift_roll_and_pitch_of_tilted_rotors():
    assert rotorpy_errors(make_model(TILTED_ROTORS))[2:5].max() < 0.01


@needs_l2f
def test_l2f_reproduces_tilted_and_unequal_rotors():
    assert l2f_errors(make_model(TILTED_ROTORS, **UNEQUAL_MOTORS)).max() < 0.005


def test_rotorpys_controller_holds_the_exported_vehicle_still():
    parameters = quad_params(make_model())
    target = dict.fromkeys(("x", "x_dot", "x_ddot", "x_dddot", "x_ddddot"), np.zeros(3))
    state = rotorpy_state(np.zeros(4), np.zeros(3))
    control = SE3Control(parameters).update(0, state, target | {"yaw": 0, "yaw_dot": 0})
    state["rotor_speeds"] = control["cmd_motor_speeds"]
    change = Multirotor(parameters).statedot(state, control, 0)
    assert [*change["vdot"], *change["wdot"]] == pytest.approx([0] * 6, abs=1e-6)
    assert parameters["tau_m"] == 0.046
