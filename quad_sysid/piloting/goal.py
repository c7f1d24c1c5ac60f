"""What the excitation is still to find out, given the model so far."""

from __future__ import annotations

import numpy as np

from quad_sysid.estimation.assessment.terms import PURPOSES
from quad_sysid.model import IDENTIFIED, MEASURED, Model

WHOLE = "The model is whole."
STOCK_GEOMETRY = (
    "The rotor positions are a stock airframe's, so the inertias can't be found. Give a vehicle "
    "file with measured ones."
)
ALL_KNOWN = f"All that can be learned is known. {STOCK_GEOMETRY}"
_INERTIAS = {"inertia_xx", "inertia_yy", "inertia_zz"}
_SPLIT = "motor_time_constant"
_THRUST, _ROLL, _PITCH, _YAW = range(4)  # channels
# The first whole model is still rough. I_zz and the lag's split take longer, and may never come.
_MIN_DURATION_S, _YAW_INERTIA_S, _SPLIT_S = 7.0, 9.0, 11.0
# Its corner is under the middle line. Above that, a longer lag looks like a larger inertia.
_SLOW_LAG_S = 0.065


def achievement(model: Model | None) -> str:
    """The outcome, if the model has all that this vehicle can give."""
    if model is None:
        return ""
    if model.is_whole:
        return WHOLE
    if model.vehicle.placeholder_geometry and set(MEASURED) <= _settled(model):
        return ALL_KNOWN
    return ""


def is_reached(model: Model | None, elapsed_s: float) -> bool:
    """Whether more shaking would add little."""
    if model is None or not achievement(model):
        return False
    settled = _settled(model)
    if _SPLIT not in settled:
        return elapsed_s > _SPLIT_S
    return elapsed_s > (_MIN_DURATION_S if "inertia_zz" in settled else _YAW_INERTIA_S)


def focus(model: Model | None) -> tuple[np.ndarray, int]:
    """Which channels have done their part, and where roll and pitch learn most.

    That is -1 for their lower frequencies, 1 for their higher ones, and 0 for neither.
    """
    if model is None:
        return np.zeros(4, bool), 0
    settled = _settled(model)
    done = np.array([name in settled for name in PURPOSES])
    done[_THRUST] = done.all()  # the curve's slope scales all the others
    done[[_ROLL, _PITCH]] &= {_SPLIT, "inertia_zz"} <= settled
    done[_YAW] &= "inertia_zz" in settled or _SPLIT not in settled
    if (model.parameters["motor_lag"].value or 0.0) > _SLOW_LAG_S:
        return done, -1
    return done, int({"inertia_xx", "inertia_yy"} <= settled and _SPLIT not in settled)


def _settled(model: Model) -> set[str]:
    """The parameters that are known, or that no flight can give."""
    known = {name for name, entry in model.parameters.items() if entry.status == IDENTIFIED}
    return known | _INERTIAS if model.vehicle.placeholder_geometry else known
