from dataclasses import replace

import numpy as np
import pytest
from cli.cli_support import ROOT, run
from logs.log_builders import PARAMETERS, saved, ulog_pieces

from quad_sysid.errors import VehicleError
from quad_sysid.files.frames import FRAMES
from quad_sysid.files.vehicle_file import load_vehicle
from quad_sysid.simulation.body import X500

QUAD = ("init", "--frame", "quad_x", "--arm", 0.25)


def written(capsys, folder, *arguments):
    status, out, _ = run(capsys, "init", *arguments)
    assert status == 0
    return saved(folder, out.encode(), "vehicle.yaml")


@pytest.mark.parametrize("frame", FRAMES)
def test_every_frame_has_its_arm_and_alternating_spins(capsys, tmp_path, frame):
    vehicle = load_vehicle(written(capsys, tmp_path, "--frame", frame, "--arm", 0.3, "--mass", 2))
    x, y, _ = vehicle.positions_frd_m.T
    assert np.hypot(x, y) == pytest.approx(0.3, abs=1e-4)
    assert np.abs(np.diff(vehicle.spins[np.argsort(np.arctan2(y, x))])).min() == 2


@pytest.mark.parametrize(
    ("frame", "arm_m", "config"), [("quad_x", 0.246, "x500"), ("crazyflie", 0.046, "crazyflie")]
)
def test_frames_match_the_shipped_vehicles(capsys, tmp_path, frame, arm_m, config):
    known = load_vehicle(ROOT / "config" / f"{config}.yaml")
    path = written(capsys, tmp_path, "--frame", frame, "--arm", arm_m)
    with pytest.raises(VehicleError, match="no mass is given"):
        load_vehicle(path)
    vehicle = load_vehicle(path, known.mass)
    assert vehicle.positions_frd_m == pytest.approx(known.positions_frd_m, abs=2e-4)
    assert (vehicle.spins == known.spins).all()


def test_a_ulog_without_a_flight_gives_its_vehicle_and_its_name_stays_text(capsys, tmp_path):
    tilted = PARAMETERS | {"THR_MDL_FAC": 0.3, "CA_ROTOR0_AX": 0.1}
    log = saved(tmp_path, ulog_pieces({}, tilted), "a\nmass: 9\u2028frame: flu\r.ulg")
    first, *others = X500.vehicle.rotors
    rotors = (replace(first, axis=(0.1, 0, -1)), *others)
    expected = replace(X500.vehicle, rotors=rotors, thrust_model_factor=0.3)
    assert load_vehicle(written(capsys, tmp_path, log, "--mass", 2.064)) == expected


def test_placeholder_positions_stay_marked(capsys, tmp_path):
    log = saved(tmp_path, ulog_pieces({}, {"SYS_AUTOSTART": 4001}))
    path = written(capsys, tmp_path, log)
    assert load_vehicle(path, 1.0).placeholder_geometry and "Measure yours" in path.read_text()


def test_only_force_replaces_a_file_and_never_the_log(capsys, tmp_path):
    target, log = saved(tmp_path, b"mine", "vehicle.yaml"), saved(tmp_path, ulog_pieces({}))
    status, _, error = run(capsys, *QUAD, "--output", target)
    assert status == 1 and "--force" in error and target.read_text() == "mine"
    assert run(capsys, *QUAD, "--output", target, "--force")[0] == 0
    assert len(load_vehicle(target, 1.0).rotors) == 4
    assert "this is an input" in run(capsys, "init", log, "--output", log, "--force")[2]


def test_bad_input_is_named(capsys, tmp_path):
    for arguments, cause in (
        (["--frame", "quad_x", "--arm", 250], "millimetres"),
        ([*QUAD[1:], "--mass", 1500], "grams"),
        ([saved(tmp_path, ulog_pieces({}, {}))], "Use --frame and --arm"),
        ([saved(tmp_path, b"\xbc", "log00")], "not a ULog"),
        ([tmp_path], "Check the path to the ULog"),
    ):
        status, out, error = run(capsys, "init", *arguments)
        assert (status, out) == (1, "") and cause in error


@pytest.mark.parametrize(
    "arguments", ["", "--frame quad_x", "a.ulg --arm 1", "--frame quad_x --arm -1"]
)
def test_wrong_usage_exits_2(capsys, arguments):
    with pytest.raises(SystemExit, match="2"):
        run(capsys, "init", *arguments.split())
