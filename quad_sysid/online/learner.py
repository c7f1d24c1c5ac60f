"""Fits a vehicle again and again, for as long as it stays the same vehicle."""

from __future__ import annotations

from collections.abc import Callable

from quad_sysid.errors import NoFlightError
from quad_sysid.estimation import fit_prepared
from quad_sysid.estimation.fit import Fit
from quad_sysid.model import Model
from quad_sysid.online.airborne import FoundFlight
from quad_sysid.online.best_so_far import BestSoFar
from quad_sysid.online.carry_over import adapt, as_assumed, fill_in, with_mass
from quad_sysid.online.trim import WINDOW_S, TrimHistory

_MIN_TRIM_S = 1.0  # of flight, before an earlier model is checked against it


class Learner:
    """Keeps the best of its fits. What they have not shown yet, it takes from `earlier`."""

    def __init__(self, unknown: Model, earlier: Model | None) -> None:
        """`unknown` states the vehicle and the method."""
        self.unknown, self._earlier, self._best = unknown, earlier, BestSoFar()
        self.fit: Fit | None = None  # the latest

    def set_mass(self, mass_kg: float) -> None:
        """Rescale all that is known."""
        self.unknown = with_mass(self.unknown, mass_kg)
        if self._earlier:
            self._earlier = with_mass(self._earlier, mass_kg)
        if self._best.model:
            self._best.model = with_mass(self._best.model, mass_kg)

    def start_over(self, last: Model | None) -> None:
        """The vehicle has changed, so that `last`, its model until then, is only assumed."""
        self._best = BestSoFar()
        if candidates := [model for model in (last, self._earlier) if model]:
            # The fuller of the two is kept, so that setting a payload down restores its inertias.
            fullest = max(candidates, key=lambda model: len(model.usable_values()))
            self._earlier = as_assumed(fullest, "before the vehicle changed")

    def learn(
        self, found: FoundFlight, last: Model | None, trim_of: Callable[[Model], TrimHistory]
    ) -> Model | None:
        """The model that follows `last`. `trim_of` holds a model against the latest flight."""
        try:
            self.fit = fit_prepared(
                [found.flight],
                found.data,
                self.unknown.vehicle,
                self.unknown.method,
                current=True,
                earlier=last,
                last=self.fit if self._best.model else None,  # not one from before a change
            )
            model = self._best.merge(self.fit.model)
        except NoFlightError:
            if self._earlier is None:
                return None
            model = self.unknown
        if self._earlier is None:
            return model
        trim = trim_of(self._earlier)
        if len(trim.time_s) * WINDOW_S < _MIN_TRIM_S:
            return None
        return fill_in(model, adapt(self._earlier, trim))
