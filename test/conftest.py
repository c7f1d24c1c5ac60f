import os
from pathlib import Path

import pytest

from quad_sysid.simulation.writers import write_sample_flight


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
