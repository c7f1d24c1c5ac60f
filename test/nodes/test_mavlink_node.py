from contextlib import ExitStack

import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from mavlink_support import WIRINGS, Serial, Tcp, Udp, serving
from node_support import (
    VEHICLE,
    assert_near_truth,
    wait_for,
    wait_for_result,
    wait_for_status,
    whole,
)

from quad_sysid.nodes.processes import running
from quad_sysid.simulation.mavlink_vehicle import DEFAULT_INTERVALS_US


@pytest.mark.parametrize("kind", [Udp, Serial])
def test_the_mass_alone_gives_a_model_and_the_rates_are_put_back(probe, kind):
    with serving(link := kind()) as vehicle:
        with running("identification_node", mavlink=link.url, mass=2.064) as node:
            result = wait_for_result(probe, whole)
        assert vehicle.intervals_us == DEFAULT_INTERVALS_US
    assert_near_truth(result)
    assert (node.returncode, result["warnings"]) == (0, [])


@pytest.mark.parametrize("first", range(0, len(WIRINGS), 5))
def test_each_wiring_gives_a_model_or_the_true_cause(probe, first):
    with ExitStack() as stack:
        vehicles = {}
        for index, board in enumerate(WIRINGS[first : first + 5]):
            link, name = Udp(), f"/wiring{index}"
            vehicles[name] = board, stack.enter_context(serving(link, board=board))
            stack.enter_context(
                running("identification_node", None, name, mavlink=link.url, mass=2.064)
            )
        for name, (board, vehicle) in vehicles.items():
            if board.motor_port > 1:
                cause = "No MAVLink stream carries the motors (DroneCAN)"
                topic = f"{name}/quad_sysid/input"
                wait_for(probe, DiagnosticStatus, topic, lambda m, c=cause: c in m.message, 1)
            else:
                assert_near_truth(wait_for_result(probe, whole, f"{name}/quad_sysid"))
            assert not vehicle.inputs  # without the excitation, nothing that moves it was sent


def test_it_reconnects_and_a_dead_link_is_named_once_while_the_model_stands(probe, tmp_path):
    link, log = Tcp(), tmp_path / "log"
    with (
        log.open("w") as output,
        running("identification_node", output, mavlink=link.url, vehicle=VEHICLE),
    ):
        with serving(link):
            first = wait_for_result(probe, whole)
            link.hang_up()
            wait_for_result(probe, lambda r: r["newest_data_at_s"] > first["newest_data_at_s"] + 3)
        for _ in range(3):
            wait_for_status(probe, f"Nothing is heard from a PX4 on {link.url}")
        assert whole(result := wait_for_result(probe))
    assert_near_truth(result)
    assert log.read_text().count("Nothing is heard") == 1


def test_another_output_range_starts_the_model_anew(probe):
    with (
        serving(link := Udp()) as vehicle,
        running("identification_node", mavlink=link.url, mass=2.064),
    ):
        wait_for_result(probe, whole)
        vehicle.set_parameter("PWM_MAIN_MIN1", 1000)
        wait_for_result(probe, lambda result: not whole(result))


def test_a_missing_pymavlink_ends_the_node_with_one_error(tmp_path, monkeypatch):
    (tmp_path / "pymavlink.py").write_text("raise ImportError")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    settings = {"mavlink": "udpin:127.0.0.1:1", "mass": 2.0}
    with (
        (tmp_path / "log").open("w") as log,
        running("identification_node", log, **settings) as node,
    ):
        assert node.wait(60) == 1
    assert (
        tmp_path / "log"
    ).read_text() == "error: MAVLink needs pymavlink: pip install pymavlink pyserial.\n"
