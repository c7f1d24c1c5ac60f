import time
from contextlib import ExitStack

import numpy as np
import pytest
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import InertiaStamped
from node_support import (
    CHECKED,
    RELEASED,
    VEHICLE,
    assert_near_truth,
    call,
    get_parameter,
    set_parameter,
    spin_until,
    wait_for,
    wait_for_result,
    wait_for_status,
    whole,
)
from px4_msgs.msg import ActuatorMotors, SensorCombined
from rclpy.qos import QoSProfile
from std_msgs.msg import Float64, String

from quad_sysid.api import identify
from quad_sysid.files.result_file import load_result
from quad_sysid.nodes.inbox import Inbox
from quad_sysid.nodes.model_subscription import subscribe_to_model
from quad_sysid.nodes.processes import running
from quad_sysid.simulation.body import X500
from quad_sysid.simulation.plans import ALL_AXES
from quad_sysid.simulation.simulator import Simulator
from quad_sysid.simulation.writers import ulog_bytes


def test_the_simulated_vehicle_is_identified_saved_forgotten_and_restored(probe, tmp_path):
    saved = str(tmp_path / "model.json")
    settings = {"vehicle": VEHICLE, "save_path": saved, "initial_result": saved}
    with running("identification_node", **settings) as node:
        with running("simulator_node", rate=3) as simulator:
            wait_for_status(probe, "Next: ")
            wait_for_result(probe, whole)
        # The simulator is gone, so these subscribers are late.
        assert_near_truth(result := wait_for_result(probe))
        assert result["oldest_data_at_s"] < result["newest_data_at_s"] <= time.time()
        inertia = wait_for(probe, InertiaStamped, "/quad_sysid/inertia").inertia
        assert inertia.ixx == pytest.approx(X500.truth()["inertia_xx"], rel=0.05)
        entry = result["parameters"]["inertia_xx"]
        for kind, key in (("values", "value"), ("std", "std")):
            number = wait_for(probe, Float64, f"/quad_sysid/{kind}/inertia_xx").data
            assert number == pytest.approx(entry[key], rel=0.2)
        assert call(probe, "/quad_sysid/save").success
        assert call(probe, "/quad_sysid/reset").success
        wait_for_result(probe, lambda result: not whole(result))
        assert not call(probe, "/quad_sysid/save").success
    assert (node.returncode, simulator.returncode) == (0, 0)

    with running("identification_node", **settings):
        typed = []
        subscribe_to_model(probe, typed.append)
        spin_until(probe, lambda: typed and typed[-1].inertia_xx)
        assert typed[-1].inertia_xx == load_result(saved).require("inertia_xx")


def test_it_logs_its_table_and_saves_by_itself_but_not_over_a_fuller_result(probe, tmp_path):
    saved, page, log = (tmp_path / name for name in ("model.json", "report.html", "log"))
    settings = {"vehicle": VEHICLE, "save_path": str(saved), "report_path": str(page)}
    with (
        log.open("w") as output,
        running("identification_node", output, auto_save=True, **settings),
    ):
        with running("simulator_node", rate=3):
            wait_for_result(probe, whole)
        spin_until(probe, page.exists)
        first_save = saved.read_text()
        call(probe, "/quad_sysid/reset")
        with running("simulator_node", hold=True, rate=3):
            wait_for_result(probe, lambda result: result["parameters"]["hover_command"]["value"])
    assert saved.read_text() == first_save and "All 11 parameters are usable" in page.read_text()
    for text in ("The model is whole:\nParameter", "The final model:", "so it is kept"):
        assert text in log.read_text()


def test_a_fuller_result_of_another_vehicle_is_set_aside(probe, sample_result, tmp_path):
    saved = tmp_path / "model.json"
    saved.write_text(sample_result.read_text())
    with (
        running(
            "identification_node", vehicle=VEHICLE, mass=3.0, save_path=str(saved), auto_save=True
        ),
        running("simulator_node", hold=True, rate=3),
    ):
        wait_for_result(probe, lambda result: result["parameters"]["hover_command"]["value"])
    assert load_result(saved).vehicle.mass == 3.0
    (earlier,) = tmp_path.glob("model_*.json")
    assert earlier.read_text() == sample_result.read_text()


