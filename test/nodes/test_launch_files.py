import re
import shutil
import signal
import subprocess
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

import pytest
from node_support import (
    VEHICLE,
    assert_near_truth,
    get_parameter,
    wait_for,
    wait_for_result,
    wait_for_status,
    whole,
)
from px4_msgs.msg import ActuatorMotors

from quad_sysid.nodes.processes import running
from quad_sysid.simulation.body import X500

pytestmark = pytest.mark.skipif(
    not (find_spec("launch_ros") and shutil.which("ros2")), reason="no ros2 launch"
)


def command(name, arguments):
    start = ["ros2", "launch", "--noninteractive", "quad_sysid", f"{name}.launch.py"]
    return start + [f"{key}:={value}" for key, value in arguments.items()]


@contextmanager
def launched(name, **arguments):
    launch = subprocess.Popen(command(name, arguments), stdout=subprocess.PIPE, text=True)
    try:
        yield
    finally:
        launch.send_signal(signal.SIGINT)
        output = launch.communicate(timeout=30)[0]
    assert "process has finished cleanly" in output
    assert "process has died" not in output


def test_identify(probe):
    settings = Path(VEHICLE).with_name("identification.yaml")
    arguments = {"px4_namespace": "uav", "params_file": settings, "target_node": "/absent"}
    with (
        launched("identify", vehicle=VEHICLE, **arguments),
        running("simulator_node", rate=3.0, px4_namespace="uav"),
    ):
        assert_near_truth(wait_for_result(probe, whole))
        wait_for_status(probe, "Waiting for /absent")


def test_arguments_reach_the_nodes_and_the_parameter_file_may_name_the_vehicle(
    probe, tmp_path, monkeypatch
):
    monkeypatch.setenv("HOME", str(tmp_path))
    shutil.copy(VEHICLE, tmp_path / "vehicle.yaml")
    (tmp_path / "node.yaml").write_text("/**: {ros__parameters: {vehicle: ~/vehicle.yaml}}")
    arguments = {"method": "paper", "mass": 3, "use_sim_time": True, "px4_namespace": "uav"}
    with launched(
        "identify", params_file="~/node.yaml", namespace="a", excite=True, strength=0.5, **arguments
    ):
        assert {
            name: get_parameter(probe, "/a/quad_sysid", name) for name in arguments
        } == arguments
        assert get_parameter(probe, "/a/quad_sysid_excitation", "px4_namespace") == "uav"
        assert get_parameter(probe, "/a/quad_sysid_excitation", "strength") == 0.5


def test_a_misspelt_argument_is_named():
    arguments = {"strenght": 0.5, "params_file": "absent.yaml"}
    output = subprocess.run(command("identify", arguments), capture_output=True, timeout=60).stdout
    assert b"strenght has no effect. Did you mean strength?" in output


def test_a_replay_ends_by_itself_with_its_result(sample_ulog):
    arguments = {"vehicle": VEHICLE, "log": sample_ulog, "rate": 3}
    output = subprocess.check_output(command("replay", arguments), text=True, timeout=90)
    assert re.search(r"The final model:.*inertia_xx +0\.02[34]", output, re.DOTALL)
    assert "rebuild" not in output and "process has died" not in output


def test_demo(probe):
    pytest.importorskip("casadi")
    with launched("demo", rate=3):
        wait_for(probe, ActuatorMotors, "/mpc/actuator_motors", qos=1)
        inertia = get_parameter(probe, "/mpc", "model.inertia_xx")
        assert inertia == pytest.approx(X500.truth()["inertia_xx"], rel=0.05)
