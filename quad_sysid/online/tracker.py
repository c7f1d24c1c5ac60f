"""Keeps a model of a flying vehicle up to date, one batch of messages at a time."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass, replace

import numpy as np

from quad_sysid.errors import LogError, NoFlightError, QuadSysidError
from quad_sysid.estimation import check_method, fit_evidence
from quad_sysid.estimation.fit import Fit
from quad_sysid.estimation.prepare import PreparedData, from_selection
from quad_sysid.estimation.prepare.flight_detection import flight_masks
from quad_sysid.estimation.prepare.grid import Grid, align, runs
from quad_sysid.estimation.prepare.lost_time import account_for_time, gap_pattern
from quad_sysid.estimation.prepare.selection import check_motors
from quad_sysid.flight import Flight
from quad_sysid.model import Model
from quad_sysid.online.best_so_far import BestSoFar
from quad_sysid.online.carry_over import adapt, as_assumed, fill_in, with_mass
from quad_sysid.online.change import SETTLE_S, Change, find_change
from quad_sysid.online.coaching import is_complete, is_measured
from quad_sysid.online.memory import Memory
from quad_sysid.online.recorder import Records
from quad_sysid.online.source import SourceFacts
from quad_sysid.online.trim import WINDOW_S, TrimHistory, measure_trim
from quad_sysid.physics.rigid_body import arm_length_m
from quad_sysid.vehicle import Vehicle

_ANNOUNCE_S = 10.0  # a change is warned of for at least this long
_MIN_TRIM_S = 1.0  # of flight, before an earlier model is checked against it
# A whole model is only checked against the latest seconds, and is refitted every so often.
_CHECKED_S = 13.0  # enough to see a change, with what came before it
_REST_IN_MANOEUVRES_S, _REST_IN_HOVER_S = 2.5, 19.5
_MANOEUVRE_RATE_RAD_S, _MANOEUVRE_LOAD_G = 0.3, 0.1
_NOTABLE_DRIFT, _DRIFT_WINDOWS = 0.015, round(2.0 / WINDOW_S)  # of the thrust, over so many
_LANDING_SAMPLES = 50  # at the grid's end; without flight in them, the vehicle has landed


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
        self._refitted_s, self._unfitted = -math.inf, False
        self._eventful = False  # whether the flight since then could teach the model anything
        self._best = BestSoFar()
        self.source = SourceFacts()
        self.fit: Fit | None = None  # the latest, for a report
        self.obstacle = ""  # why the latest data gave no flight, unless it was only the ground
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
        self._best.model = self._best.model and with_mass(self._best.model, mass_kg)
        self.model = self.model and with_mass(self.model, mass_kg)

    def update(self, batch: Records, now_s: float) -> Model | None:
        """Take in the messages that arrived before `now_s`; a new model, if they lead to one.

        If it raises, `model` stays as it was, and the next batch is tried afresh.
        """
        if not self._memory.add(batch, now_s):
            return None
        self.obstacle, self._unfitted = "", True
        return self._confirmed(now_s) or self.conclude(now_s)

    def conclude(self, now_s: float) -> Model | None:
        """Fit whatever `update` has only checked the model against."""
        if not self._unfitted:
            return None
        self._refitted_s, self._unfitted, self._eventful = now_s, False, False
        try:
            return self._refit(now_s)
        except LogError as error:
            self.obstacle = str(error) * self._memory.has_needed_topics()
            return None
        except NoFlightError:
            self._explain(self._memory.flight(self.source))
            return None
        finally:
            self._memory.prune()

    def _confirmed(self, now_s: float) -> Model | None:
        """The model as it is, if the latest flight bears it out and would teach it little."""
        model, rested_s = self.model, now_s - self._refitted_s
        rest_s = _REST_IN_MANOEUVRES_S if self._eventful else _REST_IN_HOVER_S
        if not (model and is_measured(model) and 0 <= rested_s < rest_s):
            return None
        try:
            grid, airborne, sure = self._find_flight(self._memory.flight(self.source, _CHECKED_S))
        except QuadSysidError:
            return None
        trim = measure_trim(grid, airborne, sure, model)
        new = airborne & (grid.time_s > self._airborne_until_s)
        flying = len(trim.time_s) and new[-_LANDING_SAMPLES:].any()
        if not flying or find_change(trim, arm_length_m(self.vehicle)):
            return None
        rate_rad_s, load_g = (
            grid.body_rate[new].std(axis=0).max(),
            trim.force_g[-_DRIFT_WINDOWS:, 2].std(),
        )
        drift = abs(np.median(trim.efficiency[-_DRIFT_WINDOWS:]) - 1)
        lively = rate_rad_s > _MANOEUVRE_RATE_RAD_S or load_g > _MANOEUVRE_LOAD_G
        self._eventful = bool(lively or drift > _NOTABLE_DRIFT)
        if self._eventful and rested_s > _REST_IN_MANOEUVRES_S:
            return None
        newest = {"newest_data_at_s": self._memory.arrival_s(grid.time_s[new][-1])}
        self.model = replace(model, details=model.details | newest)
        return self.model

    def _refit(self, now_s: float) -> Model | None:
        prepared = self._prepare_memory()
        if not prepared.airborne.any():
            self._explain(prepared.flight)
            return None
        check_motors(prepared.data.grid, prepared.airborne)
        trim = self._measure_trim(prepared, self.model or self._unknown)
        if change := find_change(trim, arm_length_m(self.vehicle)):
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
        if interruption := gap_pattern(prepared.flight.specific_force, self._memory.recent_from_s):
            model = replace(model, warnings=(*model.warnings, interruption))
        model = replace(model, details=model.details | live)
        json.dumps(model.to_dict(), allow_nan=False)  # NaN must not replace the last good model
        self.model = model
        return model

    def _explain(self, flight: Flight) -> None:
        account = account_for_time([flight])
        self.obstacle = f"No flight is found. {account.remedy}" if account.notable else ""

    def _relearned(self, model: Model) -> bool:
        self._stale = self._stale and not is_complete(model)
        return not self._stale

    def _prepare_memory(self) -> _PreparedMemory:
        flight = self._memory.flight(self.source)
        grid, airborne, sure = self._find_flight(flight)
        # Once the take-off has left the memory, a perfectly calm hover shows no sure flight.
        selected = np.repeat((sure if sure.any() else airborne)[:, None], 4, axis=1)
        return _PreparedMemory(flight, from_selection(grid, selected), airborne, sure)

    def _find_flight(self, flight: Flight) -> tuple[Grid, np.ndarray, np.ndarray]:
        """The grid, with the `airborne` and `sure` of `_PreparedMemory`."""
        vehicle = self.vehicle
        grid = align([flight], len(vehicle.rotors), vehicle.thrust_model_factor or 0.0)
        sure, possible = flight_masks(grid)
        airborne = sure.copy()
        known = (grid.time_s >= self._airborne_since_s) & (grid.time_s <= self._airborne_until_s)
        known |= sure
        for start, end in runs(possible):
            if known[start:end].any():
                airborne[start + int(np.argmax(known[start:end])) : end] = True
        return grid, airborne, sure

    def _measure_trim(self, prepared: _PreparedMemory, model: Model) -> TrimHistory:
        grid = prepared.data.grid
        recent = prepared.airborne & (grid.time_s >= self._memory.recent_from_s)
        return measure_trim(grid, recent, prepared.sure, model)

    def _begin_anew(self, change: Change) -> None:
        self._change, self._changed_at_s = change, self._memory.arrival_s(change.time_s)
        self._stale, self._best = True, BestSoFar()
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
            last = self.fit if self._best.model else None  # not one from before a change
            self.fit = fit_evidence(
                [prepared.flight],
                prepared.data,
                vehicle,
                method,
                current=True,
                earlier=self.model,
                last=last,
            )
            model = self._best.merge(self.fit.model)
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
