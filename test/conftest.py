import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def flights():
    """The folder of reference flights."""
    folder = os.environ.get("QUAD_SYSID_FLIGHTS")
    if not folder or not Path(folder).is_dir():
        pytest.skip("no reference flights: set QUAD_SYSID_FLIGHTS to their folder")
    return Path(folder)
