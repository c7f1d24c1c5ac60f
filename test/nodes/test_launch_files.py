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
    complete,
    get_parameter,
    wait_for,
    wait_for_result,
    wait_for_status,
)
from px4_msgs.msg import ActuatorMotors

from quad_sysid.nodes.processes import running
from quad_sysid.simulation.body import X500

pytestmark = pytest.mark.skipif(
    not (find_spec("launch_ros") and shutil.which("ros2")), reason="no ros2 launch"
)


@contextmanager
def launched(name, **arguments):
    command = ["ros2", "launch", "quad_sysid", f"{name}.launch.py"]
    command += [f"{key}:={value}" for key, value in arguments.items()]
    launch = subprocess.Popen([*command, "--noninteractive"], stdout=subprocess.PIPE, text=True)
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
        assert_near_truth(wait_for_result(probe, complete))
        wait_for_status(probe, "Waiting for /absent")


def test_replay(probe, sample_ulog):
    with launched("replay", vehicle=VEHICLE, log=sample_ulog, rate=3):
        assert_near_truth(wait_for_result(probe, complete))


def test_demo(probe):
    with launched("demo", rate=3):
        wait_for(probe, ActuatorMotors, "/mpc/actuator_motors", qos=1)
        inertia = get_parameter(probe, "/mpc", "model.inertia_xx")
        assert inertia == pytest.approx(X500.truth()["inertia_xx"], rel=0.05)
