"""Fits one axis's plant in closed loop, and holds the loop that it predicts against the flight.

The controller answers gusts and noise, so a plain fit would find some of its inverse. This one
uses only what correlates with an instrument: the part of the setpoint that came from outside.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quad_sysid.estimation.rate_loop.spectra import OVERLAP, Stretches
from quad_sysid.px4.rate_controller import RateController
from quad_sysid.rate_loop.loop import Loop, Plant
from quad_sysid.rate_loop.record import HIGHEST_PLANT, LOWEST_PLANT

# A frequency is excited if the setpoints ask for this share of the torque's power, and the rate's
# power is this many times that of the noise, which is all that most of the upper frequencies hold.
_MIN_ASKED, _MIN_OVER_NOISE = 0.05, 3.0
_MODEL_ERROR = 0.03  # of the response at any frequency, however clean the data
_BINS_PER_LINE = 2.0  # the window makes this many neighbours err alike
_REWEIGHTINGS = 3


@dataclass(frozen=True)
class AxisSignals:
    """Transforms of the stretches."""

    stretches: Stretches
    torque: np.ndarray
    rate: np.ndarray
    setpoint: np.ndarray


@dataclass(frozen=True)
class PlantFit:
    """The last three have an entry for each excited frequency."""

    plant: Plant
    covariance: np.ndarray
    frequencies_hz: np.ndarray
    misfit: np.ndarray  # the flown response over the plant's, less 1
    misfit_std: np.ndarray


class AxisFitter:
    """What the fit and the check share: the instrument, and the frequencies that it excites."""

    def __init__(self, signals: AxisSignals, controller: RateController) -> None:
        self._signals, self._controller = signals, controller
        stretches, s = signals.stretches, signals.stretches.s
        # The attitude loop feeds the motion back into the rate setpoint. This takes it out again.
        outside = signals.setpoint + controller.gains.attitude_p / s * signals.rate
        self._instrument = stretches.seen(outside)
        torque, rate = stretches.seen(signals.torque), stretches.seen(signals.rate)
        asked = [
            _power(stretches.seen(controller.from_setpoint(s) * each))
            for each in (outside, signals.setpoint)  # the second is what counts in Acro mode
        ]
        self.excited = np.minimum(*asked) > _MIN_ASKED * _power(torque)
        self.excited &= _power(rate) > _MIN_OVER_NOISE * np.median(np.split(_power(rate), 2)[1])

    def fit(self, prior: Plant, prior_std: Plant) -> PlantFit:
        """A member whose `prior_std` is 0 keeps its prior. The gain's prior is ignored."""
        from scipy.optimize import least_squares  # slow to import, and many logs have no gains

        signals, excited = self._signals, self.excited
        stretches, s = signals.stretches, signals.stretches.s
        by_torque, by_rate = (
            stretches.correlator(each, self._instrument)[excited]
            for each in (signals.torque, signals.rate)
        )
        unit = prior._replace(gain_rad_s2=1.0)
        gain = np.median(np.abs((by_rate @ (s + unit.damping_1_s)) / (by_torque @ unit.drive(s))))
        start = np.clip(prior._replace(gain_rad_s2=gain), LOWEST_PLANT, HIGHEST_PLANT)
        scales = np.array(prior_std._replace(gain_rad_s2=10 * start[0]))
        free = scales > 0

        # The unknowns are the members over their scales. Offsets from the prior would start at 0,
        # from where the solver's first step can be so short that it stops.
        def plant_at(scaled: np.ndarray) -> Plant:
            values = start.copy()
            values[free] = scales[free] * scaled
            return Plant._make(np.clip(values, LOWEST_PLANT, HIGHEST_PLANT).tolist())

        def residuals(scaled: np.ndarray, deviations: np.ndarray) -> np.ndarray:
            plant = plant_at(scaled)
            gaps = (by_rate @ (s + plant.damping_1_s) - by_torque @ plant.drive(s)) / deviations
            return np.concatenate([gaps.real, gaps.imag, scaled - expected])

        expected, *bounds = np.array([start, LOWEST_PLANT, HIGHEST_PLANT])[:, free] / scales[free]
        scaled = expected
        for _ in range(_REWEIGHTINGS):
            flown, deviations = self._flown_drive(plant_at(scaled))
            deviations = np.hypot(deviations, _MODEL_ERROR * np.abs(flown)) * _BINS_PER_LINE**0.5
            found = least_squares(residuals, scaled, bounds=bounds, args=(deviations,), ftol=1e-5)
            scaled = found.x
        plant, by_scaled = plant_at(scaled), np.diag(scales)[:, free]
        scatter = max(_BINS_PER_LINE * np.mean(found.fun[: -len(scaled)] ** 2), 1.0)
        (flown, deviations), modelled = self._flown_drive(plant), by_torque @ plant.drive(s)
        return PlantFit(
            plant,
            scatter * by_scaled @ np.linalg.inv(found.jac.T @ found.jac) @ by_scaled.T,
            stretches.frequencies_hz[excited],
            flown / modelled - 1,
            deviations / np.abs(modelled),
        )

    def setpoint_error(self, plant: Plant, chosen: np.ndarray, saturated: np.ndarray) -> float:
        """Of the rate that the setpoints predict in the `chosen` stretches, as a share of it.

        Where the motors are `saturated`, the prediction is told what torque they got.
        """
        signals, stretches, controller = self._signals, self._signals.stretches, self._controller
        s = stretches.s
        asked = controller.from_setpoint(s) * signals.setpoint
        lost = signals.torque - (asked - controller.from_rate(s) * signals.rate)
        answer = plant.response(s) / (1 + Loop(plant, controller).opened(s))
        predicted = answer * (asked + stretches.only_where(lost, saturated))
        flown, expected = (
            self._correlated(stretches.seen(each) * chosen[:, None])[self.excited]
            for each in (signals.rate, predicted)
        )
        weights = 1 / np.sqrt(_power(self._instrument[chosen])[self.excited])
        return float(np.linalg.norm(weights * (flown - expected)) / np.linalg.norm(weights * flown))

    def _flown_drive(self, plant: Plant) -> tuple[np.ndarray, np.ndarray]:
        """The acceleration's correlation with the instrument, and the `std` of either part."""
        signals, stretches = self._signals, self._signals.stretches
        flown = stretches.seen((stretches.s + plant.damping_1_s) * signals.rate)
        errors = flown - stretches.seen(plant.drive(stretches.s) * signals.torque)
        deviations = np.sqrt(OVERLAP / 2 * _power(self._instrument * errors))
        return self._correlated(flown)[self.excited], deviations[self.excited]

    def _correlated(self, seen: np.ndarray) -> np.ndarray:
        return (self._instrument.conj() * seen).sum(axis=0)


def _power(seen: np.ndarray) -> np.ndarray:
    return (np.abs(seen) ** 2).sum(axis=0)
