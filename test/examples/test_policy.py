import json
import os
import subprocess
import sys
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from export.export_support import FLU, accelerations_frd, make_model, worst_errors

from examples.policy import true_flight
from examples.policy.policy import OBSERVATIONS, Policy

ROOT = Path(__file__).parents[2]
SIGNALS = np.random.default_rng(0).uniform(0.45, 0.65, (256, 4))
TRAINED = Path(__file__).with_name("trained_policy.npz")


def fleet_accelerations(model, signals):
    if not find_spec("l2f"):
        pytest.skip("no l2f")
    request = json.dumps({"result": model.to_json(), "signals": signals.tolist()})
    command = [sys.executable, Path(__file__).with_name("fleet_probe.py")]
    environment = os.environ | {"PYTHONPATH": f"{ROOT}:{os.environ.get('PYTHONPATH', '')}"}
    found = json.loads(subprocess.check_output(command, input=request.encode(), env=environment))
    return np.array(found) * np.tile(FLU, 2)


def test_the_fleet_has_the_results_dynamics():
    model = make_model()
    expected = accelerations_frd(model, SIGNALS, np.zeros((256, 3)))
    assert worst_errors(fleet_accelerations(model, SIGNALS), expected).max() < 0.02


def test_its_vehicles_differ_by_the_results_deviations():
    model = make_model()
    vague = replace(model.parameters["inertia_xx"], std=0.1 * model.require("inertia_xx"))
    model = replace(model, parameters=model.parameters | {"inertia_xx": vague})
    roll, pitch = fleet_accelerations(model, np.array([[0.7, 0.5, 0.5, 0.5]]))[:, 3:5].T
    assert roll.std() / abs(roll.mean()) == pytest.approx(0.1, rel=0.2)
    assert pitch.std() / abs(pitch.mean()) < 0.01


def test_a_saved_policy_runs_with_numpy_alone(tmp_path):
    first, second = np.random.default_rng(0).normal(0, 0.2, (2, 4, OBSERVATIONS + 1))
    Policy((first, second[:, :5]), 0.5, 0.3).save(tmp_path / "policy")
    program = (
        "import sys, numpy, pathlib; from examples.policy.policy import *; "
        "policy = Policy.load(pathlib.Path(sys.argv[1])); "
        "print(*policy.commands(policy.actions(numpy.ones((1, OBSERVATIONS))))[0]); "
        "assert not {'torch', 'scipy', 'quad_sysid'} & set(sys.modules)"
    )
    output = subprocess.check_output([sys.executable, "-c", program, tmp_path / "policy"], cwd=ROOT)
    signals = 0.5 + 0.3 * np.clip(second[:, :4] @ np.tanh(first.sum(axis=1)) + second[:, 4], -1, 1)
    assert np.array(output.split(), float) == pytest.approx(0.3 * signals**2 + 0.7 * signals)


def test_a_policy_that_the_demo_trained_flies_the_true_vehicle():
    flight = true_flight.fly(Policy.load(TRAINED), seed=7)
    assert max(flight.hold_rms_m, flight.figure_rms_m) < 0.25


def test_the_saved_policy_acts_as_the_learner_does():
    pytest.importorskip(
        "stable_baselines3", reason="training needs examples/policy/requirements.txt"
    )
    from examples.policy import fleet, training

    task = training.Hovering(fleet.Fleet(make_model(), 0))
    ppo, seen = training.learner(task, 0).learn(1), task.reset()
    found = training.as_policy(ppo, 0.5, 0.0).actions(seen)
    assert found == pytest.approx(ppo.predict(seen, deterministic=True)[0], abs=1e-5)
