import re

import pytest
from node_support import VEHICLE, get_parameter, set_parameter, spin_until

from quad_sysid.nodes.processes import running
from quad_sysid.simulation.body import X500

pytest.importorskip("casadi")


def test_the_mpc_flies_the_simulated_vehicle_on_the_identified_model(probe, tmp_path):
    def lap_errors_mm():
        return re.findall(r"last lap: (\d+) mm", (tmp_path / "log").read_text())

    with (
        (tmp_path / "log").open("w") as log,
        running("mpc_node", log, vehicle=VEHICLE) as mpc,
        running("identification_node", vehicle=VEHICLE, target_node="/mpc"),
        running("simulator_node", rate=3.0, controller_topic="/mpc/actuator_motors"),
    ):
        spin_until(probe, lap_errors_mm, (tmp_path / "log").read_text)
        for name in ("inertia_xx", "motor_lag", "torque_coefficient"):
            value = get_parameter(probe, "/mpc", f"model.{name}")
            assert value == pytest.approx(X500.truth()[name], rel=0.05), name
        assert not set_parameter(probe, "/mpc", "model.inertia_xx", -1.0).successful
        assert not any("/fmu/in" in topic for topic, _ in probe.get_topic_names_and_types())
    assert int(lap_errors_mm()[0]) < 50  # its own first guess gives over 150 mm
    assert mpc.returncode == 0
