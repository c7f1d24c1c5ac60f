"""The nodes that may command a vehicle, against the simulated one."""

import json
import re
import signal
import subprocess
import sys
import time
import urllib.request

import pytest
from node_support import VEHICLE, again_if_held_up, call, spin_until, wait_for
from px4_msgs.msg import OffboardControlMode, VehicleStatus
from rclpy.qos import qos_profile_sensor_data

from quad_sysid.nodes.processes import running
from quad_sysid.px4 import modes

EXCITATION = "/quad_sysid_excitation"


def wait_for_mode(probe, mode, action=lambda: None):
    topic = "/fmu/out/vehicle_status"
    return wait_for(
        probe,
        VehicleStatus,
        topic,
        lambda status: status.nav_state == mode,
        qos_profile_sensor_data,
        action,
    )


def start(probe, node, mode=modes.HOLD):
    """Again, if a busy computer makes a guard stop it before the switch."""

    def ask():
        time.sleep(0.2)
        call(probe, f"{node}/start")

    wait_for_mode(probe, mode)
    wait_for_mode(probe, modes.OFFBOARD, ask)


def test_the_demo_excites_its_vehicle_until_the_model_is_whole():
    command = [sys.executable, "-m", "quad_sysid.nodes.playback.demo", "--excite"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        printed = ""
        for line in demo.stdout:
            printed += line
            if "Excitation: Started" in line:
                url = re.search(r"http://127.0.0.1:\d+/", printed)[0]
                opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
                state = json.load(opener.open(f"{url}state", timeout=30))
    assert demo.returncode == 0 and "The model is whole." in printed
    assert state["link_ok"] and "Hz of sensor_combined" in state["link"]


def test_it_is_silent_until_started_and_stop_interrupt_and_death_each_let_go(probe):
    beats = []
    probe.create_subscription(OffboardControlMode, "/fmu/in/offboard_control_mode", beats.append, 9)
    with running("excitation_node", duration=20) as node:
        assert "missing" in call(probe, f"{EXCITATION}/start").message
        with running("simulator_node", hold=True):
            wait_for_mode(probe, modes.HOLD)
            assert not beats
            start(probe, EXCITATION)
            assert call(probe, f"{EXCITATION}/stop").success
            start(probe, EXCITATION)
            node.send_signal(signal.SIGINT)
            assert node.wait(20) == 0 and not wait_for_mode(probe, modes.HOLD).failsafe
            with running("excitation_node", duration=20) as second:
                start(probe, EXCITATION)
                second.kill()
                assert wait_for_mode(probe, modes.POSITION).failsafe


def test_it_refuses_while_the_identification_is_not_heard(probe):
    with running("excitation_node"), running("simulator_node", hold=True):
        wait_for_mode(probe, modes.HOLD)
        answer = call(probe, f"{EXCITATION}/start")
    assert not answer.success and "identification node quad_sysid is not heard" in answer.message


@again_if_held_up
@pytest.mark.parametrize("level", ["motors", "rates"])
def test_the_mpc_takes_the_vehicle_only_with_a_model_and_hands_it_back(
    probe, tmp_path, sample_result, level
):
    pytest.importorskip("casadi")
    result, seed = json.loads(sample_result.read_text()), tmp_path / "seed.json"
    lags = {"value": [0.085, 0.085, 0.25], "std": [0.004, 0.004, 0.01]}  # the sample has no gains
    result["parameters"]["rate_lag"] = result["parameters"]["motor_lag"] | lags
    seed.write_text(json.dumps(result))
    with (
        (tmp_path / "log").open("w") as log,
        running("mpc_node", log, vehicle=VEHICLE, offboard=True, level=level) as mpc,
    ):
        assert "Identify the vehicle first" in call(probe, "/mpc/start").message
        seeded = {"vehicle": VEHICLE, "initial_result": str(seed), "target_node": "/mpc"}
        with (
            running("identification_node", **seeded),
            running("simulator_node", hold=True, gnss=False, rate=0.5),
        ):
            start(probe, "/mpc", modes.POSITION)
            spin_until(probe, lambda: re.search("lap|Stopped", (tmp_path / "log").read_text()))
            assert "Stopped" not in (flown := (tmp_path / "log").read_text()), flown
            mpc.send_signal(signal.SIGHUP)
            assert mpc.wait(20) == 0 and not wait_for_mode(probe, modes.POSITION).failsafe
    assert int(re.findall(r"last lap: (\d+) mm", flown)[0]) < 100


@pytest.mark.parametrize("name", ["simulator_node", "replay_node"])
def test_made_up_data_is_kept_from_a_real_vehicles_topics(probe, tmp_path, sample_ulog, name):
    probe.create_publisher(VehicleStatus, "/fmu/out/vehicle_status", 1)
    with (tmp_path / "log").open("w") as log, running(name, log, log=str(sample_ulog)) as node:
        assert node.wait(60) == 1
    assert "error: a vehicle is publishing on /fmu/out/" in (tmp_path / "log").read_text()
