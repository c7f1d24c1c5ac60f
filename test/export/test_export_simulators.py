"""The exports, loaded into the real RotorPy and l2f."""

import importlib.util
import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from export_support import (
    FLU,
    TILTED_ROTORS,
    UNEQUAL_MOTORS,
    VALUES,
    accelerations_frd,
    make_model,
    operating_points,
    with_yaw_damping,
    worst_errors,
)
from rotorpy.controllers.quadrotor_control import SE3Control
from rotorpy.vehicles.multirotor import Multirotor

from quad_sysid.estimation import fit_model
from quad_sysid.estimation.fitting.dynamics import Dynamics
from quad_sysid.estimation.fitting.from_model import model_coefficients
from quad_sysid.estimation.prepare.grid import align
from quad_sysid.estimation.prepare.selection import select_channels
from quad_sysid.export import export_model
from quad_sysid.files.vehicle_file import load_vehicle
from quad_sysid.logs import read_log

GRAVITY_FLU = [0, 0, -9.81, 0, 0, 0]
needs_l2f = pytest.mark.skipif(
    importlib.util.find_spec("l2f") is None,
    reason="l2f takes minutes to compile, so it is not installed for you: pip install l2f",
)


@pytest.fixture(scope="module")
def x500_flight(flights):
    return read_log(flights / "simulated" / "x500" / "flight.ulg")


@pytest.fixture(scope="module")
def x500(flights, x500_flight):
    vehicle = load_vehicle(flights / "simulated" / "x500" / "vehicle.yaml")
    return fit_model([x500_flight], vehicle).model


@pytest.fixture(scope="module")
def x500_flown(x500, x500_flight):
    """Signals and rates in flight, and the whole model's four channels there, with every term."""
    grid = align([x500_flight], 4, 0.0)
    dynamics, coefficients = Dynamics(grid, x500.vehicle), model_coefficients(x500)
    rows = np.flatnonzero(select_channels(grid).all(axis=1))[::5]
    expected = dynamics.predict(coefficients)[rows] / [-x500.vehicle.mass, 1, 1, 1]
    return dynamics.motor_signals(coefficients)[rows], grid.body_rate[rows], expected


def quad_params(model, speed=None):
    module = {}
    exec(export_model(model, "rotorpy", speed).text, module)
    return module["quad_params"]


def rotorpy_state(rotor_speeds, rates_flu):
    still = dict.fromkeys(("x", "v", "wind"), np.zeros(3))
    return still | {"q": np.array([0, 0, 0, 1.0]), "w": rates_flu, "rotor_speeds": rotor_speeds}


def in_rotorpy(model, signals, rates, speed=None):
    vehicle = Multirotor(quad_params(model, speed))
    speeds = np.interp(signals, [0, 1], [vehicle.rotor_speed_min, vehicle.rotor_speed_max])
    rows = []
    for speed_row, rate in zip(speeds, rates * FLU, strict=True):
        change = vehicle.statedot(
            rotorpy_state(speed_row, rate), {"cmd_motor_speeds": speed_row}, 0
        )
        rows.append([*change["vdot"], *change["wdot"]])
    return to_specific_frd(rows)


def in_l2f(model, signals, rates):
    request = json.loads(export_model(model, "l2f").text)
    request |= {"signals": signals.tolist(), "rates": (rates * FLU).tolist()}
    probe = [sys.executable, Path(__file__).with_name("l2f_probe.py")]
    output = subprocess.check_output(probe, input=json.dumps(request), text=True, timeout=120)
    return to_specific_frd(json.loads(output))


each_simulator = pytest.mark.parametrize(
    "simulator", [in_rotorpy, pytest.param(in_l2f, marks=needs_l2f)]
)


def to_specific_frd(accelerations_flu):
    return (np.array(accelerations_flu) - GRAVITY_FLU) * np.tile(FLU, 2)


def rigid_body_errors(simulator, model, **options):
    points = operating_points(model)
    return worst_errors(simulator(model, *points, **options), accelerations_frd(model, *points))


def rms_errors(found, expected):
    """Over the RMS of each of the four channels that the model predicts."""
    return np.linalg.norm(found[:, 2:] - expected, axis=0) / np.linalg.norm(expected, axis=0)


@each_simulator
def test_the_x500s_rigid_body_is_reproduced(x500, simulator):
    rigid = replace(x500, details=x500.details | {"terms": {}})
    assert rigid_body_errors(simulator, rigid).max() < 0.03


@each_simulator
def test_the_whole_x500_model_is_reproduced(x500, x500_flown, simulator):
    """l2f has no yaw damping and misses 3% in yaw. That one term must account for the gap."""
    signals, rates, expected = x500_flown
    found = simulator(x500, signals, rates)
    print(
        f"\n{simulator.__name__}: thrust, roll, pitch, yaw:", rms_errors(found, expected).round(4)
    )
    if simulator is in_l2f:
        found[:, 5] -= model_coefficients(x500)["yaw_damping"] * rates[:, 2]
        print("with yaw damping added:", rms_errors(found, expected).round(4))
    assert rms_errors(found, expected).max() < 0.03


@pytest.mark.parametrize("speed", [None, 2500.0])
def test_rotorpy_reproduces_a_lopsided_vehicle_at_any_speed_scale(speed):
    assert rigid_body_errors(in_rotorpy, make_model(), speed=speed).max() < 0.01


@pytest.mark.parametrize("speed", [None, 2500.0])
def test_rotorpy_has_the_results_yaw_damping_in_hover(speed):
    signals, rates = np.full((2, 4), VALUES["hover_command"]), np.array([[0, 0, 0], [0, 0, 2.0]])
    still, turning = in_rotorpy(with_yaw_damping(make_model(), 0.3), signals, rates, speed)
    assert turning[5] - still[5] == pytest.approx(-0.6, rel=1e-3)


def test_rotorpy_keeps_the_lift_roll_and_pitch_of_tilted_rotors():
    assert rigid_body_errors(in_rotorpy, make_model(TILTED_ROTORS))[2:5].max() < 0.01


@needs_l2f
def test_l2f_reproduces_tilted_and_unequal_rotors():
    assert rigid_body_errors(in_l2f, make_model(TILTED_ROTORS, **UNEQUAL_MOTORS)).max() < 0.005


def test_rotorpys_controller_holds_the_exported_vehicle_still():
    parameters = quad_params(make_model())
    target = dict.fromkeys(("x", "x_dot", "x_ddot", "x_dddot", "x_ddddot"), np.zeros(3))
    state = rotorpy_state(np.zeros(4), np.zeros(3))
    control = SE3Control(parameters).update(0, state, target | {"yaw": 0, "yaw_dot": 0})
    state["rotor_speeds"] = control["cmd_motor_speeds"]
    change = Multirotor(parameters).statedot(state, control, 0)
    assert [*change["vdot"], *change["wdot"]] == pytest.approx([0] * 6, abs=1e-6)
    assert parameters["tau_m"] == 0.046
