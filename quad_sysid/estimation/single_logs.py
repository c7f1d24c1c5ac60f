"""Several logs together never give less than one of them alone."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from quad_sysid.estimation.assessment.body import OTHER_LOAD
from quad_sysid.estimation.assessment.terms import without_spent_advice
from quad_sysid.estimation.fitting.geometry_check import CONTRADICTION
from quad_sysid.estimation.groups import BODY, MOTOR, with_group
from quad_sysid.model import UNITS, Model, Parameter

_CONTRADICTING_DEVIATIONS = 3.0
_GAINS = (("inertia_xx",), ("inertia_yy",), ("yaw_ratio",))
_GROUPS = (("hover_command",), MOTOR, BODY, *_GAINS, ("drag",))


def with_best_of_each(pooled: Model, singles: Mapping[str, Model]) -> Model:
    """The pooled model, with each group of values from the log that gives more of it, if any does.

    Among many logs, one may be sure by chance. So it must not contradict what they show together.
    """
    if any(CONTRADICTION in warning for warning in pooled.warnings):
        return pooled
    for group in _GROUPS:
        agreeing = {log: model for log, model in singles.items() if _agrees(model, pooled, group)}
        # The last of equals, as the logs together are stated for the last.
        best = max(reversed(agreeing), key=lambda log: _rank(agreeing[log], group), default=None)
        if best is None or _rank(singles[best], group) <= _rank(pooled, group):
            continue
        gained = _usable(singles[best], group).keys() - _usable(pooled, group).keys()
        note = (
            f"{best} alone gives {', '.join(name for name in group if name in gained)}, which the "
            "logs together leave open. These, and what was fitted with them, are that log's."
        )
        pooled = with_group(pooled, singles[best], group)
        pooled = replace(pooled, warnings=(*pooled.warnings, note))
    return without_spent_advice(pooled)


def _usable(model: Model, group: tuple[str, ...]) -> dict[str, Parameter]:
    return {
        name: entry for name, entry in model.parameters.items() if name in group and entry.usable
    }


def _rank(model: Model, group: tuple[str, ...]) -> int:
    """How many of its usable values every result has; optional ones don't count."""
    return len(_usable(model, group).keys() & {*UNITS, "drag"})


def _allows_for_sag(model: Model) -> bool:
    """Whether a voltage or the rotor speeds have made its inertias the physical ones."""
    return "battery" in model.details or not model.details["sag_std"]


def _agrees(single: Model, pooled: Model, group: tuple[str, ...]) -> bool:
    if group in _GAINS and _allows_for_sag(single) != _allows_for_sag(pooled):
        return False  # it would not match the other's thrust curve
    for name, alone in _usable(single, group).items():
        together = pooled.parameters.get(name)
        if together is None or together.value is None or np.ndim(together.value):
            continue
        limit = _CONTRADICTING_DEVIATIONS * np.hypot(together.std, alone.std)
        if together.reason == OTHER_LOAD or abs(alone.value - together.value) > limit:
            return False
    return True
