"""Keeps a model of a flying vehicle up to date, one batch of messages at a time."""

from __future__ import annotations

import json
from dataclasses import dataclass, replace

import numpy as np

from quad_sysid.errors import LogError, NoFlightError
from quad_sysid.estimation import check_method, fit_evidence
from quad_sysid.estimation.prepare import PreparedData, from_selection
from quad_sysid.estimation.prepare.flight_detection import flight_masks
from quad_sysid.estimation.prepare.grid import align, runs
from quad_sysid.flight import Flight
from quad_sysid.model import Model
from quad_sysid.online.carry_over import adapt, as_assumed, fill_in, with_mass
from quad_sysid.online.change import SETTLE_S, Change, find_change
from quad_sysid.online.coaching import is_complete
from quad_sysid.online.memory import Memory
from quad_sysid.online.recorder import Records
from quad_sysid.online.source import SourceFacts
from quad_sysid.online.trim import WINDOW_S, TrimHistory, measure_trim
from quad_sysid.physics.rigid_body import arm_length_m
from quad_sysid.vehicle import Vehicle

_ANNOUNCE_S = 10.0  # a change is warned of for at least this long
_MIN_TRIM_S = 1.0  # of flight, before an earlier model is checked against it


@dataclass(frozen=True)
class _PreparedMemory:
    """The memory as it stands, ready to be fitted."""

    flight: Flight
    data: PreparedData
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
        earlier: Model | None = None,
    ) -> None:
        """`earlier`, from `seed_model`, stands in for what the flight has not shown yet."""
        check_method(method)
        self._unknown = Model.unknown(method, vehicle)
        self._memory = Memory(recent_s, manoeuvres_s)
        self._earlier = earlier
        self._change: Change | None = None
        self._stale = False  # whether the model has been incomplete since that change
        self._changed_at_s = 0.0
        self._airborne_since_s = self._airborne_until_s = 0.0  # the latest stretch of flight
        self.source = SourceFacts()
        self.model = replace(earlier, method=method) if earlier else None  # the last good one

    @property
    def vehicle(self) -> Vehicle:
        """With the present mass."""
        return self._unknown.vehicle

    def set_mass(self, mass_kg: float) -> None:
        """State the mass, which scales thrust and inertia but no predicted acceleration."""
        if mass_kg == self._unknown.vehicle.mass:
            return
        self._unknown = with_mass(self._unknown, mass_kg)
        self._earlier = self._earlier and with_mass(self._earlier, mass_kg)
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
        prepared = self._prepare_memory()
        if not prepared.airborne.any():
            return None
        trim = self._measure_trim(prepared, self.model or self._unknown)
        if change := find_change(trim, arm_length_m(self._unknown.vehicle)):
            self._begin_anew(change)
            prepared = self._prepare_memory()
        times_s = prepared.data.grid.time_s[prepared.airborne]
        if not len(times_s) or (times_s[-1] <= self._airborne_until_s and not change):
            return None  # on the ground, a fit would only repeat the last
        latest = runs(prepared.airborne)[-1]
        self._airborne_since_s, self._airborne_until_s = prepared.data.grid.time_s[latest - [0, 1]]
        self._memory.choose(prepared.data, prepared.airborne)

        model = self._fit(prepared)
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

    def _prepare_memory(self) -> _PreparedMemory:
        flight, vehicle = self._memory.flight(self.source), self._unknown.vehicle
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
        return _PreparedMemory(flight, from_selection(grid, selected), airborne, sure)

    def _measure_trim(self, prepared: _PreparedMemory, model: Model) -> TrimHistory:
        grid = prepared.data.grid
        recent = prepared.airborne & (grid.time_s >= self._memory.recent_from_s)
        return measure_trim(grid, recent, prepared.sure, model)

    def _begin_anew(self, change: Change) -> None:
        self._change, self._changed_at_s = change, self._memory.arrival_s(change.time_s)
        self._stale = True
        self._memory.forget_before(change.time_s + SETTLE_S)
        self._airborne_since_s = change.time_s
        self._airborne_until_s = max(self._airborne_until_s, change.time_s + 2 * SETTLE_S)
        # The fuller of the two is kept, so that setting a payload down restores its inertias.
        candidates = [model for model in (self.model, self._earlier) if model]
        if candidates:
            fullest = max(candidates, key=lambda model: len(model.usable_values()))
            self._earlier = as_assumed(fullest, "before the vehicle changed")
        # Until a fit succeeds, nothing from before the change may be offered as good.
        self.model = None

    def _fit(self, prepared: _PreparedMemory) -> Model | None:
        vehicle, method = self._unknown.vehicle, self._unknown.method
        try:
            model = fit_evidence(
                [prepared.flight], prepared.data, vehicle, method, current=True, earlier=self.model
            ).model
        except NoFlightError:
            if self._earlier is None:
                return None
            model = self._unknown
        if self._earlier is None:
            return model
        trim = self._measure_trim(prepared, self._earlier)
        if len(trim.time_s) * WINDOW_S < _MIN_TRIM_S:
            return None
        return fill_in(model, adapt(self._earlier, trim))
