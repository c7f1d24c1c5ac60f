"""Does the vehicle's rotor order, spin and frame agree with how it moves?"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, permutations, product

import numpy as np

from quad_sysid.estimation.fitting.dynamics import Dynamics
from quad_sysid.estimation.prepare.blocks import Blocks
from quad_sysid.model import CHANNELS
from quad_sysid.physics.filters import derivative

CONTRADICTION = "The vehicle's rotors contradict the data"
_TRIAL_TIME_CONSTANTS_S = (0.015, 0.03, 0.06, 0.12)  # a factor of two is near enough for signs
_TRIAL_DEAD_TIME_S = 0.008
_UNTRIED_TIME_CONSTANT_S = 0.04
_MAX_PERMUTED_ROTORS = 6  # eight have 40,320 orders
_SIGN_MISTAKES = {3: "reverse the spin", 1: "negate the y", 2: "negate the x"}  # by channel
_COMPARED_ROWS = slice(1, 9)  # up to 3 Hz, where a wrong lag turns the phase little
# All of these are shares of the motion that a geometry explains (R^2).
_MIN_FREE_R2 = 0.8  # where no geometry explains more, disturbances can mimic a wrong one
_TIE_R2 = 0.02  # of alternatives this close, the simplest wins
_MIN_LOSS_R2 = 0.1  # by which the stated geometry must trail the best alternative
_HOPELESS_SHARE = 0.25  # of the free fit's; below it the geometry is wrong, even with no fix known
_CLEAR_LOSS = 5.0  # times what the free fit leaves; so large a loss needs no known fix either
_FIX_SHARE = 0.85  # of the free fit's, which an alternative must reach to be suggested


@dataclass(frozen=True)
class GeometryCheck:
    """The outcome of fitting each rotor's effect freely."""

    time_constant_s: float  # a first guess
    contradicted: tuple[int, ...] = ()  # channels
    message: str = ""


def check_geometry(dynamics: Dynamics, blocks: Blocks, excited: np.ndarray) -> GeometryCheck:
    """Compare the stated geometry with the best that any geometry could do."""
    channels = [channel for channel in range(4) if excited[:, channel].any()]
    if not channels:
        return GeometryCheck(_UNTRIED_TIME_CONSTANT_S)
    trials = [
        _covariances(dynamics, blocks, excited, channels, time_constant_s)
        for time_constant_s in _TRIAL_TIME_CONSTANTS_S
    ]
    free = [{index: _free_r2(matrix) for index, matrix in trial.items()} for trial in trials]
    best = int(np.argmin([np.log1p(-np.array(list(r2.values()))).sum() for r2 in free]))
    time_constant_s = _TRIAL_TIME_CONSTANTS_S[best]
    judged = [index for index in channels if index > 0 and free[best][index] > _MIN_FREE_R2]
    if not judged:
        return GeometryCheck(time_constant_s)

    fixes, mixes = zip(*_alternatives(dynamics), strict=True)
    stack = np.array([dynamics.mix, *mixes])
    # One axis's manoeuvres move the rotors in one pattern only. It takes the others' as well to
    # tell each rotor's own effect.
    every = np.tile(excited[:, 1:].any(axis=1, keepdims=True), 4)
    matrices = _covariances(dynamics, blocks, every, judged, time_constant_s)
    r2 = np.column_stack([_signed_r2(matrices[index], stack[..., index]) for index in judged])
    total = r2.sum(axis=1)
    winner = int(np.argmax(total > total.max() - _TIE_R2))
    loss = r2[winner] - r2[0]
    limit = np.array([_free_r2(matrices[index]) for index in judged])
    hopeless = (r2[0] < _HOPELESS_SHARE * limit) & (limit > _MIN_FREE_R2)
    beaten = (limit - r2[0] > _MIN_LOSS_R2) & (limit - r2[0] > _CLEAR_LOSS * (1 - limit))
    wrong = ((loss > _MIN_LOSS_R2) & (loss > 1 - r2[winner])) | hopeless | beaten
    fixable = winner > 0 and (r2[winner] > _FIX_SHARE * limit).all()
    # With one tilting axis alone, a turned frame looks like motion that couples into the other.
    convincing = hopeless.any() or (judged[:2] == [1, 2] and (fixable or beaten.any()))
    if not (wrong.any() and convincing):
        return GeometryCheck(time_constant_s)
    contradicted = tuple(np.array(judged)[wrong].tolist())
    fix = fixes[winner - 1] if fixable else "check each rotor's position and spin"
    message = (
        f"{CONTRADICTION} in "
        f"{' and '.join(CHANNELS[index] for index in contradicted)}. Likely fix: {fix}."
    )
    # A wrong position puts every axis in doubt; wrong spins, only yaw.
    return GeometryCheck(time_constant_s, (3,) if contradicted == (3,) else (1, 2, 3), message)


