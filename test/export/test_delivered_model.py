"""The ODE and the conversions, in Python and in C++, against each other and the estimator."""

import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from export_support import ROTORS, TILTED_ROTORS, make_model
from scipy.spatial.transform import Rotation

from quad_sysid.control.conversions import Conversions
from quad_sysid.control.ode import BODY_RATE, VELOCITY, ode_function
from quad_sysid.control.values import parameter_vector
from quad_sysid.errors import ResultError
from quad_sysid.estimation.fitting.dynamics import Dynamics
from quad_sysid.estimation.fitting.from_model import model_coefficients
from quad_sysid.estimation.prepare.grid import Grid
from quad_sysid.export import export_model
from quad_sysid.files.vehicle_template import frame_rotors
from quad_sysid.physics.thrust_curve import ThrustCurve
from quad_sysid.usable import NEUTRAL_TERMS, PARAMETER_NAMES, UsableModel

HEXA = frame_rotors("hexa_x", 0.25)
TERMS = dict(zip(NEUTRAL_TERMS, (0.4, 0.05, 0.7, -2.0, 0.9, 3.0, 0.3, 0.02, 1.5), strict=True))
RATE_LAG = [0.06, 0.07, 0.2]
PROGRAM = """
#include <cstdio>
#include <iostream>
#include "quad_sysid_model.hpp"
template <class Numbers>
void print(const Numbers& all) { for (double x : all) std::printf("%.17g ", x); }
void print(const quad_sysid::Wrench& w) { std::printf("%.17g ", w.thrust); print(w.torque); }
int main() {
  auto model = quad_sysid::identified_model();
  decltype(model)::State x;
  decltype(model)::PerRotor u;
  for (double& entry : x) std::cin >> entry;
  for (double& entry : u) std::cin >> entry;
  const quad_sysid::Wrench wanted{15, {0.1, -0.2, 0.03}};
  print(model.derivative(x, u));
  decltype(model)::RateState y;
  std::copy_n(x.begin(), 14, y.begin());
  print(model.rate_derivative(y, 16, {0.5, -1, 0.2}));
  print(std::vector<double>{model.rotor_thrust(0.4, 14), model.rotor_command(3, 14),
      model.collective_thrust(0.4), model.thrust_setpoint(15), model.rotor_command(99)});
  print(model.wrench(u, 14));
  print(model.motor_commands(wanted, 14));
  print(model.setpoints(wanted, 14));
  print(model.setpoint_wrench({0.5, {0.1, 0.05, -0.1}}));
  std::puts("");
  decltype(model) blank;
  for (const auto& parameter : model.ros_parameters()) {
    std::printf("%s ", parameter.first.c_str());
    if (!blank.set(parameter.first, parameter.second)) return 1;
  }
  const std::vector<double> zeros(u.size()), flat(3 * u.size());
  const std::vector<std::pair<std::string, std::vector<double>>> impossible{
      {"mass", {1, 2}}, {"mass", {NAN}}, {"mass", {-1}}, {"motor_lag", {0}}, {"inertia_xx", {0}},
      {"thrust_model_factor", {1.5}}, {"thrust_curve", {1, -1, 0}}, {"thrust_curve", {-9, 1, 1}},
      {"thrust_range", {0.8, 0.2}}, {"rate_lag", {0.1, 0.1, -0.1}}, {"drag", {-1}},
      {"motor_strength", zeros}, {"rotor_spins", zeros}, {"rotor_axes", flat}, {"colour", {1}}};
  for (const auto& entry : impossible)
    if (blank.set("model." + entry.first, entry.second)) return 2;
  return blank.derivative(x, u) != model.derivative(x, u);
}
"""


def full_model(rotors):
    strengths = np.linspace(0.95, 1.05, len(rotors)).tolist()
    lags = {"motor_time_constant": 0.046, "motor_dead_time": 0.0, "rate_lag": RATE_LAG}
    model = make_model(rotors, 0.3, drag=0.35, motor_strength=strengths, **lags)
    terms = {name: {"value": value, "status": "identified"} for name, value in TERMS.items()}
    battery = {"voltage": 15.2, "exponent": 1.8, "dip": 0.0}
    return replace(model, details=model.details | {"terms": terms, "battery": battery})


