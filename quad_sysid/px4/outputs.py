"""Motor commands recovered from actuator_outputs, for logs without fast actuator_motors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from quad_sysid.px4.fields import Fields, Parameters
from quad_sysid.px4.output_ranges import DSHOT, OutputRange, output_ranges
from quad_sysid.vehicle import command_from_signal

_RANGE_TOLERANCE = 0.02
_FOREIGN_RANGE_MARGIN = 0.15  # scripts may set limits that differ a little from the parameters
_CANNOT = "actuator_outputs can't stand in for the motor commands"
_BELOW_ANY_PWM_US = 750
_MIN_EVIDENCE_SAMPLES = 3


class OutputChoice(NamedTuple):
    """Where the motors are among the outputs."""

    instance: int
    reading: OutputRange
    varies: bool  # else the motors have not yet shown themselves

    def commands(self, instances: Sequence[Fields], thrust_model_factor: float) -> Fields:
        """actuator_motors' fields."""
        fields = instances[self.instance]
        signals = _signals(_motor_outputs(fields, self.reading), self.reading)
        return {
            "timestamp": fields["timestamp"],
            "control": command_from_signal(signals, thrust_model_factor),
        }


def commands_from_outputs(
    instances: Sequence[Fields],
    parameters: Parameters,
    imu: Fields | None = None,
    notes: list[str] | None = None,
) -> Fields | None:
    """actuator_motors' fields, by `choose_outputs`."""
    choice = choose_outputs(
        instances, output_ranges(parameters), imu, [] if notes is None else notes
    )
    return choice and choice.commands(instances, parameters.get("THR_MDL_FAC", 0.0))


@np.errstate(all="ignore")  # damaged samples may be any bits
def choose_outputs(
    instances: Sequence[Fields], ranges: Sequence[OutputRange], imu: Fields | None, notes: list[str]
) -> OutputChoice | None:
    """The instance and range that best fit the motors.

    No message names its driver. So an instance must keep within the range; one that varies is
    preferred, then one that idles at the range's end, then one that the accelerometer follows.

    Args:
        notes: gets the reason if nothing fits, and doubts about what does.
    """
    if not ranges:
        notes.append(f"{_CANNOT}: no single driver has all the motors of a plain multirotor.")
        return None
    ranked, any_varies = [], False
    for reading in ranges:
        for instance, fields in enumerate(instances):
            if max(reading.channels) >= fields["output"].shape[1] or not len(fields["output"]):
                continue
            outputs = _motor_outputs(fields, reading)
            any_varies |= varies(np.where(outputs > 0, outputs, np.nan))
            if not fits_range(outputs, reading):
                continue
            signals = _signals(outputs, reading)
            rank = (
                varies(signals),
                (signals == 0).all(axis=1).sum() >= _MIN_EVIDENCE_SAMPLES,
                round(_correlation(fields["timestamp"], signals, imu), 1),
                reading.limits[0][0] - reading.limits[0][1],  # a narrow fit says more
            )
            ranked.append((rank, OutputChoice(instance, reading, rank[0])))
    best = max(ranked, key=lambda entry: entry[0])[1] if ranked else None
    if best is None or (any_varies and not best.varies):
        notes.append(f"{_CANNOT}: they fit no range that the parameters give, or more than one.")
        return None
    outputs = _motor_outputs(instances[best.instance], best.reading)
    if _moves_outside(outputs, best.reading, _RANGE_TOLERANCE):
        notes.append(
            "the motor outputs leave the range that the parameters give, so hover_command and "
            "the thrust curve's signal may be on another scale than PX4's. Check the limits."
        )
    return best


def _motor_outputs(fields: Fields, reading: OutputRange) -> np.ndarray:
    with np.errstate(all="ignore"):
        return fields["output"][:, list(reading.channels)].astype(float)


def _moves_outside(outputs: np.ndarray, reading: OutputRange, margin: float) -> bool:
    """Stopped motors stand still outside the range, while outputs of another range move there."""
    low, high = np.array(reading.limits, dtype=float).T
    outside = np.abs((outputs - low) / (high - low) - 0.5) > 0.5 + margin
    moving = outside[1:] & (np.diff(outputs, axis=0) != 0)
    return bool(moving.any(axis=1).sum() > max(0.05 * len(outputs), 10))


def fits_range(outputs: np.ndarray, reading: OutputRange) -> bool:
    """Whether the motors' outputs (n, motors) agree with a range."""
    low, high = np.array(reading.limits, dtype=float).T
    if (high <= low).any() or _moves_outside(outputs, reading, _FOREIGN_RANGE_MARGIN):
        return False
    return reading.certain or _shows_protocol(outputs, low, reading.protocol)


@np.errstate(all="ignore")
def _signals(outputs: np.ndarray, reading: OutputRange) -> np.ndarray:
    """Motor signals from 0 to 1, NaN where stopped."""
    low, high = np.array(reading.limits, dtype=float).T
    shares = (outputs - low) / (high - low)
    stopped = (shares < -_RANGE_TOLERANCE) | ((outputs == 0) & (low > 0))
    signals = np.clip(np.where(reading.reversed, 1 - shares, shares), 0, 1)
    signals[stopped | (shares > 1 + _FOREIGN_RANGE_MARGIN)] = np.nan
    if any(reading.reversed):
        signals[(shares <= 0).all(axis=1)] = np.nan  # disarmed, which is never reversed
    return signals


def _shows_protocol(outputs: np.ndarray, low: np.ndarray, protocol: str) -> bool:
    """The two ranges overlap in flight, and differ only at idle and when disarmed."""
    dshot_like = ((outputs > 0) & (outputs < _BELOW_ANY_PWM_US)).any(axis=1)
    if dshot_like.sum() >= _MIN_EVIDENCE_SAMPLES:
        return protocol == DSHOT
    at_rest = np.asarray(((outputs >= _BELOW_ANY_PWM_US) & (outputs <= low)).all(axis=1))
    held = at_rest[1:] & (np.diff(outputs, axis=0) == 0).all(axis=1)
    return bool(held.sum() >= _MIN_EVIDENCE_SAMPLES)


def varies(values: np.ndarray) -> bool:
    """Whether all channels move, more than by switching between a few levels."""
    running = values[np.isfinite(values).all(axis=1)]
    return bool((np.count_nonzero(np.diff(running, axis=0), axis=0) > 10).all())


def _correlation(stamps_us: np.ndarray, signals: np.ndarray, imu: Fields | None) -> float:
    """Of the mean signal with the load: high for motors, nil for servos."""
    if imu is None:
        return 0.0
    nearest = np.searchsorted(imu["timestamp"], stamps_us).clip(0, len(imu["timestamp"]) - 1)
    pairs = np.column_stack([signals.mean(axis=1), -imu["accelerometer_m_s2"][nearest, 2]])
    pairs = pairs[(np.abs(pairs) < 100).all(axis=1) & (pairs[:, 0] > 0.1)]
    return float(np.nan_to_num(np.corrcoef(pairs.T)[0, 1])) if len(pairs) > 10 else 0.0
