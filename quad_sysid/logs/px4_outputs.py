"""Motor commands recovered from actuator_outputs, for logs without fast actuator_motors."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from quad_sysid.logs.px4 import Fields
from quad_sysid.vehicle import command_from_signal

_DEFAULT_RANGES = {
    "PWM_MAIN": (1000, 2000),
    "PWM_AUX": (1000, 2000),
    "UAVCAN_EC": (1, 8191),
    "SIM_GZ_EC": (0, 1000),
}
_MIXER_MOTOR_COUNTS = {2: 4, 13: 6, 14: 8}  # by MAV_TYPE
_DSHOT_MAX = 1999

Mapped = list[tuple[int, float, float]]  # for each motor: channel, output at 0, output at 1


def commands_from_outputs(
    instances: Sequence[Fields], parameters: Mapping[str, float]
) -> Fields | None:
    """actuator_motors' fields, from the instance whose motor channels vary within their range."""
    best, best_score = None, -1.0
    for mapped in _mappings(parameters):
        channels, low, high = np.array(mapped).T
        for fields in instances:
            if channels.max() >= fields["output"].shape[1] or (low == high).any():
                continue
            signals = (fields["output"][:, channels.astype(int)] - low) / (high - low)
            inside = ((signals > 0) & (signals < 1.1)).all(axis=1)
            score = (
                float(inside.sum() * (signals[inside].std(axis=0).min() > 0)) if inside.any() else 0
            )
            if score > best_score:
                factor = parameters.get("THR_MDL_FAC", 0.0)
                control = command_from_signal(np.clip(signals, 0, 1), factor)
                control[signals < -0.02] = np.nan  # disarmed
                best, best_score = {"timestamp": fields["timestamp"], "control": control}, score
    return best


def _mappings(parameters: Mapping[str, float]) -> Iterator[Mapped]:
    assigned = False
    for prefix, (low, high) in _DEFAULT_RANGES.items():
        functions = {parameters.get(f"{prefix}_FUNC{n}", 0) - 101: n for n in range(1, 17)}
        count = next(motor for motor in range(17) if motor not in functions)
        if count < 3 or parameters.get("SYS_CTRL_ALLOC") == 0:
            continue
        assigned, mapped = True, []
        for number in (functions[motor] for motor in range(count)):
            limits = (
                parameters.get(f"{prefix}_MIN{number}", low),
                parameters.get(f"{prefix}_MAX{number}", high),
            )
            if parameters.get(f"{prefix}_TIM0", 0) <= -3:
                limits = (int(_DSHOT_MAX * parameters.get("DSHOT_MIN", 0.055)), _DSHOT_MAX)
            reverse = int(parameters.get(f"{prefix}_REV", 0)) >> (number - 1) & 1
            mapped.append((number - 1, limits[reverse], limits[1 - reverse]))
        yield mapped
    if not assigned and (count := _MIXER_MOTOR_COUNTS.get(int(parameters.get("MAV_TYPE", 2)), 0)):
        yield [(channel, *_mixer_range(parameters, channel + 1)) for channel in range(count)]


def _mixer_range(parameters: Mapping[str, float], number: int) -> tuple[float, float]:
    if parameters.get("DSHOT_CONFIG", 0) > 0:
        return int(_DSHOT_MAX * parameters.get("DSHOT_MIN", 0.055)), _DSHOT_MAX

    def limit(end: str, default: float) -> float:
        names = (f"PWM_MAIN_{end}{number}", f"PWM_MAIN_{end}", f"PWM_{end}")
        return next((parameters[name] for name in names if parameters.get(name, -1) > 0), default)

    return limit("MIN", 1075), limit("MAX", 1950)
