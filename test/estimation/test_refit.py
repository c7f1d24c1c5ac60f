"""A fit that is carried on gives what a fit from the start would."""

from dataclasses import replace

import pytest

from quad_sysid.estimation import fit_default
from quad_sysid.estimation.prepare import prepare_grid
from quad_sysid.estimation.prepare.grid import align
from quad_sysid.model import MEASURED
from quad_sysid.px4.messages import flight_from_px4
from quad_sysid.simulation.body import X500
from quad_sysid.simulation.plans import Plan
from quad_sysid.simulation.simulator import Simulator, stacked

BODY = replace(X500, voltage_dip=0.06, discharge_per_s=3e-4, wind_m_s=2, time_constant_s=0.04)
SIDE = ("battery_status", "vehicle_odometry", "esc_status")


@pytest.fixture(scope="module")
def flights():
    """One flight, as it stands every two seconds."""
    simulator = Simulator(BODY, 0, Plan(*[(4, 30)] * 3), SIDE)
    steps = [simulator.step() for _ in range(6000)]
    return [flight_from_px4("flight", stacked(steps[:end])) for end in range(4000, 6001, 500)]


def fitted(flight, last=None, vehicle=BODY.vehicle):
    return fit_default(prepare_grid(align([flight], 4, 0.0), None), vehicle, last=last)


def test_a_round_of_refits_agrees_with_a_fresh_fit(flights):
    fit = None
    for flight in flights:
        fit = fitted(flight, fit)
    fresh = fitted(flights[-1]).model
    assert fit.fitted.refits == 4
    for name in {"motor_time_constant", *MEASURED} - {"thrust_curve"}:
        entry = fresh.parameters[name]
        assert fit.model.require(name) == pytest.approx(entry.value, abs=entry.std / 2), name
        assert fit.model.parameters[name].std == pytest.approx(entry.std, rel=0.3), name
    assert fit.model.details["signals"]["voltage"]["used"]


def test_another_mass_or_a_lost_signal_starts_afresh(flights):
    last = fitted(flights[0])
    assert fitted(flights[1], last, replace(BODY.vehicle, mass=2.5)).fitted.refits == 0
    blind = fitted(replace(flights[1], voltage=None), last)
    assert blind.fitted.refits == 0 and "battery" not in blind.model.details
