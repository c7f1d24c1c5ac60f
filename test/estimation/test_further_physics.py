"""One effect at a time, beyond the paper's model."""

from dataclasses import replace

import pytest

from benchmarks.ablation import excited_flight
from benchmarks.accuracy import true_values
from quad_sysid.estimation import fit_model
from quad_sysid.px4.messages import flight_from_px4
from quad_sysid.simulation.body import X500
from quad_sysid.simulation.plans import ALL_AXES, HOVER
from quad_sysid.simulation.simulator import Simulator

CORE = ("motor_time_constant", "inertia_xx", "inertia_yy", "yaw_ratio")


def recovered(plan=ALL_AXES, **changes):
    body = replace(X500, **changes)
    flight = flight_from_px4("flight", Simulator(body, 0, plan).record(13.0))
    model = fit_model([flight], body.vehicle).model
    for name in CORE:
        assert model.require(name) == pytest.approx(body.truth()[name], rel=0.02), name
    return model


def test_unequal_motors_are_reported_and_not_taken_for_an_offset():
    model = recovered(motor_strengths=(1.1, 0.92, 1.0, 0.98))
    assert model.require("motor_strength") == pytest.approx([1.1, 0.92, 1.0, 0.98], abs=0.01)
    assert model.require("center_of_mass") == pytest.approx([0, 0], abs=0.001)
    assert "motor_time_constant_rising" not in model.parameters


def test_rising_and_falling_time_constants_are_told_apart():
    model = recovered(time_constant_s=0.01875, lag_asymmetry=1 / 3)
    assert model.require("motor_time_constant_rising") == pytest.approx(0.0125, rel=0.05)
    assert model.require("motor_time_constant_falling") == pytest.approx(0.025, rel=0.05)
    assert "motor_strength" not in model.parameters


def test_yaw_inertia_is_measured_when_all_axes_turn_at_once():
    model = recovered(replace(ALL_AXES, vigour=1.5), inertia_kg_m2=(0.02, 0.03, 0.038))
    for name, true in (("inertia_zz", 0.038), ("torque_coefficient", 0.016)):
        assert model.parameters[name].status == "identified"
        assert model.require(name) == pytest.approx(true, rel=0.03)


def test_canted_rotors_give_the_rotors_own_torque_coefficient():
    rotors = tuple(
        replace(rotor, axis=(-spin * rotor.position[1] / 2, spin * rotor.position[0] / 2, -1.0))
        for rotor, spin in zip(X500.vehicle.rotors, X500.vehicle.spins, strict=True)
    )
    model = recovered(vehicle=replace(X500.vehicle, rotors=rotors))
    assert model.require("torque_coefficient") == pytest.approx(0.016, rel=0.03)


def test_rotor_acceleration_and_an_imu_off_the_centre_bias_nothing():
    model = recovered(
        rotor_momentum_n_m_s=0.01, imu_position_frd_m=(0.03, -0.02, 0.06), drag_height_m=0.05
    )
    spin_up = model.details["terms"]["yaw_rotor_acceleration"]["value"]
    assert spin_up == pytest.approx(0.01 / 0.044, rel=0.1)


def test_gusts_that_tip_a_tall_vehicle_do_not_shrink_its_inertia():
    body = replace(X500, drag_height_m=0.1, drag_1_s=(0.4, 0.1), wind_m_s=4.0)
    flight = flight_from_px4("flight", Simulator(body, 0, ALL_AXES).record(25.0))
    model = fit_model([flight], body.vehicle).model
    for name in ("inertia_xx", "inertia_yy"):
        assert model.parameters[name].value == pytest.approx(body.truth()[name], rel=0.02)


def test_a_weaker_battery_in_a_long_hover_does_not_flatten_the_curve():
    weak = replace(X500, thrust_curve_n=tuple(0.86 * k for k in X500.thrust_curve_n))
    flights = [
        flight_from_px4("fresh", Simulator(X500, 0, ALL_AXES).record(10.0)),
        flight_from_px4("weak", Simulator(weak, 0, HOVER).record(20.0)),
    ]
    model = fit_model(flights, X500.vehicle).model
    assert model.require("inertia_xx") == pytest.approx(X500.truth()["inertia_xx"], rel=0.02)
    assert any("Thrust per command changed by 1" in warning for warning in model.warnings)


@pytest.mark.parametrize("seed", [760220, 800027])
def test_strong_coasting_is_found_and_not_taken_for_a_batterys_dip(seed):
    body, flight = excited_flight(seed)
    assert body.speed_governed and body.coasting > 5
    model = fit_model([flight], body.vehicle).model
    for name in ("motor_lag", "inertia_xx", "inertia_yy", "yaw_ratio"):
        assert model.require(name) == pytest.approx(true_values(body, model)[name], rel=0.06), name
