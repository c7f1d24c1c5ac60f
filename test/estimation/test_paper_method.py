from dataclasses import replace

import numpy as np
import pytest

from quad_sysid.api import identify
from quad_sysid.estimation import fit_model
from quad_sysid.px4.messages import flight_from_px4
from quad_sysid.simulation.body import X500
from quad_sysid.simulation.plans import ALL_AXES, HOVER
from quad_sysid.simulation.simulator import Simulator


def test_the_crazyflie_reference_figures(flights):
    folder = flights / "crazyflie"
    logs = [folder / name for name in ("log10", "log15", "log16")]
    windows = folder / "windows_paper.yaml"
    model = identify(logs, folder / "vehicle_paper.yaml", method="paper", windows=windows)
    reference = {
        "motor_time_constant": 0.0716,
        "inertia_xx": 1.099e-5,
        "inertia_yy": 1.181e-5,
        "inertia_zz": 2.089e-5,
        "torque_coefficient": 4.548e-3,
    }
    for name, value in reference.items():
        assert model.parameters[name].value == pytest.approx(value, rel=0.06), name
    signals = np.linspace(0.4, 0.8)
    thrust = np.polyval(model.parameters["thrust_curve"].value[::-1], signals)
    assert thrust == pytest.approx(np.polyval([0.12837, -0.01194, 0.02272], signals), rel=0.01)
    assert model.details["paper"]["thrust_curve_quadratic"] == pytest.approx(0.1603, rel=0.06)


def test_the_full_system_grounds_yaw_on_tilted_rotors():
    rotors = tuple(
        replace(rotor, axis=(-spin * rotor.position[1], spin * rotor.position[0], -1.0))
        for rotor, spin in zip(X500.vehicle.rotors, X500.vehicle.spins, strict=True)
    )
    vehicle = replace(X500.vehicle, rotors=rotors)
    body = replace(X500, vehicle=vehicle, dead_time_s=0.0, gyro_noise_rad_s=0.0)
    topics = Simulator(body, plan=replace(ALL_AXES, vigour=1.3)).record(16.0)
    fit = fit_model([flight_from_px4("tilted", topics)], vehicle, "paper")
    full = fit.model.details["paper"]["full_system"]
    assert full["inertia"] == pytest.approx(X500.inertia_kg_m2, rel=0.15)
    assert len(full["torque_coefficients"]) == 4


def test_hover_identifies_no_dynamics():
    flight = flight_from_px4("hover", Simulator(plan=HOVER).record(10.0))
    usable = fit_model([flight], X500.vehicle, "paper").model.usable_values()
    assert usable.keys() <= {"hover_command", "motor_dead_time"}