@pytest.mark.skipif(not shutil.which("g++"), reason="no g++")
@pytest.mark.parametrize("rotors", [TILTED_ROTORS, HEXA], ids=["quad", "hexa"])
def test_the_header_agrees_with_casadi_and_python(tmp_path, rotors):
    model, random = full_model(rotors), np.random.default_rng(0)
    (tmp_path / "quad_sysid_model.hpp").write_text(export_model(model, "cpp").text)
    (tmp_path / "main.cpp").write_text(PROGRAM)
    flags = ["-std=c++14", "-Wall", "-Wextra", "-Wpedantic", "-Werror"]
    subprocess.run(["g++", *flags, "main.cpp", "-o", "main"], cwd=tmp_path, check=True)
    signals, commanded = random.uniform(0.3, 0.8, (2, len(rotors)))
    state = np.concatenate([random.normal(0, 2, 13), signals])
    state[6:10] /= np.linalg.norm(state[6:10])
    given = " ".join(map(str, [*state, *commanded]))
    numbers, names = subprocess.check_output(tmp_path / "main", input=given, text=True).splitlines()

    values, convert = parameter_vector(model.vehicle, UsableModel.of(model)), Conversions(model)
    wanted = (15, [0.1, -0.2, 0.03], 14)
    by_rates = parameter_vector(model.vehicle, UsableModel.of(model), "rates")
    expected = [
        ode_function(model.vehicle)(state, commanded, values).full().ravel(),
        ode_function(model.vehicle, "rates")(state[:14], [16, 0.5, -1, 0.2], by_rates).full()[:, 0],
        *(convert.rotor_thrust_n(0.4, 14), convert.rotor_command(3, 14)),
        *(convert.collective_thrust_n(0.4), convert.thrust_setpoint(15), 1.0),
        *convert.wrench(commanded, 14),
        convert.motor_commands(*wanted),
        *convert.setpoints(*wanted),
        *convert.setpoint_wrench(0.5, [0.1, 0.05, -0.1]),
    ]
    np.testing.assert_allclose(np.array(numbers.split(), float), np.hstack(expected), atol=1e-9)
    assert set(names.split()) <= PARAMETER_NAMES


def test_the_ode_is_the_estimators_prediction():
    model, time_s = full_model(ROTORS), np.arange(0, 12, 0.01)
    waves = np.sin(np.outer(time_s, [3.1, 4.3, 5.9, 7.1, 2.0, 2.6, 1.7, 0.6, 0.8]))
    commanded, rates, speeds = 0.6 + 0.2 * waves[:, :4], waves[:, 4:7], 2 * waves[:, 7:]
    force = np.column_stack([-0.35 * speeds, np.full(len(time_s), -9.81)])  # so there is no climb
    valid = np.ones(len(time_s), bool)
    grid = Grid(0.01, 100.0, ("",), 0 * valid, time_s, valid, valid, force, rates, commanded)
    dynamics, coefficients = Dynamics(grid, model.vehicle), model_coefficients(model)
    signals, predicted = dynamics.motor_signals(coefficients), dynamics.predict(coefficients)
    ode, turn = ode_function(model.vehicle), Rotation.from_rotvec([0.3, -0.5, 1.0])
    values = parameter_vector(model.vehicle, UsableModel.of(model))
    for index in range(200, 1000, 100):
        velocity, attitude = turn.apply([*speeds[index], 0]), np.roll(turn.as_quat(), 1)
        state = np.concatenate([np.zeros(3), velocity, attitude, rates[index], signals[index]])
        slope = ode(state, commanded[index], values).full().ravel()
        felt = turn.inv().apply(slope[VELOCITY] - [0, 0, 9.81])
        assert felt[:2] == pytest.approx(force[index, :2])
        found = [-model.vehicle.mass * felt[2], *slope[BODY_RATE]]
        assert found == pytest.approx(predicted[index], abs=0.05)


def test_by_rates_the_vehicle_moves_as_by_equal_motors():
    model = full_model(ROTORS)
    usable, vehicle = replace(UsableModel.of(model), motor_strength=None), model.vehicle
    curve = ThrustCurve(*usable.thrust_curve)
    hover = curve.hover_signal(vehicle)
    body = np.concatenate([[1, 2, 3, 2, -1, 0.5], [0.9, 0.3, -0.3, 0.1], [0.2, -0.4, 0.1]])
    by_motors = ode_function(vehicle)(
        [*body, *[hover] * 4], [hover + 0.01] * 4, parameter_vector(vehicle, usable)
    )
    by_rates = ode_function(vehicle, "rates")(
        [*body, 4 * curve.thrust_n(hover)],
        [4 * curve.thrust_n(hover + 0.01), 1.2, 0.6, 1.1],
        parameter_vector(vehicle, usable, "rates"),
    )
    assert by_rates.full()[:10] == pytest.approx(by_motors.full()[:10], abs=1e-3)
    assert by_rates.full()[BODY_RATE, 0] == pytest.approx(1 / np.array(RATE_LAG))


