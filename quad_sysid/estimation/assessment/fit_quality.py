"""How well a solution explains each channel."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from quad_sysid.estimation.assessment.misfit import Misfit, find_misfit
from quad_sysid.estimation.assessment.response import measure_response
from quad_sysid.estimation.assessment.status import SHARP_INPUTS, SLOW_COMMANDS, unidentified
from quad_sysid.estimation.assessment.uncertainty import Uncertainty
from quad_sysid.estimation.fitting import Fitted
from quad_sysid.estimation.fitting.solver import Channel
from quad_sysid.estimation.fitting.terms import GAINS, PITCH, ROLL, THRUST, TIME_CONSTANT_RANGE_S
from quad_sysid.estimation.prepare.excitation import MANOEUVRES
from quad_sysid.estimation.prepare.flight_detection import throttle_cut
from quad_sysid.estimation.prepare.grid import SLOW_COMMAND_RATE_HZ
from quad_sysid.model import CHANNELS, MIN_R2, Parameter
from quad_sysid.physics.motor import TYPICAL_LAG_S
from quad_sysid.physics.rigid_body import arm_length_m

OTHER_LOAD_SHARE = 0.1  # of the thrust per command; batteries of one charge differ by less
_MAX_CUT_SHARE = 0.5  # of the thrust's evidence, in blocks with a cut of the throttle
_BIAS_FLOOR = 0.015  # relative: what even a perfect fit leaves open
_UNSEEN_SLOPE_BIAS = 0.3  # without throttle manoeuvres the slope is the prior's
_SPEED_SLOPE_BIAS = 0.025  # in moving air, thrust is not quite in proportion to speed squared


class FitQuality:
    """How much of each channel the fit explains, and what may bias it.

    Channels are indices into `CHANNELS`.
    """

    def __init__(self, fitted: Fitted) -> None:
        dynamics, blocks, solution = fitted.problem.dynamics, fitted.data.blocks, fitted.solution
        self.dynamics, self.vehicle, self._geometry = dynamics, dynamics.vehicle, fitted.geometry
        self.coefficients, self.drift = solution.coefficients, solution.drift
        self._solution, self._block_logs = solution, dynamics.grid.log_index[blocks.samples[:, 0]]
        self.arm_m = arm_length_m(self.vehicle)
        self.responses = {
            index: measure_response(solution, index)
            for index in solution.channels
            if fitted.problem.excited[:, index].any()
        }
        found = (
            find_misfit(each, index, dynamics.grid.command_rate_hz)
            for index, each in self.responses.items()
        )
        self.misfits = [misfit for misfit in found if misfit]
        # A refit follows a whole model, which has shown free flight.
        self.held = not fitted.refits and bool(fitted.data.held_logs)
        self.force_correction = fitted.data.force_correction
        self.uncertainty = Uncertainty(solution, self.responses)
        self.slow_commands = dynamics.grid.command_rate_hz < SLOW_COMMAND_RATE_HZ
        self.self_excited = bool(fitted.problem.excitation.instruments)
        length = len(dynamics.grid.time_s)
        self.used = np.zeros((length, 4), dtype=bool, order="F")
        for index, channel in solution.channels.items():
            self.used[:, index] = blocks.covered(channel.blocks[channel.kept], length)
        self.unexplained = {index: each.unexplained for index, each in self.responses.items()}
        self._cut_share = 0.0
        if THRUST in self.responses:
            channel = solution.channels[THRUST]
            self.unexplained[THRUST] = _unexplained_where_flown(channel)
            cut = throttle_cut(dynamics.grid)[blocks.samples[channel.blocks]].any(axis=1)
            evidence = (channel.weights * channel.measured**2)[:, 1:]
            self._cut_share = evidence[cut].sum() / (evidence.sum() + 1e-30)

    @cached_property
    def load_doubt(self) -> float | None:
        """How far roll and pitch move without the logs in which a command lifted clearly less.

        A weak battery and a payload both do that, but only with the first is the mass right, and
        the gains the same. None if only such logs have roll or pitch manoeuvres.
        """
        lifts = self.drift.by_log(self.dynamics.grid)
        best = [log for log in lifts if lifts[log] > (1 - OTHER_LOAD_SHARE) * max(lifts.values())]
        if len(best) == len(lifts):
            return 0.0
        solution, shifts = self._solution, []
        for index in self.responses.keys() & {ROLL, PITCH}:
            channel, place = solution.channels[index], list(self.coefficients).index(GAINS[index])
            if (shares := np.isin(self._block_logs[channel.blocks], best) & channel.kept).any():
                step = solution.step({index: channel.of_blocks(1.0 * shares[None])})[0]
                shifts.append((step - solution.step())[place] / self.coefficients[GAINS[index]])
        return abs(float(np.mean(shifts))) if shifts else None

    @property
    def turning_remedy(self) -> str:
        """What it takes for roll and pitch to inform the fit."""
        return (
            "Correct the vehicle's rotors." if ROLL in self._geometry.contradicted else SHARP_INPUTS
        )

    def doubt(self, channel: int) -> str:
        """A reason not to trust what an excited channel gives, or nothing."""
        if self.unexplained[channel] > 1 - MIN_R2:
            name = CHANNELS[channel]
            remedy = SLOW_COMMANDS if self.slow_commands else f"In calm air: {MANOEUVRES[name]}"
            return f"The commands explain too little of the motion in {name}. {remedy}"
        # Rotors that slow down by drag alone lag more than driven ones, which flattens the curve.
        if channel == THRUST and self._cut_share > _MAX_CUT_SHARE:
            return (
                f"It rests mostly on cuts of the throttle. Stay above zero: {MANOEUVRES['thrust']}"
            )
        low, high = TIME_CONSTANT_RANGE_S
        time_constant_s = self.coefficients.get("time_constant", TYPICAL_LAG_S)
        at_limit = time_constant_s >= high or (time_constant_s <= low and not self.slow_commands)
        if at_limit and channel != THRUST:  # thrust has a lag of its own
            return f"The time constant ran into the limit of its range. {SHARP_INPUTS}"
        return ""

    def bias(self, channel: int) -> float:
        """Relative bias that feedback, aliasing and missing physics can cause."""
        misfit = self.misfit(channel)
        return math.hypot(
            self.responses[channel].feedback_doubt, _BIAS_FLOOR, misfit.size if misfit else 0
        )

    def misfit(self, channel: int) -> Misfit | None:
        """The worst that touches a channel. Roll and pitch share theirs, as they share the lag."""
        touching = {ROLL, PITCH} if channel in (ROLL, PITCH) else {channel}
        return max((each for each in self.misfits if each.channel in touching), default=None)

    @property
    def slope_doubt(self) -> float:
        """Relative bias of the curve's slope, and so of every torque."""
        bias = self.bias(THRUST) if THRUST in self.responses else _UNSEEN_SLOPE_BIAS
        if "time_constant" not in self.coefficients:  # measured speeds drive the fit
            bias = _SPEED_SLOPE_BIAS
        # An offset that was taken for a wrong scale would leave the slope off by all of it.
        return math.hypot(bias, self.force_correction / 2)

    def missing(self, name: str, channel: int) -> Parameter:
        """A parameter whose channel gave nothing."""
        if channel in self._geometry.contradicted:
            return unidentified(name, self._geometry.message)
        flown = CHANNELS[channel]
        return unidentified(name, f"No {flown} manoeuvre was found. {MANOEUVRES[flown]}")


def _unexplained_where_flown(channel: Channel) -> float:
    """Each block's share, counted by the motion that its commands predict.

    Thrust's blocks include those that only gusts move, which say little about the curve.
    """
    parts = (channel.residual, channel.measured, channel.measured - channel.residual)
    error, power, predicted = ((channel.weights * part**2)[:, 1:].sum(axis=1) for part in parts)
    return float(np.average(np.minimum(error / (power + 1e-30), 1), weights=predicted + 1e-30))
