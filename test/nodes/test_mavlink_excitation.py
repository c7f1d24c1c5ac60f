"""Both nodes on one MAVLink link, as processes, with no px4_msgs."""

import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import pytest
from mavlink_support import Serial, Udp, commanded
from node_support import (
    again_if_held_up,
    assert_near_truth,
    call,
    spin_until,
    wait_for,
    wait_for_result,
    whole,
)
from std_msgs.msg import Float32MultiArray, String

from quad_sysid.mavlink.session import GUARD_INTERVALS_US
from quad_sysid.nodes.processes import running
from quad_sysid.px4 import modes
from quad_sysid.simulation.mavlink_vehicle import DEFAULT_INTERVALS_US

EXCITATION = "/quad_sysid_excitation"


@pytest.fixture(autouse=True)
def no_px4_msgs(tmp_path, monkeypatch):
    (tmp_path / "px4_msgs.py").write_text("raise ImportError")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")


@contextmanager
def both_nodes(link, log=None):
    settings = {"mavlink": link.url, "mass": 2.064, "share_link": True, "announce": True}
    with (
        running("identification_node", log, **settings) as identification,
        running("excitation_node", log, mavlink=link.url) as excitation,
    ):
        yield identification, excitation


def start(probe, flying):
    """Again, if a busy computer makes a guard stop it before the switch."""
    answers = [call(probe, f"{EXCITATION}/start")]

    def ask():
        time.sleep(0.2)
        answers.append(call(probe, f"{EXCITATION}/start"))

    spin_until(probe, lambda: flying.mode == modes.OFFBOARD, lambda: answers[-1].message, ask)
    return [answer.message for answer in answers if answer.success][-1]


def wait_for_stop(probe):
    return wait_for(probe, String, f"{EXCITATION}/status", lambda m: "Stopped" in m.data).data


@again_if_held_up
def test_one_serial_port_gives_a_model_and_the_pilot_hears_of_it(probe, tmp_path):
    with (
        commanded(link := Serial(), gnss=False) as (px4, flying),
        (tmp_path / "log").open("w") as log,
    ):
        with both_nodes(link, log):
            assert "It will end in Position mode." in start(probe, flying)
            assert (outcome := wait_for_stop(probe)) == "Stopped. The model is whole.", outcome
            assert_near_truth(wait_for_result(probe, whole))
        assert (flying.mode, flying.failsafes) == (modes.POSITION, 0)
        assert px4.intervals_us == DEFAULT_INTERVALS_US
    texts = [message for message in px4.heard if message.get_type() == "STATUSTEXT"]
    assert [(m.text, m.get_srcSystem()) for m in texts] == [("SysID: the model is whole", 1)]
    shaking = (tmp_path / "log").read_text().rpartition("Started")[2].partition("Stopped")[0]
    assert "exciting itself" in shaking and "Next:" not in shaking


def test_the_released_topic_of_commands_has_one_for_each_motor(probe):
    with commanded(link := Udp()), both_nodes(link):
        newest = wait_for(probe, Float32MultiArray, "/quad_sysid/commands", qos=1)
        samples = wait_for(probe, Float32MultiArray, "/quad_sysid/command_samples", qos=1)
    rows, motors = (dimension.size for dimension in samples.layout.dim)
    assert len(newest.data) == motors == 4 and not newest.layout.dim
    assert len(samples.data) == rows * motors


def test_a_dropped_session_hands_back_and_puts_the_rates_back(probe):
    with commanded(link := Udp()) as (px4, flying), both_nodes(link) as nodes:
        start(probe, flying)
        for node in nodes:
            node.send_signal(signal.SIGHUP)
        assert [node.wait(20) for node in nodes] == [0, 0]
        assert (flying.mode, flying.failsafes) == (modes.HOLD, 0)
        assert px4.intervals_us == DEFAULT_INTERVALS_US


@again_if_held_up
def test_setpoints_outlast_a_frozen_identification_and_stop_with_a_frozen_excitation(probe):
    with commanded(link := Udp()) as (_, flying), both_nodes(link) as (identification, excitation):
        start(probe, flying)
        with ExitStack() as frozen:
            identification.send_signal(signal.SIGSTOP)
            frozen.callback(identification.send_signal, signal.SIGCONT)
            sent = flying.setpoints
            spin_until(probe, lambda: flying.setpoints > sent + 10 or flying.mode != modes.OFFBOARD)
        assert flying.mode == modes.OFFBOARD, wait_for_stop(probe)
        excitation.send_signal(signal.SIGSTOP)
        spin_until(probe, lambda: flying.failsafe)
        sent = flying.setpoints
        excitation.send_signal(signal.SIGCONT)
        spin_until(probe, lambda: flying.intended_mode == modes.POSITION)
        assert flying.setpoints <= sent + 1  # the freeze can fall between a check and its send


def test_an_unexpected_exception_hands_back(probe, tmp_path):
    program = (
        "from quad_sysid.nodes.piloting import excitation_node as node\n"
        "node.Excitation._adapt = lambda *_: 1 / 0\n"
        "node.main()"
    )
    with commanded(link := Udp()) as (px4, flying):
        px4.intervals_us |= GUARD_INTERVALS_US
        settings = ["--ros-args", "-p", f"mavlink:={link.url}", "-p", "duration:=10"]
        node = subprocess.Popen([sys.executable, "-c", program, *settings], stderr=subprocess.PIPE)
        try:
            spin_until(probe, lambda: call(probe, f"{EXCITATION}/start").success)
            assert b"ZeroDivisionError" in node.communicate(timeout=30)[1]
        finally:
            node.kill()
        assert (flying.intended_mode, flying.failsafes) == (modes.HOLD, 0)
        assert [m.param2 for m in px4.heard if getattr(m, "command", 0) == modes.SET_MODE] == [6, 4]
