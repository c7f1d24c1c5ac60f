import copy

import pytest
from live_support import fly

from quad_sysid.online.tracker import Tracker
from quad_sysid.px4.recorder import as_records
from quad_sysid.simulation.body import X500
from quad_sysid.simulation.plans import Plan
from quad_sysid.simulation.simulator import Simulator

PLAN = Plan((4, 14), (4, 14), (4, 14))


@pytest.fixture(scope="session")
def manoeuvres():
    return as_records(Simulator(X500, 0, PLAN).record(16.0))


@pytest.fixture(scope="session")
def first_flight():
    simulator, tracker = Simulator(X500, 0, PLAN), Tracker(X500.vehicle)
    fly(simulator, tracker, 20, 4)
    return simulator, tracker


@pytest.fixture
def identified(first_flight):
    """A vehicle that hovers after its manoeuvres, and the tracker that has seen them."""
    return copy.deepcopy(first_flight)
