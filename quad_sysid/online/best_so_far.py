"""Keeps a usable value until a better one comes, or the data contradicts it."""

from __future__ import annotations

import math
from dataclasses import replace

from quad_sysid.estimation.assessment.terms import PURPOSES, without_spent_advice
from quad_sysid.estimation.fitting.geometry_check import CONTRADICTION
from quad_sysid.estimation.groups import BODY, MOTOR, with_group
from quad_sysid.model import IDENTIFIED, STATUSES, Model, Parameter
from quad_sysid.physics.matched_set import SHRUNK_BY_SAG, without_battery
from quad_sysid.rate_loop.record import RATE_LOOP, have_other_gains

# Each group's precision is that of its first members.
_GROUPS = {MOTOR: 2, BODY: 3, ("drag",): 1}
_OPTIONAL = {"motor_time_constant_rising", "motor_time_constant_falling", "motor_strength"}
_VAGUER = 1.3  # a deviation may grow by this factor over the best so far, as its own noise does
# A fit that is this far from a held value, in its own deviations and as a share, is evidence.
_CONTRADICTING_DEVIATIONS, _CONTRADICTING_SHARE = 3.0, 0.15


class BestSoFar:
    """Covers one vehicle: start a new one when it changes."""

    def __init__(self) -> None:
        self.model: Model | None = None
        self._best_stds: dict[str, float] = {}  # relative

    def merge(self, fresh: Model) -> Model:
        """The fresh model, with held groups in place of its weaker ones."""
        held, merged = self.model, fresh
        if held is None or any(CONTRADICTION in warning for warning in fresh.warnings):
            held, self._best_stds = fresh, {}
        matched = without_battery(fresh), without_battery(held)
        for group, leading in _GROUPS.items():
            if _contradicts(*matched, group[:leading]):
                self._best_stds = {n: std for n, std in self._best_stds.items() if n not in group}
            elif self._is_weaker(fresh, held, group, leading):
                merged = with_group(merged, held, group)
        if (
            not merged.parameters["hover_command"].usable
            and held.parameters["hover_command"].usable
        ):
            merged = with_group(merged, held, ("hover_command",))
        if _rank(merged, "rate_lag") > _rank(held, "rate_lag") and not have_other_gains(
            merged, held
        ):
            merged = with_group(merged, held, ("rate_lag",))
            merged = replace(merged, details=merged.details | {RATE_LOOP: held.details[RATE_LOOP]})
        for group, leading in _GROUPS.items():
            for name in group[:leading]:
                if (std := _relative_std(merged, name)) is not None:
                    self._best_stds[name] = min(std, self._best_stds.get(name, std))
        self.model = without_spent_advice(_with_proven_terms(merged, held))
        return self.model

    def _is_weaker(self, fresh: Model, held: Model, group: tuple[str, ...], leading: int) -> bool:
        steps = [_rank(fresh, name) - _rank(held, name) for name in group if name not in _OPTIONAL]
        steps += [max(_rank(fresh, name) - _rank(held, name), 0) for name in _OPTIONAL & set(group)]
        if max(steps) > 0 or min(steps) < 0:
            return max(steps) > 0
        # An I_zz that a rough measurement has corrected must not fall back to the bare ratio.
        new_std, old_std = (_relative_std(model, "inertia_zz") for model in (fresh, held))
        if group is BODY and new_std and old_std and new_std > _VAGUER**2 * old_std:
            return True
        ratios = [
            std / self._best_stds[name]
            for name in group[:leading]
            if name in self._best_stds and (std := _relative_std(fresh, name))
        ]
        return bool(ratios) and math.prod(ratios) ** (1 / len(ratios)) > _VAGUER


def _rank(model: Model, name: str) -> int:
    """0 for identified, 1 for assumed, and 2 for anything that is not usable."""
    entry = model.parameters.get(name)
    rank = min(STATUSES.index(entry.status), 2) if entry else 2
    return max(rank, 1) if name == "motor_dead_time" else rank  # its value is the same either way


def _fitted_std(model: Model, name: str, entry: Parameter) -> float:
    """Without the allowance for the battery, which is the same for good and bad data."""
    allowance = model.details.get("sag_std", 0.0) * entry.value * (name in SHRUNK_BY_SAG)
    return math.sqrt(max(entry.std**2 - allowance**2, 1e-30))


def _relative_std(model: Model, name: str) -> float | None:
    entry = model.parameters.get(name)
    if not (entry and entry.usable and entry.std and entry.value):
        return None
    return _fitted_std(model, name, entry) / entry.value


def _contradicts(fresh: Model, held: Model, names: tuple[str, ...]) -> bool:
    """Only an identified value is evidence: a doubtful one may be biased beyond its deviation."""
    for name in names:
        if _rank(fresh, name) == 0 and _rank(held, name) < 2 and fresh.parameters[name].std:
            new, old = fresh.parameters[name], held.parameters[name]
            noise = _CONTRADICTING_DEVIATIONS * _fitted_std(fresh, name, new)
            if abs(new.value - old.value) > max(noise, _CONTRADICTING_SHARE * old.value):
                return True
    return False


def _with_proven_terms(model: Model, held: Model) -> Model:
    """A term that has proved itself stays usable, at its newest value."""
    lost = (held.usable_values().keys() - model.usable_values().keys()) & set(PURPOSES)
    if lost or "terms" not in model.details:
        return model
    proven = held.usable_terms()
    terms = {
        name: entry | {"status": IDENTIFIED} if name in proven else entry
        for name, entry in model.details["terms"].items()
    }
    return replace(model, details=model.details | {"terms": terms})
