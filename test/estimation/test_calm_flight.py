"""Feedback on turbulence reads as a faster motor, unless calm flight has measured it."""

from dataclasses import replace

import numpy as np

from quad_sysid.estimation import fit_default
from quad_sysid.estimation.prepare import prepare_grid
from quad_sysid.estimation.prepare.grid import align
from quad_sysid.px4.messages import flight_from_px4
from quad_sysid.simulation.body import X500
from quad_sysid.simulation.plans import Plan
from quad_sysid.simulation.simulator import Simulator

ROUGH = replace(X500, turbulence=0.02, time_constant_s=0.05, dead_time_s=0.008)


def test_calm_flight_takes_most_of_the_bias_out_of_the_time_constant():
    errors = []
    for seed in range(3):
        topics = Simulator(ROUGH, seed, Plan((4, 10), (16, 30), (10, 16), 0.7)).record(40.0)
        data = prepare_grid(align([flight_from_px4("rough", topics)], 4, 0.0), None)
        blind = replace(data.excitation, calm=np.zeros_like(data.excitation.calm))
        models = (
            fit_default(each, ROUGH.vehicle).model
            for each in (data, replace(data, excitation=blind))
        )
        errors.append([m.parameters["motor_time_constant"].value / 0.05 - 1 for m in models])
    corrected, plain = np.mean(errors, axis=0)
    assert plain < -0.04 and abs(corrected) < abs(plain) / 2