def test_the_mass_is_set_at_run_time_and_bad_values_are_refused(probe, sample_result):
    with running("identification_node", vehicle=VEHICLE, initial_result=str(sample_result)):
        for name, value, reason in (
            ("mass", 150.0, "looks like grams"),
            ("mass", float("nan"), "range"),
            ("mass", -1, "range"),
            ("mass", "heavy", "must be a number"),
            ("target_node", "my mpc", "must not contain"),
            ("save_path", "", "Name a file"),
            ("fit_period", 2.0, "read-only"),
        ):
            answer = set_parameter(probe, "/quad_sysid", name, value)
            assert not answer.successful and reason in answer.reason, (name, answer.reason)
        assert set_parameter(probe, "/quad_sysid", "mass", 4).successful
        parameters = wait_for_result(probe, lambda r: r["vehicle"]["mass"] == 4)["parameters"]
    before = load_result(sample_result)
    assert parameters["inertia_xx"]["value"] == pytest.approx(
        4 / 2.064 * before.require("inertia_xx")
    )
    assert parameters["hover_command"]["value"] == before.require("hover_command")


def test_two_vehicles_side_by_side_stay_apart_and_one_may_come_late(probe, tmp_path):
    bodies = {"px4_1": X500, "px4_2": X500.with_payload(0.2)}
    with ExitStack() as stack:
        for name, body in bodies.items():
            log = tmp_path / f"{name}.ulg"
            log.write_bytes(ulog_bytes(Simulator(body, plan=ALL_AXES).record(12.0), body.vehicle))
            settings = {"vehicle": VEHICLE, "mass": body.vehicle.mass, "px4_namespace": name}
            stack.enter_context(running("identification_node", namespace=f"/{name}", **settings))
        wait_for_status(probe, "No messages on /px4_2/fmu/out/sensor_combined")
        for name in bodies:  # the replay has no vehicle_angular_velocity
            log = str(tmp_path / f"{name}.ulg")
            settings = {"log": log, "rate": 2.0, "px4_namespace": f"/{name}"}
            stack.enter_context(running("replay_node", namespace=f"/{name}", **settings))
        for name, body in bodies.items():
            assert_near_truth(wait_for_result(probe, whole, f"/{name}/quad_sysid"), body)


def test_x500_over_dds_gives_the_offline_result_at_normal_and_double_speed(probe, flights):
    log, vehicle = (str(flights / "simulated/x500" / n) for n in ("flight.ulg", "vehicle.yaml"))
    rates, replays = {"/normal": 1.0, "/double": 2.0}, []
    with ExitStack() as stack:
        for name, rate in rates.items():
            where = {"namespace": name, "px4_namespace": name}
            stack.enter_context(running("identification_node", vehicle=vehicle, **where))
            replays.append(stack.enter_context(running("replay_node", log=log, rate=rate, **where)))
        offline = identify(log, vehicle)
        assert [replay.wait(150) for replay in replays] == [0, 0]
        results = [wait_for_result(probe, name=f"{name}/quad_sysid") for name in rates]
    signals = np.linspace(*offline.details["thrust_range"]["signal"])
    for live in (result["parameters"] for result in results):
        for name in (*CHECKED, "motor_lag", "motor_dead_time", "inertia_zz", "torque_coefficient"):
            assert live[name]["status"] == offline.parameters[name].status
            assert live[name]["value"] == pytest.approx(offline.require(name), rel=0.02), name
        curves = (live["thrust_curve"]["value"], offline.require("thrust_curve"))
        thrust_n, offline_thrust_n = (np.polyval(curve[::-1], signals) for curve in curves)
        assert thrust_n == pytest.approx(offline_thrust_n, rel=0.02)


def test_a_failed_fit_is_reported_and_the_model_stands(probe, sample_result, tmp_path):
    topics = Simulator().record(8.0)
    topics["actuator_motors"]["control"][:, 4] = 0.5
    (log := tmp_path / "five_motors.ulg").write_bytes(ulog_bytes(topics, X500.vehicle))
    with (
        running("identification_node", vehicle=VEHICLE, initial_result=str(sample_result)),
        running("replay_node", log=str(log)),
    ):
        assert "drives 5 motors" in wait_for_status(probe, "The fit failed").message
        assert wait_for_result(probe)["parameters"]["inertia_xx"]["status"] == "assumed"


