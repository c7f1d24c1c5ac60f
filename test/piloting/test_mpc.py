from dataclasses import replace

import numpy as np
import pytest

from benchmarks.closed_loop import tracking_errors_m, true_values
from quad_sysid.control.values import typical_values
from quad_sysid.estimation import fit_model
from quad_sysid.piloting.figure_eight import MAX_RATE_ERROR_DEG_S, FigureEight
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


def rate_values():
    values = typical_values(X500.vehicle, "rates") | {"rate_lag": [0.085, 0.085, 0.25]}
    return values | {name: value for name, value in true_values(X500).items() if name in values}


def flown_by_rates(late_periods=0, **changes):
    """Yields the controller and the tilt in each period. Commands are late from the 170th on."""
    simulator, setpoints = Simulator(X500, 0, HOVER), []
    simulator.record(6.0)
    controller = FigureEight(X500.vehicle, rate_values() | changes, "rates")
    for period in range(400):
        odometry = simulator.odometry()
        thrust, *rates = controller.commands(odometry)
        setpoint = dict(zip(("roll", "pitch", "yaw"), rates, strict=True))
        setpoints.append(setpoint | {"thrust_body": [0, 0, -thrust]})
        simulator.autopilot.setpoint = setpoints[max(period - late_periods, min(period, 170))]
        simulator.record(0.02)
        yield controller, np.degrees(np.arccos(1 - 2 * np.sum(odometry["q"][1:3] ** 2)))


def rate_errors_m(**changes):
    errors_m = [controller.error_m for controller, _ in flown_by_rates(**changes)]
    return np.sqrt(np.mean(np.square(errors_m[150:])))


def test_by_rates_it_tracks_the_figure_and_the_model_matters():
    true_m = rate_errors_m()
    assert true_m < 0.04
    assert rate_errors_m(mass=1.1 * X500.vehicle.mass) > 2 * true_m


@pytest.mark.parametrize("late_periods", [7, 15])
def test_late_commands_show_in_the_rates_before_the_tilt_grows(late_periods):
    tilts_deg = []
    for controller, tilt_deg in flown_by_rates(late_periods):
        tilts_deg.append(tilt_deg)
        if np.degrees(np.abs(controller.rate_error_rad_s).max()) > MAX_RATE_ERROR_DEG_S:
            break
    assert 170 < len(tilts_deg) < 270 and max(tilts_deg) < 42


@pytest.mark.parametrize(("waited_s", "error_m"), [(0.2, 0.0), (0.02, 0.6)], ids=["gap", "jump"])
def test_the_figure_goes_on_through_a_gap_but_not_with_a_jump_of_the_clock(waited_s, error_m):
    simulator = Simulator(X500, 0, HOVER)
    simulator.record(6.0)
    controller = FigureEight(X500.vehicle, true_values(X500))
    for _ in range(220):
        simulator.step(controller.commands(simulator.odometry()))
        simulator.record(0.016)
    simulator.record(0.18)
    controller.commands(simulator.odometry(), waited_s)
    assert controller.error_m == pytest.approx(error_m, abs=0.2)


def test_it_takes_over_a_drifting_vehicle_gently():
    drifting = Simulator(X500).odometry() | {"velocity": np.array([0.0, 0.5, 0.0])}
    _, *rates_rad_s = FigureEight(X500.vehicle, rate_values(), "rates").commands(drifting)
    assert np.degrees(np.abs(rates_rad_s).max()) < MAX_RATE_ERROR_DEG_S / 2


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
