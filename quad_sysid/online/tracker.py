"""Keeps a model of a flying vehicle up to date, one batch of messages at a time."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial

from quad_sysid.errors import LogError, NoFlightError, QuadSysidError
from quad_sysid.estimation import check_method
from quad_sysid.estimation.fit import Fit
from quad_sysid.estimation.prepare.lost_time import account_for_time, gap_pattern
from quad_sysid.estimation.prepare.selection import check_motors
from quad_sysid.flight import Flight
from quad_sysid.model import Model
from quad_sysid.online.airborne import FoundFlight, Stretch, find_flight
from quad_sysid.online.carry_over import with_mass
from quad_sysid.online.change import SETTLE_S, Change, find_change
from quad_sysid.online.learner import Learner
from quad_sysid.online.memory import Memory
from quad_sysid.online.schedule import Rest
from quad_sysid.online.trim import TrimHistory, measure_trim
from quad_sysid.physics.rigid_body import arm_length_m
from quad_sysid.px4.live_source import SourceFacts
from quad_sysid.px4.recorder import Records
from quad_sysid.vehicle import Vehicle

_ANNOUNCE_S = 10.0  # a change is warned of for at least this long
_CHECKED_S = 13.0  # of the latest flight: enough to see a change, with what came before it
_YOUNG_S = 10.0  # in which a newly whole model gains from every second, and so gets no rest
_LANDING_SAMPLES = 50  # at the grid's end; without flight in them, the vehicle has landed


class State(Enum):
    """What the tracker does with the next batch."""

    WAITING = auto()  # there is no model: it looks for flight
    LEARNING = auto()  # the model is not whole: it fits
    WATCHING = auto()  # the model is whole: it checks it, and refits when the rest is over


@dataclass(frozen=True)
class _NoticedChange:
    change: Change
    arrival_s: float
    relearned: bool = False  # whether every needed value has been usable since


class Tracker:
    """The node's core: it decides what each batch calls for. Times come with the data."""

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
        self._memory = Memory(recent_s, manoeuvres_s, vehicle)
        self._learner = Learner(Model.unknown(method, vehicle), earlier)
        self._fitted_flight, self._rest = Stretch(), Rest()
        self._learning_s = -math.inf  # when the model was last not whole
        self._unfitted = False  # whether the memory has data that no fit has seen
        self._noticed: _NoticedChange | None = None
        self.source = SourceFacts()
        self.obstacle = ""  # why the latest data gave no flight, unless it was only the ground
        self.model = replace(earlier, method=method) if earlier else None  # the last good one

    @property
    def state(self) -> State:
        """It follows from the model."""
        if self.model is None:
            return State.WAITING
        return State.WATCHING if self.model.is_whole else State.LEARNING

    @property
    def vehicle(self) -> Vehicle:
        """With the present mass."""
        return self._learner.unknown.vehicle

    @property
    def fit(self) -> Fit | None:
        """The latest, for a report."""
        return self._learner.fit

    def set_mass(self, mass_kg: float) -> None:
        """State the mass, which scales thrust and inertia but no predicted acceleration."""
        if mass_kg != self.vehicle.mass:
            self._learner.set_mass(mass_kg)
            self.model = with_mass(self.model, mass_kg) if self.model else None

    def update(self, batch: Records, now_s: float) -> Model | None:
        """Take in the messages that arrived before `now_s`; a new model, if they lead to one.

        If it raises, `model` stays as it was, and the next batch is tried afresh.
        """
        if not self._memory.add(batch, now_s):
            return None
        self.obstacle, self._unfitted = "", True
        if self.state is not State.WATCHING:
            self._learning_s = now_s
        elif now_s - self._learning_s > _YOUNG_S and (confirmed := self._confirmed(now_s)):
            return confirmed
        return self.conclude(now_s)

    def conclude(self, now_s: float) -> Model | None:
        """Fit whatever `update` has only checked the model against."""
        if not self._unfitted:
            return None
        self._rest, self._unfitted = Rest(now_s), False
        try:
            return self._refit(now_s)
        except LogError as error:
            self.obstacle = str(error) if self._memory.has_needed_topics() else ""
        except NoFlightError:
            self.obstacle = _why_no_flight(self._memory.flight(self.source))
        finally:
            self._memory.prune()
        return None

    def _confirmed(self, now_s: float) -> Model | None:
        """The model as it is, if no refit is due and the latest flight shows no change."""
        if self.model is None or self._rest.is_over(now_s):
            return None
        try:
            found = self._find(self._memory.flight(self.source, _CHECKED_S))
        except QuadSysidError:
            return None
        trim = measure_trim(found.grid, found.airborne, found.sure, self.model)
        new = found.airborne & (found.grid.time_s > self._fitted_flight.until_s)
        flying = len(trim.time_s) and new[-_LANDING_SAMPLES:].any()
        if not flying or find_change(trim, arm_length_m(self.vehicle)):
            return None
        self._rest = self._rest.after(found.grid.body_rate[new], trim)
        newest = {"newest_data_at_s": self._memory.arrival_s(found.grid.time_s[new][-1])}
        self.model = replace(self.model, details=self.model.details | newest)
        return self.model

    def _refit(self, now_s: float) -> Model | None:
        found = self._find(self._memory.flight(self.source))
        if not found.airborne.any():
            self.obstacle = _why_no_flight(found.flight)
            return None
        check_motors(found.grid, found.airborne)
        trim = self._recent_trim(found, self.model or self._learner.unknown)
        if change := find_change(trim, arm_length_m(self.vehicle)):
            self._forget_before(change)
            found = self._find(self._memory.flight(self.source))
        if not found.airborne.any():
            return None
        if found.latest.until_s <= self._fitted_flight.until_s and not change:
            return None  # on the ground, a fit would only repeat the last
        self._fitted_flight = found.latest
        self._memory.choose(found.data, found.airborne)
        model = self._learner.learn(found, self.model, partial(self._recent_trim, found))
        if model is None:
            return None
        model = self._with_live_facts(model, found, now_s)
        json.dumps(model.to_dict(), allow_nan=False)  # NaN must not replace the last good model
        self._rest, self.model = Rest.following(now_s, self.model, model), model
        return model

    def _find(self, flight: Flight) -> FoundFlight:
        return find_flight(flight, self.vehicle, self._fitted_flight)

    def _recent_trim(self, found: FoundFlight, model: Model) -> TrimHistory:
        recent = found.airborne & (found.grid.time_s >= self._memory.recent_from_s)
        return measure_trim(found.grid, recent, found.sure, model)

    def _forget_before(self, change: Change) -> None:
        self._noticed = _NoticedChange(change, self._memory.arrival_s(change.time_s))
        self._memory.forget_before(change.time_s + SETTLE_S)
        until_s = max(self._fitted_flight.until_s, change.time_s + 2 * SETTLE_S)
        self._fitted_flight = Stretch(change.time_s, until_s)
        self._learner.start_over(self.model)
        self.model = None  # until a fit succeeds, nothing from before may be offered as good

    def _with_live_facts(self, model: Model, found: FoundFlight, now_s: float) -> Model:
        oldest_s, newest_s = map(self._memory.arrival_s, found.grid.time_s[found.airborne][[0, -1]])
        ages = {"fitted_at_s": now_s, "oldest_data_at_s": oldest_s, "newest_data_at_s": newest_s}
        warnings = list(model.warnings)
        if self._noticed and not model.lacking:
            self._noticed = replace(self._noticed, relearned=True)
        if noticed := self._noticed:
            ages["changed_at_s"] = noticed.arrival_s
            if not noticed.relearned or now_s - noticed.arrival_s < _ANNOUNCE_S:
                warnings.insert(0, noticed.change.describe())
        if interruption := gap_pattern(found.flight.specific_force, self._memory.recent_from_s):
            warnings.append(interruption)
        return replace(model, warnings=tuple(warnings), details=model.details | ages)


def _why_no_flight(flight: Flight) -> str:
    account = account_for_time([flight])
    return f"No flight is found. {account.remedy}" if account.notable else ""