def test_missing_motor_commands_are_reported_with_the_firmware_lines(probe):
    imu = probe.create_publisher(SensorCombined, "/fmu/out/sensor_combined", 10)
    with running("identification_node", vehicle=VEHICLE):
        status = wait_for_status(probe, "dds_topics.yaml", lambda: imu.publish(SensorCombined()))
    assert "type: px4_msgs::msg::ActuatorMotors" in status.message


def test_versioned_names_and_a_controllers_commands_are_heard(probe):
    imu = probe.create_publisher(SensorCombined, "/fmu/out/sensor_combined_v1", 10)
    motors = probe.create_publisher(ActuatorMotors, "/fmu/in/actuator_motors", 10)

    def publish():
        imu.publish(SensorCombined())
        motors.publish(ActuatorMotors())

    def counted(message):
        figures = {entry.key: entry.value for entry in message.status[0].values}
        keys = ("sensor_combined (count)", "in/actuator_motors (count)")
        return min(int(figures.get(key, 0)) for key in keys) > 3

    with running("identification_node", vehicle=VEHICLE):
        status = wait_for(probe, DiagnosticArray, "/diagnostics", counted, 10, publish).status[0]
        assert motors.get_subscription_count() == probe.count_publishers(motors.topic_name) == 1
    assert "No messages" not in status.message


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"vehicle": "no.yaml"}, "no.yaml: No such file"),
        ({"mavlink": "udp:14540", "mass": 2.0}, "names no link"),
        ({"mavlink": VEHICLE, "mass": 2.0}, "names no link"),
        ({"mavlink": "udpin:127.0.0.1:1"}, "`mass` alone will do"),
        ({"vehicle": VEHICLE, "fit_period": 0}, "fit_period must be a number in the range"),
        ({"vehicle": VEHICLE, "mass": 1000.0}, "In kg"),
        ({"vehicle": VEHICLE, "px4_namespace": "uav 1"}, "must not contain"),
    ],
)
def test_bad_settings_end_the_node_with_one_error(tmp_path, settings, cause):
    with (
        (tmp_path / "log").open("w") as log,
        running("identification_node", log, **settings) as node,
    ):
        assert node.wait(60) == 1
    text = (tmp_path / "log").read_text()
    assert text.startswith("error: ") and cause in text and "Traceback" not in text


@pytest.mark.parametrize("release", ["e02960d", "e1e243a"])
def test_a_released_parameter_file_and_result_start_the_node(probe, release):
    (section,) = yaml.safe_load((RELEASED / release / "node_parameters.yaml").read_text()).values()
    seed = RELEASED / "e02960d" / "unequal_motors.json"
    settings = section["ros__parameters"] | {"vehicle": VEHICLE, "initial_result": str(seed)}
    with running("identification_node", **settings):
        result = wait_for_result(probe)
        assert {name: get_parameter(probe, "/quad_sysid", name) for name in settings} == settings
    assert result["parameters"]["inertia_xx"]["value"] == load_result(seed).require("inertia_xx")


def test_the_released_parameter_file_starts_the_excitation(probe):
    (section,) = yaml.safe_load((RELEASED / "e1e243a" / "excitation.yaml").read_text()).values()
    settings, node = section["ros__parameters"], "/quad_sysid_excitation"
    with running("excitation_node", **settings):
        assert {name: get_parameter(probe, node, name) for name in settings} == settings


@pytest.mark.parametrize("polled", [True, False], ids=["private binding", "public fallback"])
def test_an_inbox_gives_each_message_with_its_arrival(probe, polled):
    inbox = Inbox(probe, String, "/letters", QoSProfile(depth=5), polled=polled)
    sender, taken = probe.create_publisher(String, "/letters", 5), []
    spin_until(probe, sender.get_subscription_count)
    for text in "abc":
        sender.publish(String(data=text))
    spin_until(probe, lambda: len(taken) == 3, action=lambda: taken.extend(inbox.take()))
    assert [message.data for message, _ in taken] == list("abc")
    assert all(abs(arrival_us / 1e6 - time.time()) < 60 for _, arrival_us in taken)
