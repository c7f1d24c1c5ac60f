"""Talking to nodes that run as real processes."""

import json
import time
from pathlib import Path

import pytest
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import GetParameters, SetParametersAtomically
from rclpy.parameter import Parameter, parameter_value_to_python
from std_msgs.msg import String
from std_srvs.srv import Trigger

from quad_sysid.nodes.runtime import LATCHED_QOS
from quad_sysid.simulation.body import X500

VEHICLE = str(Path(__file__).parents[2] / "config" / "x500.yaml")
RELEASED = Path(__file__).parents[1] / "released"
CHECKED = ("motor_time_constant", "hover_command", "inertia_xx", "inertia_yy", "yaw_ratio")
# The guards rightly end a flight when a busy computer holds a process up for a quarter of a second.
again_if_held_up = pytest.mark.flaky(reruns=2, only_rerun=r"Stopped\. .*(stale|fell behind)")


def spin_until(node, condition, describe=lambda: "", action=lambda: None):
    deadline_s = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline_s, f"timed out: {describe()}"
        action()
        rclpy.spin_once(node, timeout_sec=0.05)


def wait_for(node, kind, topic, accept=lambda _: True, qos=LATCHED_QOS, action=lambda: None):
    received = []
    subscription = node.create_subscription(kind, topic, received.append, qos)
    spin_until(node, lambda: received and accept(received[-1]), lambda: received[-1:], action)
    node.destroy_subscription(subscription)
    return received[-1]


def wait_for_result(node, accept=lambda _: True, name="/quad_sysid"):
    message = wait_for(node, String, f"{name}/model", lambda m: accept(json.loads(m.data)))
    return json.loads(message.data)


def wait_for_status(node, text, action=lambda: None):
    def matching(message):
        return [status for status in message.status if text in status.message]

    return matching(wait_for(node, DiagnosticArray, "/diagnostics", matching, 10, action))[0]


def call(node, service, kind=Trigger, **request):
    client = node.create_client(kind, service)
    assert client.wait_for_service(30)
    future = client.call_async(kind.Request(**request))
    spin_until(node, future.done, lambda: service)
    node.destroy_client(client)
    return future.result()


def set_parameter(node, owner, name, value):
    parameters = [Parameter(name, value=value).to_parameter_msg()]
    service = f"{owner}/set_parameters_atomically"
    return call(node, service, SetParametersAtomically, parameters=parameters).result


def get_parameter(node, owner, name):
    answer = call(node, f"{owner}/get_parameters", GetParameters, names=[name])
    return parameter_value_to_python(answer.values[0])


def whole(result):
    return all(result["parameters"][name]["status"] == "identified" for name in CHECKED)


def assert_near_truth(result, body=X500):
    for name in CHECKED:
        value = result["parameters"][name]["value"]
        assert value == pytest.approx(body.truth()[name], rel=0.05), name
