from dataclasses import replace

import pytest

from benchmarks.closed_loop import tracking_errors_m, true_values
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
