"""Steps the fleet once from rest, and prints each vehicle's accelerations.

It runs as a process of its own, as l2f's fast math may turn off subnormal numbers.
"""

import json
import sys

import numpy as np

from examples.policy import fleet
from quad_sysid.files.result_file import parse_result

request = json.load(sys.stdin)
vehicles = fleet.Fleet(parse_result(request["result"], "the request"), seed=0, pushed=False)
signals = np.resize(request["signals"], (fleet.SIZE, 4))
for state, row in zip(vehicles._state.states, signals, strict=True):
    state.rpm, state.orientation = row, [1, 0, 0, 0]
    state.linear_velocity = state.angular_velocity = [0, 0, 0]
vehicles.step(signals)
_, velocity, _, rate = vehicles.state()
json.dump(
    (np.hstack([velocity, rate]) / fleet.PERIOD_S + [0, 0, 9.81, 0, 0, 0]).tolist(), sys.stdout
)
