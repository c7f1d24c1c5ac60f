"""The policy on the true vehicle: our own simulator, with dead time, drag, noise and gusts."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial.transform import Rotation

from examples.policy.policy import HISTORY, PERIOD_S, Policy, observation, remembered
from quad_sysid.estimation import fit_model
from quad_sysid.files.vehicle_template import frame_rotors
from quad_sysid.model import Model
from quad_sysid.px4.messages import flight_from_px4
from quad_sysid.simulation.body import SimulatedVehicle
from quad_sysid.simulation.plans import HOVER, Plan
from quad_sysid.simulation.simulator import STEP_S, Simulator
from quad_sysid.vehicle import Vehicle

BODY = SimulatedVehicle(
    Vehicle(3.35, frame_rotors("quad_x", 0.3)),
    thrust_curve_n=(0.4, 5.0, 16.0),
    inertia_kg_m2=(0.06, 0.06, 0.11),
    torque_coefficient_m=0.02,
    time_constant_s=0.06,
    dead_time_s=0.008,
    center_of_mass_frd_m=(0.006, -0.004),
    drag_height_m=0.03,
    wind_m_s=5.0,
)
HOLD_S, LAP_S, LAPS = 10.0, 10.0, 2
_TAKE_OFF_S, _RUN_UP_S = 6.0, 2.0
_EXTENTS_M, _CYCLES_PER_LAP = np.array([3.0, 1.25, 0.0]), np.array([1, 2, 0])
_NOISE = {"position": 0.01, "velocity": 0.03, "angular_velocity": 0.02}
_FLIP = np.array([1.0, -1.0, -1.0])  # NED and FRD to l2f's axes
_LOST_M = 3.0


@dataclass(frozen=True)
class TrueFlight:
    """Positions are NED. After a crash, the errors are infinite."""

    flown_m: np.ndarray
    wanted_m: np.ndarray
    hold_rms_m: float
    figure_rms_m: float


def identified_model() -> Model:
    """From 20 s of manoeuvres in the same wind."""
    topics = Simulator(BODY, 0, Plan((4, 24), (4, 24), (4, 24))).record(24.0)
    return fit_model([flight_from_px4("manoeuvres", topics)], BODY.vehicle).model


def with_values(model: Model, values: dict) -> Model:
    """The model with other values, and the same deviations."""
    parameters = {name: replace(model.parameters[name], value=v) for name, v in values.items()}
    kept = {name: entry for name, entry in model.parameters.items() if name in BODY.truth()}
    return replace(model, parameters=kept | parameters)


def fly(policy: Policy, seed: int = 0) -> TrueFlight:
    """Hold the position, and then follow a figure of eight."""
    simulator, random = Simulator(BODY, seed, HOVER), np.random.default_rng(seed)
    simulator.record(_TAKE_OFF_S)
    elapsed_s = np.maximum(np.arange(0, HOLD_S + LAPS * LAP_S, PERIOD_S) - HOLD_S, 0)
    phase = 2 * np.pi / LAP_S * (elapsed_s - _RUN_UP_S * np.tanh(elapsed_s / _RUN_UP_S))
    wanted_m = simulator.odometry()["position"] + _EXTENTS_M * np.sin(
        np.outer(phase, _CYCLES_PER_LAP)
    )
    history, flown_m = np.zeros((1, 4 * HISTORY)), []
    for goal_m, goal_m_s in zip(wanted_m, np.gradient(wanted_m, PERIOD_S, axis=0), strict=True):
        state = simulator.odometry()
        flown_m.append(state["position"])
        to_world = Rotation.from_quat(np.roll(state["q"], -1)).as_matrix() * np.outer(_FLIP, _FLIP)
        lost = np.linalg.norm(state["position"] - goal_m) > _LOST_M
        if lost or state["position"][2] >= 0 or to_world[2, 2] < 0:
            return TrueFlight(np.array(flown_m), wanted_m, np.inf, np.inf)
        position, velocity, rate = (random.normal(state[name], std) for name, std in _NOISE.items())
        vectors = np.array([position - goal_m, velocity - goal_m_s, rate])[:, None] * _FLIP
        actions = policy.actions(
            observation(vectors[0], vectors[1], to_world[None], vectors[2], history)
        )
        history = remembered(history, actions)
        for step in range(round(PERIOD_S / STEP_S)):
            simulator.step(None if step else policy.commands(actions[0]))
    squares_m2 = ((flown_m - wanted_m) ** 2).sum(axis=1)
    hold_m, figure_m = (np.sqrt(p.mean()) for p in np.split(squares_m2, [round(HOLD_S / PERIOD_S)]))
    return TrueFlight(np.array(flown_m), wanted_m, float(hold_m), float(figure_m))


def plot(flight: TrueFlight, path: Path) -> None:
    """The path from above, and its error over time."""
    figure = Figure(figsize=(10, 4.5), layout="constrained")
    above, error = figure.subplots(1, 2, width_ratios=[1, 2])
    above.plot(*flight.wanted_m[:, 1::-1].T, "k--", label="wanted")
    above.plot(*flight.flown_m[:, 1::-1].T, label="flown")
    above.set(xlabel="east, m", ylabel="north, m", aspect="equal")
    distances_m = np.linalg.norm(flight.flown_m - flight.wanted_m[: len(flight.flown_m)], axis=1)
    error.plot(PERIOD_S * np.arange(len(distances_m)), distances_m)
    error.axvspan(0, HOLD_S, color="0.92", label="holding position")
    error.set(xlabel="time, s", ylabel="error, m", ylim=(0, None))
    figure.legend(loc="outside lower center", ncols=3)
    figure.suptitle(f"Simulated flight in a gusty wind of {BODY.wind_m_s:g} m/s from the north")
    figure.savefig(path, dpi=100)
