"""Parameters that a download lost, made up from those that it kept."""

from __future__ import annotations

import re

from quad_sysid.flight import Supposition
from quad_sysid.px4.allocation import MAX_ROTORS
from quad_sysid.px4.fields import Parameters
from quad_sysid.px4.output_ranges import DRIVERS, MOTOR_1_FUNCTION, motor_channels

_DOWNLOAD = "Let the ground station download all parameters again"
_ALIKE_STD = 0.01  # relative: it is rare that one motor has limits of its own
_ROTOR_NAME = re.compile(r"CA_ROTOR(\d+)_")


def mended(heard: Parameters) -> tuple[dict[str, float], list[Supposition]]:
    """An incomplete table, with what the motors' likeness gives of the rest."""
    parameters, suppositions = dict(heard), []
    count = _motor_count(heard)
    if count and "CA_ROTOR_COUNT" not in heard and any(map(_ROTOR_NAME.match, heard)):
        parameters["CA_ROTOR_COUNT"] = count
    for prefix in DRIVERS:
        parameters |= _channel(parameters, prefix, count)
        channels = motor_channels(parameters, prefix).values()
        for end in ("MIN", "MAX"):
            parameters |= _alike(parameters, [f"{prefix}_{end}{c + 1}" for c in channels])
    if made_up := _listed(parameters, heard):
        stds = dict.fromkeys(("hover_command", "thrust_curve"), _ALIKE_STD)
        statement = f"Lost parameters are taken to be in line with the other motors': {made_up}."
        suppositions.append(Supposition("parameters", statement, f"{_DOWNLOAD}.", stds))

    with_outputs = dict(parameters)
    for key in ("PZ", "AX", "AY", "AZ"):
        parameters |= _alike(parameters, [f"CA_ROTOR{n}_{key}" for n in range(count)])
    parameters |= _balancing_spin(parameters, count)
    if made_up := _listed(parameters, with_outputs):
        statement = f"Lost parameters are taken to match or balance the other rotors': {made_up}."
        suppositions.append(
            Supposition("rotors", statement, f"{_DOWNLOAD}, or give a vehicle file.")
        )
    return parameters, suppositions


def _motor_count(parameters: Parameters) -> int:
    driven = (motor + 1 for prefix in DRIVERS for motor in motor_channels(parameters, prefix))
    return min(int(parameters.get("CA_ROTOR_COUNT", 0)) or max(driven, default=0), MAX_ROTORS)


def _channel(parameters: Parameters, prefix: str, count: int) -> dict[str, float]:
    """The functions that are missing from motors which are otherwise wired in order."""
    channels = motor_channels(parameters, prefix)
    offsets = {channel - motor for motor, channel in channels.items()}
    if len(offsets) != 1 or 2 * len(channels) <= count or min(offsets) < 0:
        return {}
    names = {f"{prefix}_FUNC{motor + min(offsets) + 1}": motor for motor in range(count)}
    return {name: MOTOR_1_FUNCTION + m for name, m in names.items() if name not in parameters}


def _alike(parameters: Parameters, names: list[str]) -> dict[str, float]:
    """The value that those heard share, for the others."""
    values = [parameters[name] for name in names if name in parameters]
    if len(values) < 2 or len(set(values)) > 1:
        return {}
    return {name: values[0] for name in names if name not in parameters}


def _balancing_spin(parameters: Parameters, count: int) -> dict[str, float]:
    """As many rotors turn one way as the other, which may leave the lost ones no choice."""
    names = [f"CA_ROTOR{index}_KM" for index in range(count)]
    lost = [name for name in names if name not in parameters]
    ratios = [parameters[name] for name in names if name in parameters]
    surplus = sum(1 if ratio > 0 else -1 for ratio in ratios)
    if not lost or abs(surplus) != len(lost):
        return {}
    return dict.fromkeys(lost, -abs(ratios[0]) * surplus / len(lost))


def _listed(parameters: Parameters, before: Parameters) -> str:
    return ", ".join(f"{name} = {x:g}" for name, x in parameters.items() if name not in before)
