"""The default estimator, from flights to a judged model."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np

from quad_sysid.errors import NoFlightError
from quad_sysid.estimation.assessment import Assessment
from quad_sysid.estimation.blocks import BLOCK_S, Blocks, cut_blocks
from quad_sysid.estimation.dynamics import AXES, Dynamics, arm_length_m
from quad_sysid.estimation.excitation import MANOEUVRES, find_excitation
from quad_sysid.estimation.fit import Fit
from quad_sysid.estimation.geometry_check import check_geometry
from quad_sysid.estimation.grid import SLOW_COMMAND_RATE_HZ, Grid, align
from quad_sysid.estimation.selection import select_channels
from quad_sysid.estimation.solver import Priors, Solution, solve
from quad_sysid.estimation.traces import build_traces
from quad_sysid.estimation.uncertainty import hold_out
from quad_sysid.estimation.validation import TERM_UNITS, scores
from quad_sysid.flight import Flight, Windows
from quad_sysid.model import CHANNELS, Model
from quad_sysid.vehicle import GRAVITY_M_S2, Vehicle

_MIN_HELD_OUT_GAIN = 0.1  # share of the weighted held-out error that an optional term must remove
_MAX_LOSS = 1.03  # and it may not buy that with a worse prediction in any one channel
_SEVERE_VIBRATION_M_S2 = 10.0


def fit_default(flights: Sequence[Flight], vehicle: Vehicle, windows: Windows | None) -> Fit:
    """Select, fit, cross-validate and judge. docs/method.md describes the steps."""
    grid = align(flights, len(vehicle.rotors), vehicle.thrust_model_factor or 0.0)
    selected = select_channels(grid, windows)
    blocks = cut_blocks(grid, selected)
    if blocks.selected[:, 0].sum() < 2:
        raise NoFlightError(
            f"{', '.join(grid.log_names)}: too little flight: the fit needs unbroken stretches of "
            f"{1.5 * BLOCK_S:.0f} s. Fly longer, widen the windows, or remove the log's gaps."
        )
    center = max(float(np.median(grid.signals[selected[:, 0]].mean(axis=1))), 0.05)
    dynamics = Dynamics(grid, vehicle, center)
    excitation = find_excitation(grid, blocks)
    geometry = check_geometry(dynamics, blocks, excitation.excited)
    excited = excitation.excited.copy()
    excited[:, list(geometry.contradicted)] = False

    priors = _priors(dynamics, excited)
    solution = solve(dynamics, blocks, excited, priors, {"time_constant": geometry.time_constant_s})
    if excited[:, :3].any(axis=0).all():
        solution = _with_optional_terms(dynamics, blocks, excited, solution)
    held_out = hold_out(solution)

    assessment = Assessment(dynamics, blocks, excited, solution, geometry)
    parameters = assessment.parameters()
    validation = {}
    for index, channel in solution.channels.items():
        if excited[:, index].any():
            kept = channel.kept
            residual = held_out.residuals[index][kept]
            validation[CHANNELS[index]] = scores(index, channel.measured[kept], residual)
    weak = [name for name in CHANNELS if not assessment.channel_done(name, parameters)]
    details = {
        "thrust_range": assessment.thrust_range(),
        "validation": validation,
        "excitation": {
            name: min(progress, 0.9) if name in weak else 1.0
            for name, progress in excitation.progress.items()
        },
        "advice": [geometry.message] if geometry.message else [MANOEUVRES[name] for name in weak],
        "data": {
            "flight_time_s": round(float(selected.any(axis=1).sum() * grid.step_s), 2),
            "used_time_s": round(float(assessment.used.any(axis=1).sum() * grid.step_s), 2),
            "command_rate_hz": round(grid.command_rate_hz, 1),
            "logs": list(grid.log_names),
        },
        "terms": {
            name: {"value": solution.coefficients[name], "unit": unit}
            for name, unit in TERM_UNITS.items()
            if name in solution.coefficients
        },
    }
    warnings = [geometry.message, *_data_warnings(flights, grid, selected[:, 0])]
    model = Model("default", vehicle, parameters, tuple(filter(None, warnings)), details)
    return Fit(model, cache(lambda: build_traces(dynamics, blocks, solution, held_out)))


def _priors(dynamics: Dynamics, excited: np.ndarray) -> Priors:
    """Wide physical priors: they keep a weak fit finite, and decide no status."""
    vehicle, center = dynamics.vehicle, dynamics.curve_center
    hover_n = vehicle.mass * GRAVITY_M_S2 / len(vehicle.rotors)
    arm_m = arm_length_m(vehicle) + 1e-6
    gain = 1 / (0.2 * vehicle.mass * arm_m**2)
    priors = {
        "time_constant": (0.04, 0.1),
        "dead_time": (0.008, 0.02),
        "curve_0": (hover_n, hover_n),
        "curve_1": (1.5 * hover_n / center, hover_n / center),
        "curve_2": (0.6 * hover_n / center**2, hover_n / center**2),
    }
    priors["heave_damping"] = (0.0, 0.4)
    priors |= {f"imu_offset_{axis}": (0.0, 0.2 * min(arm_m, 0.3)) for axis in "xyz"}
    for channel, (axis, gyroscopic) in enumerate(zip(AXES, (-0.83, 0.83, 0.0), strict=True), 1):
        if not excited[:, channel].any():
            continue
        priors[f"{axis}_gain"] = (0.0, 1e3 * gain)
        priors[f"{axis}_collective"] = (0.0, 1e2 * gain * arm_m)
        priors[f"{axis}_damping"] = (0.0, 1.0)
        priors[f"{axis}_gyroscopic"] = (gyroscopic, 0.4)
        if axis == "yaw":
            priors["yaw_rotor_acceleration"] = (0.0, 100.0)
        else:
            priors[f"{axis}_drag"] = (0.0, 2.5 / min(arm_m, 0.3))
    return priors


def _with_optional_terms(
    dynamics: Dynamics, blocks: Blocks, excited: np.ndarray, solution: Solution
) -> Solution:
    """Add unequal motors, and unequal rise and fall, where they predict unseen data better."""
    options: list[Priors] = [dict.fromkeys(dynamics.strength_names, (0.0, 0.1))]
    if dynamics.grid.command_rate_hz >= SLOW_COMMAND_RATE_HZ:
        options.append({"asymmetry": (0.0, 0.3)})
    errors = _held_out_errors(solution)
    for option in options:
        priors = solution.priors | option
        trial = solve(dynamics, blocks, excited, priors, solution.coefficients, max_iterations=1)
        weighted, plain = _held_out_errors(trial) / errors
        if np.exp(np.log(weighted).mean()) < 1 - _MIN_HELD_OUT_GAIN and plain.max() < _MAX_LOSS:
            solution = solve(dynamics, blocks, excited, priors, solution.coefficients)
            errors = _held_out_errors(solution)
    return solution


def _held_out_errors(solution: Solution) -> np.ndarray:
    """Weighted and plain sums of squared held-out residuals, (2, channels)."""
    residuals = hold_out(solution).residuals
    errors = [
        [
            (channel.weights * residuals[index] ** 2).sum(),
            (residuals[index][channel.kept] ** 2).sum(),
        ]
        for index, channel in solution.channels.items()
    ]
    return np.transpose(errors) + 1e-30


def _data_warnings(flights: Sequence[Flight], grid: Grid, flying: np.ndarray) -> list[str]:
    warnings = []
    for index, flight in enumerate(flights):
        time_s = grid.time_s[flying & (grid.log_index == index)]
        if not len(time_s):
            continue
        stream = flight.specific_force
        at = np.clip(np.searchsorted(stream.time_s, time_s), 1, len(stream.time_s) - 1)
        jumps = np.nan_to_num(stream.values[at] - stream.values[at - 1]).astype(float)
        vibration_m_s2 = float(np.median(np.linalg.norm(jumps, axis=1)))
        if vibration_m_s2 > _SEVERE_VIBRATION_M_S2:
            warnings.append(
                f"{flight.name}: severe vibration ({vibration_m_s2:.1f} m/s^2 from one sample to "
                "the next). Balance the propellers and check the autopilot's mount."
            )
            break
    return warnings
