import signal

import pytest
import rclpy

from quad_sysid.api import identify
from quad_sysid.nodes.processes import isolate


@pytest.fixture(scope="session", autouse=True)
def context():
    signal.signal(signal.SIGHUP, signal.SIG_DFL)  # under nohup, the nodes would ignore it too
    isolate()
    rclpy.init()
    yield
    rclpy.shutdown()


@pytest.fixture
def probe():
    node = rclpy.create_node("probe")
    yield node
    node.destroy_node()


@pytest.fixture(scope="session")
def sample_result(sample_ulog):
    path = sample_ulog.with_name("sample_result.json")
    path.write_text(identify(sample_ulog, mass=2.064).to_json())
    return path
