import numpy as np
import pytest

from quad_sysid.estimation import fit_model
from quad_sysid.simulation.random_flights import KINDS, random_flight


@pytest.mark.parametrize("seed", range(0, 4 * len(KINDS), len(KINDS)))
def test_random_vehicles_are_recovered_from_a_good_flight(seed):
    body, flight = random_flight(seed)
    model, truth = fit_model([flight], body.vehicle).model, body.truth()
    tolerances = {"motor_time_constant": 0.05, "hover_command": 0.01}
    tolerances |= dict.fromkeys(("inertia_xx", "inertia_yy", "yaw_ratio"), 0.03)
    for name, tolerance in tolerances.items():
        assert model.require(name) == pytest.approx(truth[name], rel=tolerance), name
    assert model.require("motor_dead_time") == pytest.approx(truth["motor_dead_time"], abs=0.002)
    assert model.require("center_of_mass") == pytest.approx(truth["center_of_mass"], abs=0.003)
    signals = np.linspace(*model.details["thrust_range"]["signal"])
    thrust = np.polyval(model.require("thrust_curve")[::-1], signals)
    assert thrust == pytest.approx(body.rotor_thrust_n(signals), rel=0.02)
