import json

import pytest
from cli.cli_support import VEHICLE, run
from logs.log_builders import flown_topics

from quad_sysid.simulation.body import X500
from quad_sysid.simulation.simulator import Simulator
from quad_sysid.simulation.writers import ulog_bytes


def test_identify_validate_inspect_and_export(capsys, sample_ulog, tmp_path):
    result = tmp_path / "model.json"
    status, out, _ = run(capsys, "identify", sample_ulog, "--vehicle", VEHICLE, "--json", result)
    assert status == 0 and "inertia_xx" in out and "identified" in out
    assert "Holding the last rate" in run(capsys, "validate", result, sample_ulog)[1]
    assert "will do for all axes" in run(capsys, "inspect", sample_ulog)[1]
    assert "MPC_THR_HOVER" in run(capsys, "export", result, "--format", "px4")[1]


def test_a_simulated_bag_and_ulog_give_the_truth(capsys, sample_ulog, tmp_path, monkeypatch):
    topics = flown_topics()
    monkeypatch.setattr(Simulator, "record", lambda *_: topics)  # sample_ulog flew the whole plan
    assert run(capsys, "simulate", tmp_path / "bag")[0] == 0
    assert "exists already" in run(capsys, "simulate", tmp_path / "bag")[2]
    bare_file = next((tmp_path / "bag").glob("*.mcap"))
    for source in ([sample_ulog, "--mass", 2.064], [bare_file, "--vehicle", VEHICLE]):
        parameters = json.loads(run(capsys, "identify", *source, "--json", "-")[1])["parameters"]
        for name in ("motor_time_constant", "inertia_xx", "yaw_ratio"):
            assert parameters[name]["value"] == pytest.approx(X500.truth()[name], rel=0.03)


def test_bad_input_gives_one_error_and_exit_1(capsys, sample_ulog, tmp_path):
    grounded, bad_vehicle = tmp_path / "ground.ulg", tmp_path / "bad.yaml"
    grounded.write_bytes(ulog_bytes(Simulator().record(1.6), X500.vehicle))
    bad_vehicle.write_text("mas: 2")
    hexa = tmp_path / "hexa.yaml"
    run(capsys, "init", "--frame", "hexa_x", "--arm", 0.3, "--mass", 2, "--output", hexa)
    for arguments, cause in (
        ([tmp_path / "absent.ulg", "--mass", 2], "absent.ulg: No such file"),
        ([sample_ulog, "--vehicle", bad_vehicle], "Did you mean 'mass'"),
        ([grounded, "--vehicle", VEHICLE], "ground.ulg: no flight"),
        ([sample_ulog, "--vehicle", hexa], "drives 4 motors but the vehicle has 6 rotors"),
        ([sample_ulog, "--mass", 2064], "looks like grams"),
        ([sample_ulog, "--mass", 2, "--json", sample_ulog], "this is an input"),
    ):
        status, _, error = run(capsys, "identify", *arguments)
        assert (status, error.count("\n")) == (1, 1) and cause in error


@pytest.mark.parametrize(("method", "figure_count"), [("default", 5), ("paper", 3)])
def test_the_report_stands_alone_and_keeps_file_names_as_text(
    capsys, tmp_path, method, figure_count
):
    pytest.importorskip("matplotlib")
    topics = dict(flown_topics())
    topics["actuator_motors"] = {name: v[::10] for name, v in topics["actuator_motors"].items()}
    log, report = tmp_path / "<script>.ulg", tmp_path / "fit.html"
    log.write_bytes(ulog_bytes(topics, X500.vehicle))
    assert run(capsys, "identify", log, "--mass", 2, "--method", method, "--report", report)[0] == 0
    page = report.read_text()
    assert "&lt;script&gt;.ulg" in page and "<script>" not in page
    assert page.count("src=") == page.count('src="data:image/png') == figure_count
