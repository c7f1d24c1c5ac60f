import json
import shutil
import signal
import subprocess
import time
from importlib.util import find_spec
from pathlib import Path

import pytest
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import InertiaStamped
from px4_msgs.msg import SensorCombined
from std_msgs.msg import String
from std_srvs.srv import Trigger

from quad_sysid.files.result_file import load_result
from quad_sysid.nodes.processes import isolate, running
from quad_sysid.nodes.runtime import LATCHED_QOS
from quad_sysid.simulation.body import X500

VEHICLE = str(Path(__file__).parents[2] / "config" / "x500.yaml")
CHECKED = ("motor_time_constant", "hover_command", "inertia_xx", "inertia_yy", "yaw_ratio")


@pytest.fixture(scope="module", autouse=True)
def context():
    isolate()
    rclpy.init()
    yield
    rclpy.shutdown()


@pytest.fixture
def probe():
    node = rclpy.create_node("probe")
    yield node
    node.destroy_node()


def wait_for(node, kind, topic, accept=lambda _: True, qos=LATCHED_QOS, action=lambda: None):
    received = []
    subscription = node.create_subscription(kind, topic, received.append, qos)
    deadline_s = time.monotonic() + 90
    while not (received and accept(received[-1])):
        assert time.monotonic() < deadline_s, f"the last on {topic} was {received[-1:]}"
        action()
        rclpy.spin_once(node, timeout_sec=0.05)
    node.destroy_subscription(subscription)
    return received[-1]


def call(node, service):
    client = node.create_client(Trigger, service)
    assert client.wait_for_service(30)
    future = client.call_async(Trigger.Request())
    rclpy.spin_until_future_complete(node, future, timeout_sec=30)
    return future.result()


def complete(message):
    parameters = json.loads(message.data)["parameters"]
    return all(parameters[name]["status"] == "identified" for name in CHECKED)


def assert_near_truth(message):
    parameters = json.loads(message.data)["parameters"]
    for name in CHECKED:
        assert parameters[name]["value"] == pytest.approx(X500.truth()[name], rel=0.05), name


def test_the_simulated_vehicle_is_identified_saved_and_forgotten(probe, tmp_path):
    saved = tmp_path / "model.json"
    with running("identification_node", vehicle=VEHICLE, save_path=str(saved)) as node:
        with running("simulator_node", rate=2.0) as simulator:
            wait_for(probe, String, "/quad_sysid/model", complete)
        # The simulator is gone, so these subscribers are late.
        assert_near_truth(wait_for(probe, String, "/quad_sysid/model"))
        inertia = wait_for(probe, InertiaStamped, "/quad_sysid/inertia").inertia
        assert inertia.ixx == pytest.approx(X500.truth()["inertia_xx"], rel=0.05)
        assert call(probe, "/quad_sysid/save").success
        assert load_result(saved).parameters["inertia_xx"].usable
        assert call(probe, "/quad_sysid/reset").success
        wait_for(probe, String, "/quad_sysid/model", lambda message: not complete(message))
        assert not call(probe, "/quad_sysid/save").success
    assert (node.returncode, simulator.returncode) == (0, 0)


def test_a_replay_is_identified_in_a_namespace_without_angular_velocity(probe, sample_ulog):
    with (
        running("identification_node", vehicle=VEHICLE, px4_namespace="px4_1") as node,
        running("replay_node", log=str(sample_ulog), rate=2.0, px4_namespace="/px4_1") as replay,
    ):
        assert_near_truth(wait_for(probe, String, "/quad_sysid/model", complete))
    assert (node.returncode, replay.returncode) == (0, 0)


def test_missing_motor_commands_are_reported_with_the_firmware_lines(probe):
    imu = probe.create_publisher(SensorCombined, "/fmu/out/sensor_combined", 10)
    with running("identification_node", vehicle=VEHICLE):
        report = wait_for(
            probe,
            DiagnosticArray,
            "/diagnostics",
            lambda message: "dds_topics.yaml" in message.status[0].message,
            qos=10,
            action=lambda: imu.publish(SensorCombined()),
        )
    assert "type: px4_msgs::msg::ActuatorMotors" in report.status[0].message


def test_a_bad_vehicle_file_ends_the_node_with_one_error(tmp_path):
    with (
        (tmp_path / "log").open("w") as log,
        running("identification_node", log, vehicle="no.yaml") as node,
    ):
        assert node.wait(60) == 1
    assert (tmp_path / "log").read_text().startswith("error: no.yaml: No such file")


@pytest.mark.skipif(not (find_spec("launch_ros") and shutil.which("ros2")), reason="no ros2 launch")
@pytest.mark.parametrize("name", ["identify", "replay"])
def test_launch_file(probe, sample_ulog, name):
    command = ["ros2", "launch", "quad_sysid", f"{name}.launch.py", f"vehicle:={VEHICLE}"]
    settings = Path(VEHICLE).with_name("identification.yaml")
    live = ["px4_namespace:=uav", f"params_file:={settings}"]
    command += live if name == "identify" else [f"log:={sample_ulog}", "rate:=2"]
    launch = subprocess.Popen([*command, "--noninteractive"], stdout=subprocess.PIPE, text=True)
    try:
        with running("simulator_node", rate=2.0, px4_namespace="uav"):
            assert_near_truth(wait_for(probe, String, "/quad_sysid/model", complete))
    finally:
        launch.send_signal(signal.SIGINT)
        output = launch.communicate(timeout=30)[0]
    assert "process has finished cleanly" in output
    assert "process has died" not in output
