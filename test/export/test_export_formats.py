"""Each file is read back by its format's own rules, and must give the model's accelerations."""

import json
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from export_support import (
    FLU,
    ROTORS,
    TILTED_ROTORS,
    UNEQUAL_MOTORS,
    VALUES,
    accelerations_frd,
    make_model,
    operating_points,
    px4_parameters,
    with_yaw_damping,
    worst_errors,
)
from scipy.spatial.transform import Rotation

from quad_sysid.errors import QuadSysidError, ResultError
from quad_sysid.export import FORMATS, export_model
from quad_sysid.vehicle import Rotor

SIMULATORS = ("rotorpy", "l2f", "agilicious", "gazebo")
UP = np.array([0.0, 0.0, 1.0])


def worst_error(model, thrusts, positions, axes, reactions, mass, inertia):
    """Compare rotors given in FLU with the model."""
    signals, rates = operating_points(model)
    torque = thrusts @ (np.cross(positions, axes) + reactions)
    found = np.hstack([thrusts @ axes / mass * FLU, torque @ np.linalg.inv(inertia) * FLU])
    return worst_errors(found, accelerations_frd(model, signals, 0 * rates)).max()


def ros_parameters(model):
    return yaml.safe_load(export_model(model, "ros").text)["/**"]["ros__parameters"]


def numbers(element, path):
    return np.array(element.findtext(path, "0 0 0 0 0 0").split(), dtype=float)


def test_l2f_is_lossless_and_works_in_motor_signals():
    model = make_model(TILTED_ROTORS, factor=0.3, **UNEQUAL_MOTORS)
    file = json.loads(export_model(model, "l2f").text)["dynamics"]
    signals, _ = operating_points(model)
    k0, k1, k2 = np.transpose(file["rotor_thrust_coefficients"])
    reactions = np.c_[file["rotor_torque_constants"]] * file["rotor_torque_directions"]
    rotors = file["rotor_positions"], file["rotor_thrust_directions"], reactions
    thrusts = k0 + k1 * signals + k2 * signals**2
    assert worst_error(model, thrusts, *rotors, file["mass"], file["J"]) < 1e-9
    hover = file["hovering_throttle_relative"]
    assert 0.3 * hover**2 + 0.7 * hover == pytest.approx(VALUES["hover_command"])
    assert file["rotor_time_constants_rising"] == pytest.approx([0.036] * 4)
    assert file["rotor_time_constants_falling"] == pytest.approx([0.056] * 4)


def test_agilicious_reorders_the_rotors_and_keeps_the_whole_curve():
    model = make_model()
    export = export_model(model, "agilicious", 1800.0)
    file = yaml.safe_load(export.text)
    assert any("rotors 2, 4, 1, 3" in note for note in export.notes)
    signals = operating_points(model)[0][:, [1, 3, 0, 2]]
    speeds = np.interp(signals, [0, 1], [file["motor_omega_min"], file["motor_omega_max"]])
    positions = [file[f"tbm_{corner}"] for corner in ("fr", "bl", "br", "fl")]
    rotors = positions, np.tile(UP, (4, 1)), file["kappa"] * np.outer([-1, -1, 1, 1], UP)
    thrusts = np.polyval(file["thrust_map"], speeds)
    assert worst_error(model, thrusts, *rotors, file["mass"], np.diag(file["inertia"])) < 1e-9
    assert (file["motor_omega_max"], file["motor_tau"]) == (1800, 0.046)


def test_agilicious_refuses_reversed_spins():
    rotors = tuple(replace(r, spin="cw" if r.spin == "ccw" else "ccw") for r in ROTORS)
    with pytest.raises(ResultError, match="counter-clockwise"):
        export_model(make_model(rotors), "agilicious")


