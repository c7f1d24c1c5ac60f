"""Keeps a model of a flying vehicle up to date, one batch of messages at a time."""

from __future__ import annotations

import json
from dataclasses import dataclass, replace

import numpy as np

from quad_sysid.errors import LogError, NoFlightError
from quad_sysid.estimation import check_method, fit_evidence
from quad_sysid.estimation.dynamics import arm_length_m
from quad_sysid.estimation.evidence import Evidence, evidence_from
from quad_sysid.estimation.grid import align, runs
from quad_sysid.estimation.selection import flight_masks
from quad_sysid.flight import Flight
from quad_sysid.model import Model
from quad_sysid.online.balance import WINDOW_S, Balance, measure_balance
from quad_sysid.online.carry_over import adapt, as_basis, fill_in, with_mass
from quad_sysid.online.change import SETTLE_S, Change, find_change
from quad_sysid.online.coaching import is_complete
from quad_sysid.online.memory import Memory
from quad_sysid.online.recorder import Records
from quad_sysid.vehicle import Vehicle

_ANNOUNCE_S = 10.0  # a change is warned of for at least this long
_MIN_BALANCE_S = 1.0  # of flight, before an earlier model is checked against it


@dataclass(frozen=True)
class _View:
    """The memory as it stands, ready to be fitted."""

    flight: Flight
    evidence: Evidence
    airborne: np.ndarray  # (n,) sure flight, and the stillness that follows it without a landing
    sure: np.ndarray  # (n,)


class Tracker:
    """The node's core. It reads no clock: times come with the data."""

    def __init__(
        self,
        vehicle: Vehicle,
        method: str = "default",
        recent_s: float = 20.0,
        manoeuvres_s: float = 40.0,
        basis: Model | None = None,
    ) -> None:
        """`basis`, from `seed_basis`, stands in for what the flight has not shown yet."""
        check_method(method)
        self._unknown = Model.unknown(method, vehicle)
        self._memory = Memory(recent_s, manoeuvres_s)
        self._basis = basis
        self._change: Change | None = None
        self._stale = False  # whether the model has been incomplete since that change
        self._changed_at_s = 0.0
        self._airborne_since_s = self._airborne_until_s = 0.0  # the latest stretch of flight
        self.model = replace(basis, method=method) if basis else None  # the last good one

    def set_mass(self, mass_kg: float) -> None:
        """State the mass, which scales thrust and inertia but no predicted acceleration."""
        if mass_kg == self._unknown.vehicle.mass:
            return
        self._unknown = with_mass(self._unknown, mass_kg)
        self._basis = self._basis and with_mass(self._basis, mass_kg)
        self.model = self.model and with_mass(self.model, mass_kg)

    def update(self, batch: Records, now_s: float) -> Model | None:
        """Take in the messages that arrived before `now_s`; a new model, if they lead to one.

        If it raises, `model` stays as it was, and the next batch is tried afresh.
        """
        if not self._memory.add(batch, now_s):
            return None
        try:
            return self._refit(now_s)
        except (LogError, NoFlightError):
            return None
        finally:
            self._memory.prune()

    def _refit(self, now_s: float) -> Model | None:
        view = self._look()
        if not view.airborne.any():
            return None
        balance = self._balance(view, self.model or self._unknown)
        if change := find_change(balance, arm_length_m(self._unknown.vehicle)):
            self._begin_anew(change)
            view = self._look()
        times_s = view.evidence.grid.time_s[view.airborne]
        if not len(times_s) or (times_s[-1] <= self._airborne_until_s and not change):
            return None  # on the ground, a fit would only repeat the last
        latest = runs(view.airborne)[-1]
        self._airborne_since_s, self._airborne_until_s = view.evidence.grid.time_s[latest - [0, 1]]
        self._memory.choose(view.evidence, view.airborne)

        model = self._fit(view)
        if model is None:
            return None
        oldest_s, newest_s = (self._memory.arrival_s(time_s) for time_s in times_s[[0, -1]])
        live = {"fitted_at_s": now_s, "oldest_data_at_s": oldest_s, "newest_data_at_s": newest_s}
        if self._change:
            live["changed_at_s"] = self._changed_at_s
            if not self._relearned(model) or now_s - self._changed_at_s < _ANNOUNCE_S:
                model = replace(model, warnings=(self._change.describe(), *model.warnings))
        model = replace(model, details=model.details | live)
        json.dumps(model.to_dict(), allow_nan=False)  # NaN must not replace the last good model
        self.model = model
        return model

    def _relearned(self, model: Model) -> bool:
        self._stale = self._stale and not is_complete(model)
        return not self._stale

    def _look(self) -> _View:
        flight, vehicle = self._memory.flight(), self._unknown.vehicle
        grid = align([flight], len(vehicle.rotors), vehicle.thrust_model_factor or 0.0)
        sure, possible = flight_masks(grid)
        airborne = sure.copy()
        known = (grid.time_s >= self._airborne_since_s) & (grid.time_s <= self._airborne_until_s)
        known |= sure
        for start, end in runs(possible):
            if known[start:end].any():
                airborne[start + int(np.argmax(known[start:end])) : end] = True
        # Once the take-off has left the memory, a perfectly calm hover shows no sure flight.
        selected = np.repeat((sure if sure.any() else airborne)[:, None], 4, axis=1)
        return _View(flight, evidence_from(grid, selected), airborne, sure)

    def _balance(self, view: _View, model: Model) -> Balance:
        grid = view.evidence.grid
        recent = view.airborne & (grid.time_s >= self._memory.recent_from_s)
        return measure_balance(grid, recent, view.sure, model)

    def _begin_anew(self, change: Change) -> None:
        self._change, self._changed_at_s = change, self._memory.arrival_s(change.time_s)
        self._stale = True
        self._memory.forget_before(change.time_s + SETTLE_S)
        self._airborne_since_s = change.time_s
        self._airborne_until_s = max(self._airborne_until_s, change.time_s + 2 * SETTLE_S)
        # The fuller of the two is kept, so that setting a payload down restores its inertias.
        candidates = [model for model in (self.model, self._basis) if model]
        if candidates:
            fullest = max(candidates, key=lambda model: len(model.usable_values()))
            self._basis = as_basis(fullest, "before the vehicle changed")
        # Until a fit succeeds, nothing from before the change may be offered as good.
        self.model = None

    def _fit(self, view: _View) -> Model | None:
        vehicle, method = self._unknown.vehicle, self._unknown.method
        try:
            model = fit_evidence(
                [view.flight], view.evidence, vehicle, method, current=True, earlier=self.model
            ).model
        except NoFlightError:
            if self._basis is None:
                return None
            model = self._unknown
        if self._basis is None:
            return model
        balance = self._balance(view, self._basis)
        if len(balance.time_s) * WINDOW_S < _MIN_BALANCE_S:
            return None
        return fill_in(model, adapt(self._basis, balance))
