"""The identification node, seeded with a model, and a controller's node in this process."""

import json
from contextlib import contextmanager

import pytest
import rclpy
from node_support import VEHICLE, set_parameter, spin_until, wait_for_status
from rcl_interfaces.msg import SetParametersResult
from rclpy.parameter import Parameter

from quad_sysid.files.result_file import load_result
from quad_sysid.nodes.processes import running


@contextmanager
def controller(declared=None, refusal=None, **options):
    node, updates = rclpy.create_node("controller", **options), []
    for name, default in (declared or {}).items():
        node.declare_parameter(name, default)

    def record(parameters):
        updates.append({parameter.name: parameter.value for parameter in parameters})
        return SetParametersResult(successful=not refusal, reason=refusal or "")

    node.add_on_set_parameters_callback(record)
    try:
        yield node, updates
    finally:
        node.destroy_node()


@pytest.fixture
def model(sample_result, tmp_path):
    """The model that the running node holds. Its yaw ratio is uncertain."""
    content = json.loads(sample_result.read_text())
    content["parameters"]["yaw_ratio"] |= {"status": "uncertain", "reason": "Fly more."}
    (seed := tmp_path / "seed.json").write_text(json.dumps(content))
    settings = {"vehicle": VEHICLE, "initial_result": str(seed), "target_node": "/controller"}
    with running("identification_node", **settings):
        yield load_result(seed)


def test_a_late_target_gets_one_atomic_update_and_again_after_a_restart(probe, model):
    wait_for_status(probe, "Waiting for /controller")
    with controller(allow_undeclared_parameters=True) as (node, updates):
        for _ in range(3):  # each report follows another look at the target
            wait_for_status(node, "holds the usable values")
        assert len(updates) == 1
        assert updates[0].keys() >= {f"model.{name}" for name in (*model.usable_values(), "mass")}
        assert updates[0]["model.usable.yaw_ratio"] == 0
        assert "model.yaw_ratio" not in updates[0]
        assert set_parameter(node, "/quad_sysid", "mass", 3.0).successful
        spin_until(node, lambda: len(updates) == 2)
        assert updates[1]["model.mass"] == 3.0

    declared = {
        "model.motor_lag": 0.1,
        "model.inertia_xx": Parameter.Type.DOUBLE,
        "model.yaw_ratio": 1.0,
    }
    with controller(declared | {"model.Iyy": 1.0}) as (node, updates):
        wait_for_status(node, "also declares model.Iyy")
        assert updates[0].keys() == {"model.motor_lag", "model.inertia_xx"}
        assert node.get_parameter("model.motor_lag").value == model.require("motor_lag")


def test_a_refusal_is_reported_with_its_reason(model):
    with controller({"model.motor_lag": 0.1}, refusal="not while armed") as (node, _):
        assert "not while armed" in wait_for_status(node, "refused the model").message
        assert node.get_parameter("model.motor_lag").value == 0.1