def test_flying_by_rates_needs_no_inertia_and_no_measured_geometry():
    lacking = ["inertia_xx", "inertia_yy", "inertia_zz", "torque_coefficient"]
    model = make_model(uncertain=lacking, rate_lag=RATE_LAG)
    model = replace(model, vehicle=replace(model.vehicle, placeholder_geometry=True))
    usable = UsableModel.of(model)
    assert usable.rotor_positions is None
    weight_n, values = 1.5 * 9.81, parameter_vector(usable.vehicle, usable, "rates")
    state = [*np.zeros(6), 1, *np.zeros(6), weight_n]
    slope = ode_function(usable.vehicle, "rates")(state, [weight_n, 0, 0, 0], values)
    assert slope.full() == pytest.approx(0)
    assert Conversions(usable).thrust_setpoint(weight_n) == pytest.approx(0.539, abs=1e-3)
    assert any("`derivative`" in note for note in export_model(model, "cpp").notes)


def test_the_handed_over_parameters_need_no_vehicle_file():
    model = full_model(TILTED_ROTORS)
    model = replace(model, vehicle=replace(model.vehicle, frame="flu", rotors=HEXA[:4]))
    handed = UsableModel.of(model).ros_parameters()
    held = UsableModel(**{name.removeprefix("model."): value for name, value in handed.items()})
    for part in ("positions_frd_m", "axes_frd", "spins"):
        assert getattr(held.vehicle, part) == pytest.approx(getattr(model.vehicle, part))
    found, expected = (Conversions(each).wrench([0.4, 0.5, 0.6, 0.5]) for each in (held, model))
    assert np.hstack(found) == pytest.approx(np.hstack(expected))


@pytest.mark.parametrize("curve", [[-0.6, 7.0, 2.0], [-0.4, 9.0, -1.0], [-6.0, 16.0, 0.0]])
def test_the_delivered_curve_gives_no_negative_thrust_and_keeps_hover(curve):
    model = make_model(thrust_curve=curve)
    fitted, delivered = ThrustCurve(*curve), ThrustCurve(*UsableModel.of(model).thrust_curve)
    assert delivered.thrust_n(np.linspace(0, 1, 1001)).min() == pytest.approx(0, abs=1e-5)
    hover = fitted.hover_signal(model.vehicle)
    assert delivered.about(hover).coefficients[:2] == pytest.approx(
        fitted.about(hover).coefficients[:2]
    )


def test_conversions_go_there_and_back():
    convert, torque_n_m = Conversions(full_model(ROTORS)), [0.2, -0.1, 0.02]
    signal = np.roots([0.3, 0.7, -0.5]).max()
    thrust_n = np.polyval([7.5, 2.6, 0.1], signal) * (14 / 15.2) ** 1.8
    assert convert.rotor_thrust_n(0.5, 14) == pytest.approx(thrust_n, rel=1e-6)
    assert convert.rotor_command(thrust_n, 14) == pytest.approx(0.5)
    assert (convert.rotor_command(-1), convert.thrust_setpoint(1e3)) == (0, 1)
    assert convert.collective_thrust_n(convert.thrust_setpoint(15, 14), 14) == pytest.approx(15)
    for found in (
        convert.wrench(convert.motor_commands(15, torque_n_m, 14), 14),
        convert.setpoint_wrench(*convert.setpoints(15, torque_n_m, 14), 14),
    ):
        assert np.hstack(found) == pytest.approx([15, *torque_n_m])


def test_setpoints_are_mixed_as_px4_mixes_a_quad_x():
    convert = Conversions(make_model(frame_rotors("quad_x", 0.25)))
    commands = 0.5 + 0.1 * np.array([-1, 1, 1, -1]) / np.sqrt(2) + 0.05 * np.array([1, 1, -1, -1])
    found, expected = convert.setpoint_wrench(0.5, [0.1, 0, 0.05]), convert.wrench(commands)
    assert np.hstack(found) == pytest.approx(np.hstack(expected))


def test_an_unusable_value_is_refused():
    model = make_model(uncertain=["thrust_curve"])
    for use in (
        lambda: Conversions(model),
        lambda: parameter_vector(model.vehicle, UsableModel.of(model)),
        lambda: export_model(model, "cpp"),
    ):
        with pytest.raises(ResultError, match="thrust_curve"):
            use()
