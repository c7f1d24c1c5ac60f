import numpy as np
import pytest

from benchmarks.accuracy import score_model, true_values
from quad_sysid.estimation import fit_model
from quad_sysid.px4.messages import flight_from_px4
from quad_sysid.simulation.plans import Plan
from quad_sysid.simulation.random_flights import KINDS, random_body, random_flight
from quad_sysid.simulation.simulator import Simulator


@pytest.mark.parametrize("seed", range(0, 4 * len(KINDS), len(KINDS)))
def test_random_vehicles_with_an_ideal_drive_are_recovered_closely(seed):
    body = random_body(np.random.default_rng(seed))
    topics = Simulator(body, seed, Plan((4, 10), (10, 16), (16, 22))).record(22)
    model, truth = fit_model([flight_from_px4("good", topics)], body.vehicle).model, body.truth()
    tolerances = {"motor_time_constant": 0.05, "hover_command": 0.01}
    tolerances |= dict.fromkeys(("inertia_xx", "inertia_yy", "yaw_ratio"), 0.03)
    for name, tolerance in tolerances.items():
        assert model.require(name) == pytest.approx(truth[name], rel=tolerance), name
    assert model.require("motor_dead_time") == pytest.approx(truth["motor_dead_time"], abs=0.002)
    assert model.require("center_of_mass") == pytest.approx(truth["center_of_mass"], abs=0.003)
    signals = np.linspace(*model.details["thrust_range"]["signal"])
    thrust = np.polyval(model.require("thrust_curve")[::-1], signals)
    assert thrust == pytest.approx(body.rotor_thrust_n(signals), rel=0.02)


@pytest.mark.parametrize("seed", range(len(KINDS)))
def test_a_real_drive_in_rough_air_gives_no_wrong_value(seed):
    body, flight = random_flight(seed)
    model = fit_model([flight], body.vehicle).model
    scores = score_model(seed, model, true_values(body, model))
    assert scores and not [s for s in scores if s.status == "identified" and s.error > 0.15]
