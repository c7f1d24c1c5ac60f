import os

import pytest

pytestmark = pytest.mark.skipif("ACADOS_SOURCE_DIR" not in os.environ, reason="no acados")


@pytest.mark.parametrize("level", ["rates", "motors"])
def test_acados_flies_fast_motors_and_follows_a_payload(level, tmp_path):
    pytest.importorskip("acados_template")
    from examples.acados_mpc.__main__ import fly

    found = fly(level, 0.014, True, tmp_path)
    assert found["failures"] == 0 and max(found["laps_mm"]) < 100
    assert found["laps_mm"][-1] < 10  # the payload alone would cost several times that
