import os
import re
from importlib.util import find_spec
from pathlib import Path

import pytest

from quad_sysid.simulation.writers import write_sample_flight

# `colcon test` runs what its environment allows. The scripts' environment must allow everything.
_STRICT = "QUAD_SYSID_ENV" in os.environ
_OPTIONAL = {"casadi", "flask", "lz4", "backports", "zstandard", "pymavlink", "pyulog", "rosbags"}
_OPTIONAL |= {"playwright", "rotorpy", "serial"}
_FOLDER_NEEDS = {"nodes": ("rclpy", "px4_msgs", "pyulog"), "web": ("flask", "pyulog")}
collect_ignore = [
    folder for folder, needs in _FOLDER_NEEDS.items() if not (_STRICT or all(map(find_spec, needs)))
]


def pytest_report_header():
    return [f"left out: test/{name}, which needs {_FOLDER_NEEDS[name]}" for name in collect_ignore]


def _skip_if_a_library_is_missing(report):
    if report.failed and not _STRICT:
        named = re.findall(r"(?:No module named '|pip install )(\w+)", report.longreprtext)
        missing = [name for name in named if name in _OPTIONAL and not find_spec(name)]
        if missing:
            report.outcome, report.longrepr = "skipped", (report.nodeid, 0, f"needs {missing[0]}")


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report():
    _skip_if_a_library_is_missing((yield).get_result())


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport():
    _skip_if_a_library_is_missing((yield).get_result())


@pytest.fixture(scope="session")
def flights():
    """The folder of reference flights."""
    folder = os.environ.get("QUAD_SYSID_FLIGHTS")
    if not folder or not Path(folder).is_dir():
        pytest.skip("no reference flights: set QUAD_SYSID_FLIGHTS to their folder")
    return Path(folder)


@pytest.fixture(scope="session")
def sample_ulog(tmp_path_factory):
    path = tmp_path_factory.mktemp("sample") / "sample.ulg"
    write_sample_flight(path)
    return path
