"""The shared physics, and the fit's and the MPC's forms of it."""

from dataclasses import replace

import numpy as np
import pytest

from quad_sysid.control.ode import BODY_RATE
from quad_sysid.control.values import parameter_vector, typical_values
from quad_sysid.estimation.fitting.dynamics import Dynamics
from quad_sysid.estimation.fitting.from_model import model_coefficients
from quad_sysid.estimation.fitting.terms import TERMS
from quad_sysid.estimation.prepare.grid import Grid
from quad_sysid.model import UNITS, Model, Parameter
from quad_sysid.physics.motor import Motor
from quad_sysid.physics.rigid_body import Inertia, Rotors, angular_acceleration_rad_s2
from quad_sysid.physics.thrust_curve import ThrustCurve
from quad_sysid.piloting.prediction import stage_function
from quad_sysid.simulation.body import X500

BODY = replace(X500, inertia_kg_m2=(0.02, 0.03, 0.045), center_of_mass_frd_m=(0.01, -0.02))
CURVE = ThrustCurve(*BODY.thrust_curve_n)
ROTORS = Rotors(BODY.vehicle, BODY.torque_coefficient_m, BODY.center_of_mass_frd_m)
MODEL = Model(
    "default",
    BODY.vehicle,
    {
        name: Parameter(value, None, UNITS[name], "identified")
        for name, value in BODY.truth().items()
    },
)


def shared_acceleration(signals, rates):
    torque = ROTORS.torque_n_m(CURVE.thrust_n(signals).T)
    return np.transpose(angular_acceleration_rad_s2(Inertia(*BODY.inertia_kg_m2), torque, rates.T))


def moving_grid():
    time_s = np.arange(3000) * 0.001
    waves = np.sin(np.outer(np.maximum(time_s - 0.5, 0), [5, 7, 11, 13, 2, 3, 4]))
    waves *= (time_s < 2.3)[:, None] * np.minimum(2.3 - time_s, 1)[:, None]
    force, valid = waves[:, :3] - [0, 0, 9.81], np.ones(3000, bool)
    return Grid(
        0.001,
        1e3,
        ("",),
        0 * valid,
        time_s,
        valid,
        valid,
        force,
        waves[:, 4:],
        0.6 + 0.2 * waves[:, :4],
    )


@pytest.mark.parametrize("coefficients", [(0, 5, 0), (0.2, 2, 6), (0.5, -3, 14), (0, 9, -2)])
def test_a_curve_is_inverted_and_expanded_about_any_signal(coefficients):
    curve = ThrustCurve(*coefficients)
    for signal in (0.3, 0.7):
        assert curve.about(0.5).thrust_n(signal) == pytest.approx(
            np.polyval(coefficients[::-1], signal)
        )
        assert curve.signal_for(curve.thrust_n(signal)) == pytest.approx(signal)


def test_a_thrust_that_a_curve_never_gives_has_no_signal():
    assert np.isnan(ThrustCurve(0, 2, -2).signal_for(1.0))
    assert np.isnan(ThrustCurve(1, 0, 0).signal_for(2.0))


def test_the_shared_physics_agrees_with_the_simulators_own():
    assert CURVE.hover_signal(BODY.vehicle) == pytest.approx(BODY.truth()["hover_command"])
    np.testing.assert_allclose(ROTORS.torques_per_newton_m, BODY.rotor_effects()[3:].T, atol=1e-12)


def test_a_motor_is_rebuilt_from_its_edges():
    motor = Motor.from_edges(0.02, 0.05, 0.004)
    assert (*motor.edges_s, motor.lag_s) == pytest.approx((0.02, 0.05, 0.039))


def test_the_fit_predicts_what_the_shared_physics_does():
    grid = moving_grid()
    delayed = np.roll(grid.signals, round(BODY.dead_time_s / grid.step_s), axis=0)
    signals = Motor(BODY.time_constant_s).follow(delayed, grid.step_s)[500:]
    predicted = Dynamics(grid, BODY.vehicle, 0.6).predict(model_coefficients(MODEL, 0.6))[500:]
    np.testing.assert_allclose(predicted[:, 0], CURVE.thrust_n(signals).sum(axis=1), rtol=1e-3)
    expected = shared_acceleration(signals, grid.body_rate[500:])
    np.testing.assert_allclose(predicted[:, 1:], expected, atol=0.01)


@pytest.mark.parametrize("motor", [{}, {"asymmetry": 0.2, "coasting": 8.0}])
def test_the_fits_derivatives_are_those_of_its_prediction(motor):
    dynamics = Dynamics(moving_grid(), BODY.vehicle, precision=np.float64)
    coefficients = {term.name: 0.3 for term in TERMS} | model_coefficients(MODEL)
    coefficients |= {"strength_1": 0.05} | motor
    prediction, slopes = dynamics.linearize(coefficients)
    for name, value in coefficients.items():
        # The nonlinear part is in single precision.
        step = 1e-3 * max(abs(value), 0.01) if motor else 1e-7
        found = (dynamics.predict(coefficients | {name: value + step}) - prediction) / step
        stated = np.transpose([channel.get(name, 0 * found[:, 0]) for channel in slopes])
        # Those of a coasting rotor ignore that its limit moves with its speed.
        tolerance = (0.08 if motor else 1e-4) * abs(found[50:-50]).max()
        np.testing.assert_allclose(stated[50:-50], found[50:-50], atol=tolerance, err_msg=name)


def test_the_mpc_predicts_what_the_shared_physics_does():
    signals, rates = np.array([0.5, 0.6, 0.7, 0.8]), np.array([1.0, -2.0, 3.0])
    state = np.concatenate([np.zeros(6), [1, 0, 0, 0], rates, signals])
    values = parameter_vector(BODY.vehicle, typical_values(BODY.vehicle) | BODY.truth())
    following = stage_function(BODY.vehicle)(state, signals, 1e-6, values)[0].full().ravel()
    found = (following - state)[BODY_RATE] / 1e-6
    np.testing.assert_allclose(found, shared_acceleration(signals, rates), rtol=1e-4)
