"""What a release offered keeps working. Each folder here was written by that release."""

import inspect
import json
import pkgutil
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import yaml

from quad_sysid import api, estimation
from quad_sysid.cli.main import main
from quad_sysid.files.columns_file import load_columns
from quad_sysid.files.result_file import load_result
from quad_sysid.files.vehicle_file import load_vehicle
from quad_sysid.files.windows_file import load_windows
from quad_sysid.flight import Window
from quad_sysid.logs import read_log
from quad_sysid.physics.thrust_curve import ThrustCurve
from quad_sysid.report import render_report
from quad_sysid.simulation.body import X500
from quad_sysid.usable import UsableModel

FIRST, SECOND = RELEASES = [Path(__file__).parent / name for name in ("e02960d", "e1e243a")]
VEHICLE = Path(__file__).parents[2] / "config" / "x500.yaml"


def assert_only_negative_thrust_is_mended(delivered, old_curve):
    """Such a curve was wrong at idle. Over the range seen it moves by about 3% of hover at most."""
    new, old = ThrustCurve(*delivered["model.thrust_curve"]), ThrustCurve(*old_curve)
    assert new.thrust_n(np.linspace(0, 1)).min() >= 0 > old.thrust_n(0)
    hover_n = delivered["model.mass"] * 9.81 / len(delivered["model.rotor_spins"])
    assert new.signal_for(hover_n) == pytest.approx(old.signal_for(hover_n))
    seen = np.linspace(*delivered["model.thrust_range"])
    assert new.thrust_n(seen) == pytest.approx(old.thrust_n(seen), abs=0.031 * hover_n)


def assert_opens_whole(path):
    stored, model = json.loads(path.read_text()), load_result(path)
    assert model.to_dict() == stored
    delivered = UsableModel.of(model).ros_parameters()
    for name, entry in stored["parameters"].items():
        usable = entry["status"] in ("identified", "assumed")
        if usable and name == "thrust_curve" and entry["value"][0] < 0:
            assert_only_negative_thrust_is_mended(delivered, entry["value"])
        else:
            assert delivered.get(f"model.{name}") == (entry["value"] if usable else None)


@pytest.mark.parametrize("path", sorted(FIRST.parent.glob("*/*.json")), ids=lambda path: path.stem)
def test_a_result_opens_whole(path):
    assert_opens_whole(path)
    assert main(["export", str(path), "--format", "ros"]) == 0


def test_a_result_with_voltage_gives_a_controller_what_it_gave_before(tmp_path):
    result, exported = SECOND / "with_voltage" / "result.json", tmp_path / "parameters.yaml"
    assert load_result(result).to_dict() == json.loads(result.read_text())
    assert main(["export", str(result), "--format", "ros", "--output", str(exported)]) == 0
    before, now = (
        yaml.safe_load(path.read_text())["/**"]["ros__parameters"]
        for path in (result.with_name("controller_parameters.yaml"), exported)
    )
    assert now["model.inertia_xx"] < 0.9 * load_result(result).require("inertia_xx")
    assert_only_negative_thrust_is_mended(now, before.pop("model.thrust_curve"))
    for name, value in before.items():
        assert now[name] == pytest.approx(value), name


def test_the_reference_samples_open_whole(flights):
    samples = flights.parent / "released"
    if not samples.is_dir():
        pytest.skip("no released samples beside the reference flights")
    for path in samples.glob("*/*.json"):
        assert_opens_whole(path)
    assert len(load_vehicle(samples / "e02960d" / "hexa.yaml").rotors) == 6


def test_typed_files_open_whole():
    vehicle = load_vehicle(FIRST / "vehicle.yaml")
    assert (vehicle.mass, len(vehicle.rotors), vehicle.thrust_model_factor) == (5.5, 8, 0.3)
    windows = load_windows(FIRST / "windows.yaml")
    assert windows.thrust == (Window(15, 23, "sample.ulg"),)
    assert (windows.roll_pitch, windows.yaw) == ((Window(23, 32),), (Window(32, 40),))
    assert len(load_vehicle(SECOND / "hexa.yaml").rotors) == 6
    assert load_columns(SECOND / "columns_nanobench.yaml").command_range == (0, 65535)


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_every_python_name_takes_its_old_arguments(release):
    for line in (release / "python_names.txt").read_text().splitlines():
        name, bracket, arguments = line.rstrip(")").partition("(")
        if name.startswith("quad_sysid.nodes") and not find_spec("rclpy"):
            continue
        found = pkgutil.resolve_name(name)
        if bracket:
            old = [argument for argument in arguments.split(", ") if argument]
            signature = inspect.signature(found)
            assert list(signature.parameters)[: len(old)] == [a.rstrip("=") for a in old], line
            signature.bind(*(argument for argument in old if not argument.endswith("=")))


def test_the_python_interface_runs(sample_ulog):
    flights = [read_log(sample_ulog)]
    vehicle = api.resolve_vehicle(flights, None, 2.064)
    evidence = estimation.gather_evidence(estimation.align(flights, 4, 0.0))
    fit = estimation.fit_evidence(flights, evidence, vehicle, "default")
    models = [
        fit.model,
        estimation.fit_paper(flights, None, fit.model).model,
        api.identify(sample_ulog, vehicle=VEHICLE, windows=FIRST / "windows.yaml"),
    ]
    for model in models:
        assert model.require("inertia_xx") == pytest.approx(X500.truth()["inertia_xx"], rel=0.1)
    assert "inertia_xx" in render_report(fit)


def key_paths(value, path=""):
    if isinstance(value, dict):
        return {leaf for key in value for leaf in key_paths(value[key], f"{path}/{key}")}
    if isinstance(value, list):
        return {leaf for entry in value for leaf in key_paths(entry, path)}
    return {path}


def test_validate_writes_every_key_that_it_wrote(sample_ulog, tmp_path):
    result, scores = tmp_path / "result.json", tmp_path / "scores.json"
    main(["identify", str(sample_ulog), "--vehicle", str(VEHICLE), "--json", str(result)])
    main(["validate", str(result), str(sample_ulog), "--json", str(scores)])
    written = key_paths(json.loads(scores.read_text()))
    assert written >= set((SECOND / "validate_keys.txt").read_text().split())


@pytest.mark.parametrize(
    "command",
    [
        "identify {log} --vehicle {vehicle} --mass 2 --method paper --windows {windows} --json -",
        "identify {log} --mass 2 --namespace / --json {out}.json --report {out}.html",
        "validate {result} {log} --json - --namespace /",
        "inspect {log} --namespace / --vehicle {vehicle}",
        "init {log} --mass 2 --output {out} --force",
        "init --frame hexa_x --arm 0.3",
        "simulate {out}.ulg --seed 1",
        *(
            f"export {{result}} --format {name} --output {{out}} --max-rotor-speed 900"
            for name in ("rotorpy", "l2f", "agilicious", "gazebo", "px4", "ros", "cpp")
        ),
    ],
)
def test_every_command_takes_its_old_flags(command, sample_ulog, tmp_path):
    paths = {"log": sample_ulog, "vehicle": VEHICLE, "out": tmp_path / "out"}
    paths |= {"result": FIRST / "unequal_motors.json", "windows": FIRST / "windows.yaml"}
    assert main([word.format(**paths) for word in command.split()]) == 0
