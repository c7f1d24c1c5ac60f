import json
import shlex

import pytest
from cli.cli_support import run

from quad_sysid.cli.descriptions import HELP
from quad_sysid.cli.main import build_parser
from quad_sysid.files.result_file import load_result
from quad_sysid.physics.thrust_curve import ThrustCurve
from quad_sysid.simulation.body import X500
from quad_sysid.verdict import thrust_at_hover


def test_identify_opens_with_the_verdict_and_a_step_that_works(
    capsys, sample_ulog, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    saved = tmp_path / "my model.json"
    out = run(capsys, "identify", sample_ulog, "--mass", "2.064", "--json", saved)[1]
    verdict, step = out.splitlines()[:2]
    assert verdict.startswith("The model is whole: a controller may use every value but drag")
    assert "slope at hover" in out and '"As delivered" takes' in out
    assert run(capsys, *shlex.split(step.partition("quad-sysid ")[2]))[0] == 0
    assert "model.inertia_xx" in (tmp_path / "model.yaml").read_text()
    (thrust_n, thrust_std_n), (slope_n, slope_std_n) = thrust_at_hover(load_result(saved)).values()
    true = ThrustCurve(*X500.thrust_curve_n)
    assert abs(thrust_n - true.thrust_n(X500.hover_signal)) < 2 * thrust_std_n < 0.05 * thrust_n
    assert abs(slope_n - true.slope_n(X500.hover_signal)) < 2 * slope_std_n < 0.3 * slope_n


def test_slow_commands_come_before_any_advice_to_fly(capsys, flights):
    out = run(capsys, "identify", flights / "px4" / "octo_v1.14.ulg", "--mass", "5")[1]
    verdict, step = out.splitlines()[:2]
    assert "hover_command. It lacks motor_lag" in verdict and "SDLOG_PROFILE" in step


def test_a_crazyflies_user_is_led_from_identify_through_init_to_a_model(capsys, flights, tmp_path):
    log, vehicle = flights / "crazyflie" / "log10", tmp_path / "vehicle.yaml"
    assert "give `init` its log" in run(capsys, "identify", log, "--mass", "0.027")[2]
    assert run(capsys, "init", log, "--mass", "0.027", "--output", vehicle)[0] == 0
    assert run(capsys, "identify", log, "--vehicle", vehicle)[0] == 0


@pytest.mark.parametrize("command", HELP)
def test_each_help_has_an_example_that_parses(capsys, command):
    with pytest.raises(SystemExit):
        build_parser().parse_args([command, "--help"])
    example = capsys.readouterr().out.partition("example:\n  quad-sysid ")[2]
    assert build_parser().parse_args(shlex.split(example)).command == command


def test_a_noisy_gyro_gets_a_caution_and_condemns_only_a_wrong_model(capsys, flights, tmp_path):
    folder, saved = flights / "sitl" / "hexa_default_logging", tmp_path / "model.json"
    out = run(capsys, "identify", folder / "flight.ulg", "--mass", "2.4", "--json", saved)[1]
    assert "quad-sysid validate" in out.splitlines()[1] and "predicts roll and pitch poorly" in out
    out = run(capsys, "validate", saved, folder / "rate_steps.ulg")[1]
    assert "holds in roll, pitch, yaw" in out and "says nothing of thrust" in out
    result = json.loads(saved.read_text())
    result["parameters"]["yaw_ratio"]["value"] /= 2
    result["parameters"]["torque_coefficient"]["value"] *= 2
    saved.write_text(json.dumps(result))
    assert "not predict yaw" in run(capsys, "validate", saved, folder / "rate_steps.ulg")[1]


def test_a_climb_does_not_condemn_a_vehicle_with_much_heave_damping(capsys, flights, tmp_path):
    log, saved = flights / "sitl" / "default_sticks" / "flight.ulg", tmp_path / "model.json"
    run(capsys, "identify", log, "--vehicle", log.with_name("vehicle.yaml"), "--json", saved)
    assert json.loads(saved.read_text())["delivered_validation"]["thrust"]["r2"] > 0.65
    assert "holds in thrust, roll, pitch, yaw" in run(capsys, "validate", saved, log)[1]


def test_a_flight_is_not_blamed_for_what_the_model_lacks(capsys, sample_ulog, tmp_path):
    saved = tmp_path / "model.json"
    run(capsys, "identify", sample_ulog, "--mass", "2.064", "--json", saved)
    result = json.loads(saved.read_text())
    result["parameters"]["inertia_xx"]["status"] = "uncertain"
    saved.write_text(json.dumps(result))
    out = run(capsys, "validate", saved, sample_ulog)[1]
    assert "no usable values for roll" in out and "says nothing" not in out
