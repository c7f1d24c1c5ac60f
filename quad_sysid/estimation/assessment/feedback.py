"""How much of the motors' lag the control loop may have hidden.

Where disturbances move the vehicle, the commands answer the motion as much as they cause it, and
the fit finds the controller's inverse mixed into the vehicle. The loop rings at the frequency where
the two agree, so the phase there stays right. But the gain falls too little towards it, which reads
as a faster motor. A fit to the phase alone does not make that mistake.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from quad_sysid.estimation.fitting.solver import Channel, Equations, Solution, inverse
from quad_sysid.estimation.fitting.terms import AXES, PITCH, ROLL

_GAIN_SHARE_LEFT = 0.03  # keeps the inertias determined in the fit to the phase


class PhaseGap(NamedTuple):
    """By how much longer the phase alone makes the lag, and never less than 0."""

    time_constant_s: float = 0.0
    lag_s: float = 0.0


def phase_gap(solution: Solution) -> PhaseGap:
    """One linear step to the fit in which each frequency of roll and pitch has its own gain."""
    names, frequency_hz = list(solution.coefficients), solution.frequency_hz
    tilting = {
        index: solution.channels[index] for index in (ROLL, PITCH) if index in solution.channels
    }
    if not tilting:
        return PhaseGap()
    # Real manoeuvres stir up more air than calm flight shows, so its correction is not relied on.
    plain = {
        index: (each.equations[0], each.equations[1] + each.weights.sum(axis=0) @ each.pull)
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
    if (negative_s := solution.coefficients["dead_time"] + step[dead]) < 0:
        step -= covariance[dead] * negative_s / covariance[dead, dead]
    longer_s = max(step[lag], 0.0)

    # At one frequency, a longer time constant turns the phase less than the dead time it replaces.
    evidence = sum((c.weights * c.measured**2)[:, 1:].sum(axis=0) for c in tilting.values())
    rate_rad_s = 2 * np.pi * np.average(frequency_hz[1:], weights=evidence + 1e-30)
    turns = np.arctan(
        rate_rad_s * (solution.coefficients["time_constant"] + np.array([0, longer_s]))
    )
    return PhaseGap(longer_s, max(step[lag] + step[dead], longer_s - np.ptp(turns) / rate_rad_s))


def _with_free_gains(channel: Channel, gain: int, frequency_hz: np.ndarray) -> Equations:
    """Of the channel less whatever is in phase with its torque, frequency by frequency."""
    torque = channel.jacobian[..., list(channel.columns).index(gain)]
    columns = np.concatenate([channel.jacobian, channel.residual[..., None]], axis=2)
    weighted, same = channel.weights * torque, 1.0 * (frequency_hz[:, None] == frequency_hz)
    power = same @ (weighted * torque).sum(axis=0) + 1e-30
    gains = same @ np.einsum("br,brk->rk", weighted, columns) / power[:, None]
    gains[0] = 0
    columns -= torque[..., None] * ((1 - _GAIN_SHARE_LEFT) * gains)
    rows = columns.reshape(channel.weights.size, -1)
    products = rows.T * channel.weights.ravel() @ rows
    return products[:-1, :-1], products[:-1, -1]
