"""The controllers' constants, SIH and MuJoCo, each through its consumer's own equations."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from export_support import (
    FLU,
    ROTORS,
    TILTED_ROTORS,
    UNEQUAL_MOTORS,
    accelerations_frd,
    make_model,
    operating_points,
    px4_parameters,
    worst_errors,
)

from quad_sysid.control.conversions import Conversions
from quad_sysid.errors import ResultError
from quad_sysid.export import export_model
from quad_sysid.files.vehicle_template import frame_rotors
from quad_sysid.physics.thrust_curve import ThrustCurve

SQUARE = frame_rotors("quad_x", 0.25)
WEIGHT_N = 1.5 * 9.81


def constants(model):
    return yaml.safe_load(export_model(model, "controllers").text)


@pytest.mark.parametrize("factor", [0.0, 0.3])
def test_each_controller_gets_the_thrust_that_it_asks_for(factor):
    model = make_model(SQUARE, factor)
    battery = {"voltage": 15.2, "exponent": 1.8, "dip": 0.0}
    model = replace(model, details=model.details | {"battery": battery})
    found, convert = constants(model), Conversions(model)
    mpc, mavros, px4ctrl = (found[name] for name in ("px4_mpc", "mavros_controllers", "px4ctrl"))
    k1, k2, k3 = (px4ctrl["thrust_model"][name] for name in ("K1", "K2", "K3"))
    for thrust_n, tolerance in ((WEIGHT_N, 1e-4), (0.7 * WEIGHT_N, 0.05), (1.4 * WEIGHT_N, 0.05)):
        setpoints = [
            thrust_n * mpc["thrust_scale"] + mpc["thrust_offset"],
            thrust_n / 1.5 * mavros["normalizedthrust_constant"]
            + mavros["normalizedthrust_offset"],
        ]
        for setpoint in setpoints:
            assert convert.collective_thrust_n(setpoint) == pytest.approx(thrust_n, rel=tolerance)
        setpoint = np.roots([k3, 1 - k3, -thrust_n / (k1 * 14**k2)]).max()
        assert convert.collective_thrust_n(setpoint, 14) == pytest.approx(thrust_n, rel=0.01)
    hover = convert.thrust_setpoint(WEIGHT_N)
    assert mpc["hover_thrust"] == px4ctrl["thrust_model"]["hover_percentage"] == round(hover, 6)
    assert found["rpg_mpc"] == pytest.approx(
        {"min_thrust": 0.4 / 1.5, "max_thrust": 27.2}, rel=1e-4
    )

    low = found["px4_offboard_lowlevel"]["uav_parameters"]
    pwm = np.polyval(
        list(low["omega_to_pwm_coefficient"].values()), np.sqrt(4.5 / low["thrust_constant"])
    )
    command = (pwm - low["PWM_MIN"]) / (low["PWM_MAX"] - low["PWM_MIN"])
    assert convert.rotor_thrust_n(command) == pytest.approx(4.5, rel=0.002)
    assert low["arm_length"] == pytest.approx(0.25, rel=0.01)
    assert all(type(low[name]) is int for name in ("max_rotor_speed", "PWM_MIN", "num_of_arms"))


def test_the_controllers_need_only_the_curve_and_allow_for_battery_scaling():
    model = make_model(uncertain=["inertia_xx", "motor_lag"])
    plain, scaled = (
        constants(replace(model, details=model.details | {"battery_scale": scale}))
        for scale in (1.0, 1.1)
    )
    assert "px4_offboard_lowlevel" not in plain
    for name, value in plain["mavros_controllers"].items():
        assert scaled["mavros_controllers"][name] == pytest.approx(value / 1.1, rel=1e-4)
    with pytest.raises(ResultError, match="thrust_curve"):
        constants(make_model(uncertain=["thrust_curve"]))


def test_sih_hovers_and_turns_as_the_vehicle_does():
    rotors = [replace(r, position=(0.6 * r.position[0], *r.position[1:])) for r in SQUARE]
    model = make_model(tuple(rotors), 0.3, center_of_mass=[0, 0], drag=0.3)
    sih = px4_parameters(model, "sih")
    hover = ThrustCurve(*model.require("thrust_curve")).hover_signal(model.vehicle)
    assert 4 * sih["SIH_T_MAX"] * hover == pytest.approx(sih["SIH_MASS"] * 9.81)
    patterns = np.array([[-1, 1, 1, -1], [1, -1, 1, -1], [1, 1, -1, -1]])
    torques = [sih[arm] * sih["SIH_T_MAX"] for arm in ("SIH_L_ROLL", "SIH_L_PITCH")]
    inertias = [sih[name] for name in ("SIH_IXX", "SIH_IYY", "SIH_IZZ")]
    found = 0.04 * np.array([*torques, sih["SIH_Q_MAX"]]) / inertias
    expected = accelerations_frd(model, hover + 0.01 * patterns, np.zeros((3, 3)))[:, 3:]
    assert found == pytest.approx(np.diag(expected))
    assert (sih["SIH_T_TAU"], sih["SIH_KDV"]) == pytest.approx((0.05, 0.45))
    assert (sih["THR_MDL_FAC"], sih["SIH_VEHICLE_TYPE"]) == (0.3, 0)
    assert sih["CA_ROTOR2_PX"] == pytest.approx(rotors[2].position[0])


def test_sih_never_reorders_a_vehicles_rotors_and_takes_four_or_six():
    assert not any(name.startswith("CA_") for name in px4_parameters(make_model(ROTORS), "sih"))
    hexa = px4_parameters(make_model(frame_rotors("hexa_x", 0.3)), "sih")
    assert (hexa["SIH_VEHICLE_TYPE"], hexa["SIH_L_ROLL"]) == pytest.approx((4, 0.3), rel=0.01)
    with pytest.raises(ResultError, match="four or six"):
        export_model(make_model(frame_rotors("octo_x", 0.3)), "sih")


def test_mujoco_loads_hovers_and_accelerates_as_the_model_does():
    mujoco = pytest.importorskip("mujoco")
    model = make_model(TILTED_ROTORS, **UNEQUAL_MOTORS)
    world = mujoco.MjModel.from_xml_string(export_model(model, "mujoco").text)
    data, curve = mujoco.MjData(world), ThrustCurve(*world.numeric("thrust_curve").data)
    signals, rates = operating_points(model)
    found = []
    for signal, rate in zip(signals, rates, strict=True):
        data.act[:], data.qvel[3:] = curve.thrust_n(signal), rate * FLU
        mujoco.mj_forward(world, data)
        found.append([*data.sensor("accelerometer").data * FLU, *data.qacc[3:] * FLU])
    assert worst_errors(np.array(found), accelerations_frd(model, signals, rates)).max() < 1e-6

    mujoco.mj_resetDataKeyframe(world, data, 0)
    mujoco.mj_step(world, data, 500)
    assert data.qpos[2:4] == pytest.approx([1, 1], abs=1e-4)
    data.ctrl += 1.0
    mujoco.mj_step(world, data, 23)  # one motor_lag
    assert data.ctrl - data.act == pytest.approx(np.exp(-1), rel=0.03)


def test_mujoco_takes_a_yaw_inertia_that_noise_has_made_impossible():
    mujoco = pytest.importorskip("mujoco")
    text = export_model(make_model(inertia_zz=0.048), "mujoco").text
    world = mujoco.MjModel.from_xml_string(text)
    assert world.body_inertia[1, 2] / abs(world.actuator_gear[0, 5]) == pytest.approx(0.048 / 0.02)
