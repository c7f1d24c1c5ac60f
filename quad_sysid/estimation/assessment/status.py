"""Parameters with a status, and how a derived value inherits one."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from quad_sysid.model import (
    IDENTIFIED,
    OPTIONAL_UNITS,
    STATUSES,
    UNCERTAIN,
    UNIDENTIFIED,
    UNITS,
    Parameter,
)

MAX_RELATIVE_STD = 0.06  # puts a 15% error two and a half deviations away

SLOW_COMMANDS = (
    "The commands were recorded too slowly. Set SDLOG_PROFILE to 17, or record actuator_motors "
    "at 100 Hz or more."
)
SHARP_INPUTS = "Fly sharp, quick stick reversals in roll and pitch."
LONGER_EXCITATION = (
    "Let the vehicle excite itself for longer: call start twice in one flight, or launch with "
    "duration:=15."
)


def unidentified(name: str, reason: str) -> Parameter:
    """A parameter without a value."""
    return Parameter(None, None, (UNITS | OPTIONAL_UNITS)[name], UNIDENTIFIED, reason)


def judged(name: str, value: Any, std: Any, precise: object, doubt: str, remedy: str) -> Parameter:
    """Identified if it is `precise` and there is no `doubt`, a reason to withhold trust."""
    if not (np.isfinite(value).all() and np.isfinite(std).all()):
        return unidentified(name, f"The fit found no value. {remedy}")
    reason = doubt or (None if precise else f"The data leaves {name} too vague. {remedy}")
    unit = (UNITS | OPTIONAL_UNITS)[name]
    return Parameter(
        value.tolist(), std.tolist(), unit, UNCERTAIN if reason else IDENTIFIED, reason
    )


def weakest_of(*parameters: Parameter) -> Parameter:
    """The one that may be trusted least."""
    return max(parameters, key=lambda parameter: STATUSES.index(parameter.status))


def no_better_than(parameter: Parameter, source: Parameter) -> Parameter:
    """A derived value inherits the status of what it rests on."""
    weakest = weakest_of(parameter, source)
    if weakest.status == UNIDENTIFIED:
        return replace(weakest, unit=parameter.unit)
    return replace(parameter, status=weakest.status, reason=weakest.reason)