def _covariances(
    dynamics: Dynamics,
    blocks: Blocks,
    excited: np.ndarray,
    channels: list[int],
    time_constant_s: float,
) -> dict[int, np.ndarray]:
    """By channel: products of the rotors' signals and, last, the measurement."""
    lag = {"time_constant": time_constant_s, "dead_time": _TRIAL_DEAD_TIME_S}
    signals = dynamics.motor_signals(lag)
    # In yaw, speeding a rotor up pushes the same way as its drag, but sooner.
    leading = signals + time_constant_s * derivative(signals, dynamics.grid.step_s)
    columns = np.array([*signals.T, *leading.T, *dynamics.measured.T], np.float32).T
    lagged, led, measured = np.split(
        blocks.project(columns)[:, _COMPARED_ROWS], [len(signals.T), -4], axis=2
    )
    matrices = {}
    for index in channels:
        rows = np.concatenate([led if index == 3 else lagged, measured[..., [index]]], axis=2)
        rows = rows[excited[:, index]].reshape(-1, rows.shape[2])
        matrices[index] = rows.T @ rows
    return matrices


def _free_r2(matrix: np.ndarray) -> float:
    effect = np.linalg.lstsq(matrix[:-1, :-1], matrix[:-1, -1], rcond=1e-8)[0]
    return float(np.clip(effect @ matrix[:-1, -1] / matrix[-1, -1], 0, 0.999))


def _signed_r2(matrix: np.ndarray, mixes: np.ndarray) -> np.ndarray:
    """Explained share for each candidate mix; negative where it pushes the wrong way."""
    mixes = mixes - mixes.mean(axis=1, keepdims=True)
    power = ((mixes @ matrix[:-1, :-1]) * mixes).sum(axis=1) * matrix[-1, -1]
    agreement = mixes @ matrix[:-1, -1]
    return agreement * np.abs(agreement) / (power + 1e-300)


def _alternatives(dynamics: Dynamics) -> Iterator[tuple[str, np.ndarray]]:
    """Common mistakes, simplest first, each with the mix that mending it would give."""
    mix = dynamics.mix
    frame = f"set frame to {'flu' if dynamics.vehicle.frame == 'frd' else 'frd'}"
    spins = "swap cw and ccw on every rotor (spin is as seen from above)"
    yield frame, mix * [1, -1, 1, 1]
    yield spins, mix * [1, 1, 1, -1]
    yield f"{frame}, and {spins}", mix * [1, -1, 1, -1]
    yield "negate every rotor's x (x points forward)", mix * [1, 1, -1, 1]
    for degrees in (45, -45, 90, -90, 180):
        cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        turned = mix.copy()
        turned[:, 1:3] = mix[:, 1:3] @ [[cos, sin], [-sin, cos]]
        hint = " (an X frame given as +, or the reverse)" if abs(degrees) == 45 else ""
        way = "clockwise" if degrees > 0 else "counter-clockwise"
        yield f"turn the positions {abs(degrees)} degrees {way}, seen from above{hint}", turned
    count = len(mix)
    for rotor, (channel, mistake) in product(range(count), _SIGN_MISTAKES.items()):
        flipped = mix.copy()
        flipped[rotor, channel] *= -1
        yield f"{mistake} of rotor {rotor + 1}", flipped
    for first, second in combinations(range(count), 2):
        order = list(range(count))
        order[first], order[second] = second, first
        yield f"swap rotors {first + 1} and {second + 1} in the list", mix[order]
    if count <= _MAX_PERMUTED_ROTORS:
        for permutation in permutations(range(count)):
            listed = ", ".join(str(index + 1) for index in permutation)
            yield f"list the rotors in the order {listed}", mix[list(permutation)]
