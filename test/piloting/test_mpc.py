from dataclasses import replace

import numpy as np
import pytest

from benchmarks.closed_loop import tracking_errors_m, true_values
from quad_sysid.control.values import typical_values
from quad_sysid.estimation import fit_model
from quad_sysid.piloting.figure_eight import FigureEight
from quad_sysid.px4.messages import flight_from_px4
from quad_sysid.simulation.body import X500
from quad_sysid.simulation.plans import HOVER
from quad_sysid.simulation.simulator import Simulator, stacked


def test_the_identified_model_tracks_as_well_as_the_true_one():
    wrong, identified, true = (
        tracking_errors_m(model, laps=1.5)["steady"] for model in ("wrong", "identified", "true")
    )
    assert true < 0.02
    assert identified < 1.1 * true < wrong / 3


def rate_errors_m(**changes):
    values = typical_values(X500.vehicle, "rates") | {"rate_lag": [0.085, 0.085, 0.25]}
    values |= {name: value for name, value in true_values(X500).items() if name in values}
    simulator, errors_m = Simulator(X500, 0, HOVER), []
    simulator.record(6.0)
    controller = FigureEight(X500.vehicle, values | changes, "rates")
    for _ in range(400):
        thrust, *rates = controller.commands(simulator.odometry())
        setpoint = dict(zip(("roll", "pitch", "yaw"), rates, strict=True))
        simulator.autopilot.setpoint = setpoint | {"thrust_body": [0, 0, -thrust]}
        simulator.record(0.02)
        errors_m.append(controller.error_m)
    return np.sqrt(np.mean(np.square(errors_m[150:])))


def test_by_rates_it_tracks_the_figure_and_the_model_matters():
    true_m = rate_errors_m()
    assert true_m < 0.04
    assert rate_errors_m(mass=1.1 * X500.vehicle.mass) > 2 * true_m


def test_motion_that_only_answers_gusts_gives_no_wrong_value():
    body = replace(X500, wind_m_s=3.0, drag_height_m=0.03, gyro_noise_rad_s=0.02)
    simulator, steps = Simulator(body, 1, HOVER), []
    simulator.record(6.0)
    controller = FigureEight(body.vehicle, true_values(body))
    for _ in range(800):
        commands = controller.commands(simulator.odometry())
        steps += [simulator.step(commands) for _ in range(5)]
    model = fit_model([flight_from_px4("gusts", stacked(steps[1000:]))], body.vehicle).model
    assert model.parameters["hover_command"].usable
    for name in ("motor_time_constant", "motor_lag", "inertia_xx", "inertia_yy"):
        if model.parameters[name].usable:
            assert model.require(name) == pytest.approx(body.truth()[name], rel=0.08), name
