from dataclasses import replace

import pytest

from benchmarks.px4_cascade import Px4Vehicle, excited_flight, px4_parameters
from quad_sysid.estimation import fit_model
from quad_sysid.simulation.body import X500


@pytest.fixture(scope="session")
def ringing():
    """An X500 with slow motors, on PX4's default gains, in a breeze."""
    body = replace(X500, time_constant_s=0.075, wind_m_s=2.0, rotor_momentum_n_m_s=0.004)
    return Px4Vehicle(body, px4_parameters(body), vibration_rad_s=0.02)


@pytest.fixture(scope="session")
def flight(ringing):
    return excited_flight(ringing)


@pytest.fixture(scope="session")
def model(ringing, flight):
    return fit_model([flight], ringing.body.vehicle).model
