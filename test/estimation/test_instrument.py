"""The self-excitation, recognised in a log, keeps feedback out of the fit."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.ablation import excited_flight
from quad_sysid.estimation import fit_default, fit_model
from quad_sysid.estimation.assessment.status import LONGER_EXCITATION
from quad_sysid.estimation.prepare import prepare_grid
from quad_sysid.estimation.prepare.grid import align
from quad_sysid.px4.messages import flight_from_px4
from quad_sysid.simulation.body import X500
from quad_sysid.simulation.plans import ALL_AXES
from quad_sysid.simulation.simulator import Simulator

excited = cache(excited_flight)


def prepared(flight, vehicle):
    return prepare_grid(align([flight], len(vehicle.rotors), vehicle.thrust_model_factor or 0.0))


@pytest.mark.parametrize("pace", [0.95, 1.0, 1.06])
def test_it_is_recognised_on_a_clock_that_runs_off(pace):
    body, flight = excited(910001)
    streams = {name: getattr(flight, name) for name in ("specific_force", "body_rate", "commands")}
    stretched = {name: replace(s, time_s=s.time_s * pace) for name, s in streams.items()}
    instruments = prepared(replace(flight, **stretched), body.vehicle).excitation.instruments
    assert min(instruments[axis].present.mean() for axis in (1, 2)) > 0.7


def test_a_run_that_was_too_short_is_told_to_run_longer():
    body, flight = excited(910001)
    commands = flight.commands
    ten_hz = slice(None, None, round(0.1 / np.median(np.diff(commands.time_s))))
    thinned = replace(commands, time_s=commands.time_s[ten_hz], values=commands.values[ten_hz])
    model = fit_model([replace(flight, commands=thinned)], body.vehicle).model
    assert not model.is_whole and model.details["advice"][0] == LONGER_EXCITATION


def test_steady_waves_of_the_sticks_are_not_taken_for_it():
    flight = flight_from_px4("sticks", Simulator(X500, 0, ALL_AXES).record(14.0))
    assert not prepared(flight, X500.vehicle).excitation.instruments


def test_it_takes_most_of_the_bias_out_of_the_lag():
    errors = []
    for body, flight in map(excited, range(910000, 910004)):
        data = prepared(flight, body.vehicle)
        calm = np.zeros_like(data.excitation.calm)
        plain = replace(data, excitation=replace(data.excitation, instruments={}, calm=calm))
        lags = (fit_default(d, body.vehicle).model.parameters["motor_lag"] for d in (data, plain))
        errors.append([lag.value / body.truth()["motor_lag"] - 1 for lag in lags])
    instrumented, biased = np.mean(errors, axis=0)
    assert biased < -0.02 and abs(instrumented) < 0.7 * abs(biased)
