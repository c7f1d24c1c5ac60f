"""How much of the motors' lag the control loop may have hidden.

Where disturbances move the vehicle, the commands answer the motion as much as they cause it, and
the fit finds the controller's inverse mixed into the vehicle. The loop rings at the frequency where
the two agree, so the phase there stays right. But the gain falls too little towards it, which reads
as a faster motor. A fit to the phase alone does not make that mistake.
"""

from __future__ import annotations

import numpy as np

from quad_sysid.estimation.fitting.solver import Channel, Equations, Solution, inverse
from quad_sysid.estimation.fitting.terms import AXES, BOUNDS, PITCH, ROLL

_GAIN_SHARE_LEFT = 0.03  # keeps the inertias determined in the fit to the phase


def phase_fit(solution: Solution, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How every coefficient moves if the lag is that of the phase alone, and its covariance."""
    names = list(solution.coefficients)
    if "time_constant" not in names or not solution.channels.keys() & {ROLL, PITCH}:
        return np.zeros(len(names)), np.zeros_like(covariance)
    motor = [names.index("time_constant"), names.index("dead_time")]
    steps_s, by_phase = _longer_by_phase(solution)
    following = np.linalg.solve(covariance[np.ix_(motor, motor)], covariance[motor]).T
    return following @ steps_s, following @ by_phase[np.ix_(motor, motor)] @ following.T


def _longer_by_phase(solution: Solution) -> tuple[list[float], np.ndarray]:
    """The steps of time constant and dead time, when each frequency has a gain of its own."""
    names, frequency_hz = list(solution.coefficients), solution.frequency_hz
    tilting = {
        index: solution.channels[index] for index in (ROLL, PITCH) if index in solution.channels
    }
    # Real manoeuvres stir up more air than calm flight shows, so its correction is not relied on.
    plain = {
        index: (each.equations[0], each.equations[1] + each.looped @ each.weights @ each.pull)
        for index, each in solution.channels.items()
    }
    freed = {
        index: _with_free_gains(channel, names.index(f"{AXES[index - 1]}_gain"), frequency_hz)
        for index, channel in tilting.items()
    }
    settled = solution.step(plain)
    information, gradient = solution.normal_equations(plain | freed)
    covariance = inverse(information)
    step = covariance @ gradient - settled
    lag, dead = names.index("time_constant"), names.index("dead_time")
    if (negative_s := solution.coefficients["dead_time"] + step[dead] - BOUNDS["dead_time"][0]) < 0:
        step -= covariance[dead] * negative_s / covariance[dead, dead]
    longer_s = max(step[lag], 0.0)

    # At one frequency, a longer time constant turns the phase less than the dead time it replaces.
    evidence = sum((c.weights * c.measured**2)[:, 1:].sum(axis=0) for c in tilting.values())
    rate_rad_s = 2 * np.pi * np.average(frequency_hz[1:], weights=evidence + 1e-30)
    turns = np.arctan(
        rate_rad_s * (solution.coefficients["time_constant"] + np.array([0, longer_s]))
    )
    return [
        longer_s,
        max(step[lag] + step[dead] - longer_s, -np.ptp(turns) / rate_rad_s),
    ], covariance


def _with_free_gains(channel: Channel, gain: int, frequency_hz: np.ndarray) -> Equations:
    """Of the channel less whatever is in phase with its torque, frequency by frequency."""
    torque = channel.regressors[..., list(channel.columns).index(gain)]
    columns = np.concatenate([channel.regressors, channel.residual[..., None]], axis=2)
    weighted, same = channel.weights * torque, 1.0 * (frequency_hz[:, None] == frequency_hz)
    power = same @ (weighted * torque).sum(axis=0) + 1e-30
    gains = same @ np.einsum("br,brk->rk", weighted, columns) / power[:, None]
    gains[0] = 0
    columns -= torque[..., None] * ((1 - _GAIN_SHARE_LEFT) * gains)
    rows = columns.reshape(channel.weights.size, -1)
    products = rows.T * channel.weights.ravel() @ rows
    return products[:-1, :-1], products[:-1, -1]