def test_gazebo_links_add_up_to_the_model():
    model = make_model(TILTED_ROTORS, **UNEQUAL_MOTORS)
    text = export_model(model, "gazebo").text
    sdf = ElementTree.fromstring(text).find("model")
    mass, moment, inertia = 0.0, np.zeros(3), np.zeros((3, 3))
    for link in sdf.findall("link"):
        share = numbers(link, "inertial/mass")[0]
        center = (numbers(link, "pose") + numbers(link, "inertial/pose"))[:3]
        own = [
            [numbers(link, f"inertial/inertia/i{min(a, b)}{max(a, b)}")[0] for a in "xyz"]
            for b in "xyz"
        ]
        mass, moment = mass + share, moment + share * center
        inertia += own + share * (center @ center * np.eye(3) - np.outer(center, center))
    assert [mass, *moment] == pytest.approx([1.5, 0, 0, 0], abs=1e-8)
    assert inertia == pytest.approx(np.diag([0.02, 0.027, 0.043]), abs=1e-9)

    motors = sdf.findall("plugin")
    links = [sdf.find(f"link[@name='{motor.findtext('linkName')}']") for motor in motors]
    poses = np.array([numbers(link, "pose") for link in links])
    axes = Rotation.from_euler("xyz", poses[:, 3:]).apply(UP)
    constants, arms = (
        np.hstack([numbers(motor, key) for motor in motors])
        for key in ("motorConstant", "momentConstant")
    )
    signs = [{"ccw": -1, "cw": 1}[motor.findtext("turningDirection")] for motor in motors]
    idle, span = map(float, re.search(r"speed of (\S+) \+ (\S+) s", text).groups())
    thrusts = constants * (idle + span * operating_points(model)[0]) ** 2
    rotors = poses[:, :3], axes, np.c_[arms * signs] * axes
    assert worst_error(model, thrusts, *rotors, mass, inertia) < 0.01


def test_px4_holds_hover_and_the_rotors_about_the_centre_of_mass():
    found = px4_parameters(make_model(**UNEQUAL_MOTORS))
    assert found["MPC_THR_HOVER"] == 0.535
    assert found["CA_ROTOR_COUNT"] == 4 and isinstance(found["CA_ROTOR_COUNT"], int)
    first = [found[f"CA_ROTOR0_{key}"] for key in ("PX", "PY", "PZ", "AX", "AY", "AZ")]
    assert first == pytest.approx([-0.162, 0.217, 0.01, 0, 0, -1])
    assert [found[f"CA_ROTOR{index}_KM"] for index in range(4)] == [-0.02, 0.02, -0.02, 0.02]
    assert found["CA_ROTOR0_CT"] / found["CA_ROTOR1_CT"] == pytest.approx(1.08 / 0.9)
    assert "THR_MDL_FAC" not in found


def test_px4_takes_no_geometry_from_placeholders():
    model = make_model()
    model = replace(model, vehicle=replace(model.vehicle, placeholder_geometry=True))
    assert px4_parameters(model) == {"MPC_THR_HOVER": 0.535}


def test_ros_parameters_are_doubles_named_as_the_node_names_them():
    found = ros_parameters(make_model(center_of_mass=[0, 1e-5]))
    expected = VALUES | {"mass": 1.5, "thrust_model_factor": 0, "center_of_mass": [0, 1e-5]}
    expected |= {"thrust_range": [0.3, 0.8], "rotor_axes": [0, 0, -1] * 4}
    expected["rotor_positions"] = [entry for rotor in ROTORS for entry in rotor.position]
    expected["rotor_spins"] = [-1, 1, -1, 1]
    assert found == {f"model.{name}": value for name, value in expected.items()}
    assert [type(value) for value in found["model.center_of_mass"]] == [float, float]


@pytest.mark.parametrize("format_name", FORMATS)
def test_an_flu_vehicle_file_gives_the_same_export(format_name):
    model = make_model()
    rotors = tuple(replace(rotor, position=tuple(FLU * rotor.position)) for rotor in ROTORS)
    flu = replace(model, vehicle=replace(model.vehicle, frame="flu", rotors=rotors))
    assert export_model(flu, format_name) == export_model(model, format_name)


@pytest.mark.parametrize("format_name", SIMULATORS)
def test_a_refusal_names_every_unusable_value(format_name):
    with pytest.raises(ResultError, match="motor_lag is uncertain, inertia_yy is uncertain. Fly"):
        export_model(make_model(uncertain=["motor_lag", "inertia_yy"]), format_name)


