"""Step the real l2f once from each state read from stdin, and print its accelerations.

It runs as a process of its own: l2f is built with fast math, so importing it may turn off
subnormal numbers for every other test.
"""

import json
import sys

import l2f
import numpy as np

STEP_S = 2e-4

request = json.load(sys.stdin)
device, environment, random = l2f.Device(), l2f.Environment(), l2f.Rng()
parameters, state, after = l2f.Parameters(), l2f.State(), l2f.State()
l2f.initialize_environment(device, environment)
l2f.initialize_rng(device, random, 0)
l2f.initial_parameters(device, environment, parameters)
settings = json.loads(l2f.parameters_to_json(device, environment, parameters))
assert settings["dynamics"].keys() == request["dynamics"].keys()
settings["dynamics"] = request["dynamics"]
settings["integration"]["dt"] = STEP_S
l2f.parameters_from_json(device, environment, json.dumps(settings), parameters)

rows = []
for signals, rates in zip(request["signals"], request["rates"], strict=True):
    l2f.initial_state(device, environment, parameters, state)
    state.rpm, state.angular_velocity = signals, rates
    l2f.step(device, environment, parameters, state, [2 * s - 1 for s in signals], after, random)
    change = [after.linear_velocity, after.angular_velocity - state.angular_velocity]
    rows.append((np.concatenate(change) / STEP_S).tolist())
json.dump(rows, sys.stdout)
