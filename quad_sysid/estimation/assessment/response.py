"""Each channel's measured frequency response, held against the model's.

Where the model is right, the two differ only by the response's own noise. Whatever else parts
them, be it feedback or physics that the model lacks, is measured here and becomes doubt.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from quad_sysid.estimation.fitting.solver import Solution
from quad_sysid.estimation.fitting.terms import GAINS
from quad_sysid.estimation.prepare.blocks import OVERLAP, as_waves


@dataclass(frozen=True)
class Response:
    """One channel. Arrays have an entry for each frequency."""

    frequency_hz: np.ndarray
    departure: np.ndarray  # complex: the measured response over the model's, less 1
    noise: np.ndarray  # the deviation of that, between blocks
    coherence: np.ndarray  # the share of the motion that the measured response explains
    evidence: np.ndarray  # the share of the fit's weight
    pull: np.ndarray  # (frequencies, coefficients) complex: on the gradient, per unit of departure
    unexplained: float  # the share of all the motion that the model leaves
    looped: float  # the share of the evidence that no instrument protects

    @property
    def beyond_noise(self) -> np.ndarray:
        """The departure, less the power that its own noise accounts for."""
        noise_share = self.noise**2 / (np.abs(self.departure) ** 2 + 1e-30)
        return self.departure * np.sqrt(np.maximum(1 - noise_share, 0.0))

    @cached_property
    def feedback_doubt(self) -> float:
        """The relative error that feedback on disturbances may have caused.

        Where the commands only answer the motion, the response is the controller's inverse, which
        grows with frequency. A departure that grows so shows how much of it is in the fit.
        """
        spread = np.log(self.frequency_hz)
        spread -= self.evidence @ spread
        growth = (self.evidence * spread) @ self.departure / (self.evidence @ spread**2 + 1e-30)
        return float(np.sqrt(self.unexplained * self.looped) * min(abs(growth), 1.0))


def measure_response(solution: Solution, index: int) -> Response:
    """Of a channel with manoeuvres."""
    channel, gain = solution.channels[index], GAINS[index]
    place = list(channel.columns).index(list(solution.coefficients).index(gain))
    weights, regressors = channel.weights[:, 1::2], as_waves(channel.regressors)
    driven = regressors[..., place] * solution.coefficients[gain]
    residual, measured = as_waves(channel.residual), as_waves(channel.measured)
    powers = weights * np.abs(driven) ** 2
    power, motion = powers.sum(axis=0) + 1e-30, (weights * np.abs(measured) ** 2).sum(axis=0)
    departure = (weights * driven.conj() * residual).sum(axis=0) / power
    rest = weights * np.abs(residual - departure * driven) ** 2
    # The fewer blocks carry a frequency, the more of their noise the departure has absorbed.
    count = power**2 / ((powers**2).sum(axis=0) + 1e-60)
    absorbed = count / np.maximum(count - OVERLAP, 0.5)
    noise = np.sqrt(OVERLAP * absorbed * (powers * rest).sum(axis=0)) / power
    pull = np.zeros((len(power), len(solution.coefficients)), dtype=complex)
    pull[:, channel.columns] = np.einsum("bf,bfk->fk", weights * driven, regressors.conj())
    return Response(
        solution.frequency_hz[1::2],
        departure,
        noise,
        np.maximum(1 - rest.sum(axis=0) / (motion + 1e-30), 0.0),
        power / power.sum(),
        pull,
        float((weights * np.abs(residual) ** 2).sum() / (motion.sum() + 1e-30)),
        float(powers.sum(axis=1) @ channel.looped / power.sum()),
    )