@pytest.mark.parametrize("format_name", FORMATS)
@pytest.mark.parametrize("name", VALUES | UNEQUAL_MOTORS)
def test_an_unusable_value_never_reaches_a_file(format_name, name):
    def outcome(scale):
        value = (scale * np.array((VALUES | UNEQUAL_MOTORS)[name])).tolist()
        model = make_model(uncertain=[name], **UNEQUAL_MOTORS | {name: value})
        try:
            return export_model(model, format_name).text
        except ResultError as error:
            assert name in str(error)
            return None

    assert outcome(1.0) == outcome(1.3)


def test_parameter_files_leave_out_and_name_what_is_unusable():
    model = make_model(uncertain=["torque_coefficient"])
    assert "CA_ROTOR0_KM" not in px4_parameters(model)
    assert "model.torque_coefficient" not in ros_parameters(model)
    for format_name in ("px4", "ros"):
        assert "torque_coefficient is uncertain" in export_model(model, format_name).text
        with pytest.raises(ResultError, match="hover_command is uncertain"):
            export_model(make_model(uncertain=VALUES), format_name)


def test_six_rotors_go_only_where_they_work():
    model = make_model((*ROTORS, Rotor((0, 0.3, 0), "cw"), Rotor((0, -0.3, 0), "ccw")))
    assert export_model(model, "gazebo").text.count("<plugin") == 6
    assert px4_parameters(model)["CA_ROTOR_COUNT"] == 6
    for format_name in ("rotorpy", "l2f", "agilicious"):
        with pytest.raises(ResultError, match="four rotors"):
            export_model(model, format_name)


@pytest.mark.parametrize("curve", [[0, 8, 0], [0.5, -3, 14]])
def test_the_stated_refit_error_is_the_real_one(curve):
    export, module = export_model(make_model(thrust_curve=curve), "rotorpy"), {}
    exec(export.text, module)
    file, signals = module["quad_params"], np.linspace(0.3, 0.8, 501)
    speeds = np.interp(signals, [0, 1], [file["rotor_speed_min"], file["rotor_speed_max"]])
    thrusts = np.polyval(curve[::-1], signals)
    error = np.abs(file["k_eta"] * speeds**2 - thrusts).max() / thrusts.mean()
    stated = float(re.search(r"largest error is (\S+)%", " ".join(export.notes))[1])
    assert stated == pytest.approx(100 * error, rel=0.01)
    assert file["rotor_speed_min"] >= 0


def test_gazebo_gets_the_rotor_drag_that_rotorpy_gets():
    model, module = with_yaw_damping(make_model(), 0.3), {}
    exec(export_model(model, "rotorpy").text, module)
    export = export_model(model, "gazebo")
    found = numbers(ElementTree.fromstring(export.text), "model/plugin/rotorDragCoefficient")
    assert found[0] == module["quad_params"]["k_d"] > 0
    assert "which was not measured" in " ".join(export.notes)


@pytest.mark.parametrize(
    ("format_name", "damping_1_s"),
    [("l2f", 0.3), ("agilicious", 0.3), ("rotorpy", -0.3), ("rotorpy", 9.0), ("gazebo", 9.0)],
)
def test_yaw_damping_that_a_file_cannot_carry_is_left_out_with_its_error(format_name, damping_1_s):
    damped = export_model(with_yaw_damping(make_model(), damping_1_s), format_name)
    assert f"off by {abs(damping_1_s):g} rad/s^2 for each rad/s" in " ".join(damped.notes)
    drags = re.findall(r'(?:"k_d": |<rotorDragCoefficient>)([^,<]+)', damped.text)
    assert all(float(drag) == 0 for drag in drags)
    assert bool(drags) == (format_name in ("rotorpy", "gazebo"))


def test_choices_and_losses_are_stated():
    model = replace(make_model(**UNEQUAL_MOTORS), details={})
    notes = " ".join(export_model(model, "rotorpy").notes)
    for words in ("was picked", "no dead time", "no flown range", "off by up to 11.1%"):
        assert words in notes
    assert "was picked" not in " ".join(export_model(model, "rotorpy", 900.0).notes)


@pytest.mark.parametrize(
    ("format_name", "speed"), [("urdf", None), ("gazebo", 0.0), ("gazebo", float("nan"))]
)
def test_bad_options_are_refused(format_name, speed):
    with pytest.raises(QuadSysidError, match="unknown format|not plausible"):
        export_model(make_model(), format_name, speed)
