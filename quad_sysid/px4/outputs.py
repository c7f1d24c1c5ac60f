"""Motor commands recovered from actuator_outputs, for logs without fast actuator_motors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from quad_sysid.flight import Supposition
from quad_sysid.px4.fields import Fields, Parameters
from quad_sysid.px4.output_ranges import DSHOT, OutputRange, is_first_instance_taken, output_ranges
from quad_sysid.px4.shown_range import scale_supposition
from quad_sysid.vehicle import command_from_signal

_RANGE_TOLERANCE = 0.02
_FOREIGN_RANGE_MARGIN = 0.15  # scripts may set limits that differ a little from the parameters
_CANNOT = "actuator_outputs can't stand in for the motor commands"
_BELOW_ANY_PWM_US = 750
_MIN_EVIDENCE_SAMPLES = 3
_FEW_LEVELS = 10
_MAX_IDLE_SIGNAL = 0.3
_SURE_CORRELATION = 0.5


class OutputChoice(NamedTuple):
    """Where the motors are among the outputs."""

    instance: int
    reading: OutputRange
    varies: bool  # else the motors have not yet shown themselves
    suppositions: tuple[Supposition, ...] = ()

    def outputs(self, instances: Sequence[Fields]) -> np.ndarray:
        """In the driver's units, (n, motors)."""
        return _motor_outputs(instances[self.instance], self.reading)

    def commands(self, instances: Sequence[Fields], thrust_model_factor: float) -> Fields:
        """actuator_motors' fields."""
        signals = _signals(self.outputs(instances), self.reading)
        return {
            "timestamp": instances[self.instance]["timestamp"],
            "control": command_from_signal(signals, thrust_model_factor),
        }


@np.errstate(all="ignore")  # damaged samples may be any bits
def choose_outputs(
    instances: Sequence[Fields], parameters: Parameters, imu: Fields | None, notes: list[str]
) -> OutputChoice | None:
    """The instance and range that best fit the motors.

    No message names its driver. So an instance must keep within the range; one that varies is
    preferred, then one that idles at the range's end, then one that the accelerometer follows.
    One that stands still must rest as motors do.

    Args:
        notes: gets the reason if nothing fits, and doubts about what does.
    """
    if not (ranges := output_ranges(parameters)):
        notes.append(f"{_CANNOT}: no single driver has all the motors of a plain multirotor.")
        return None
    ranked, any_varies, any_fits = [], False, False
    for reading in ranges:
        for instance, fields in enumerate(instances):
            if max(reading.channels) >= fields["output"].shape[1] or not len(fields["output"]):
                continue
            outputs = _motor_outputs(fields, reading)
            signals = _signals(outputs, reading)
            following = load_correlation(fields["timestamp"], signals, imu)
            if (
                not instance
                and is_first_instance_taken(parameters)
                and following < _SURE_CORRELATION
            ):
                continue
            any_varies |= varies(np.where(outputs > 0, outputs, np.nan))
            any_fits |= (fitting := fits_range(outputs, reading))
            if not fitting or not (varies(signals) or _rests_as_motors(signals)):
                continue
            rank = (
                varies(signals),
                (signals == 0).all(axis=1).sum() >= _MIN_EVIDENCE_SAMPLES,
                round(following, 1),
                reading.limits[0][0] - reading.limits[0][1],  # a narrow fit says more
            )
            ranked.append((rank, OutputChoice(instance, reading, rank[0])))
    best = max(ranked, key=lambda entry: entry[0])[1] if ranked else None
    if best is None and (any_fits or not any_varies):
        notes.append(f"{_CANNOT}: those recorded are of another driver than the motors'.")
        return None
    if best is None or (any_varies and not best.varies):
        notes.append(f"{_CANNOT}: they fit no range that the parameters give, or more than one.")
        return None
    outputs = best.outputs(instances)
    if _moves_outside(outputs, best.reading, _RANGE_TOLERANCE):
        notes.append(
            "the motor outputs leave the range that the parameters give, so hover_command and "
            "the thrust curve's signal may be on another scale than PX4's. Check the limits."
        )
        low, high = np.array(best.reading.limits).T
        excess = np.nanpercentile(np.abs((outputs - low) / (high - low) - 0.5), 98) - 0.5
        statement = (
            "The output limits are taken from the parameters, though the outputs leave them."
        )
        doubt = scale_supposition(statement, "Check PX4's output limits.", float(excess) / 2)
        return best._replace(suppositions=(doubt,))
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
    return bool((np.count_nonzero(np.diff(running, axis=0), axis=0) > _FEW_LEVELS).all())


def moving_channels(outputs: np.ndarray) -> tuple[int, ...]:
    """Those that may be motors': a switch or a retract has only a few levels."""
    moving = [channel for channel, column in enumerate(outputs.T) if varies(column[:, None])]
    return tuple(c for c in moving if len(np.unique(outputs[:, c])) > _FEW_LEVELS)


def _rests_as_motors(signals: np.ndarray) -> bool:
    """Motors are armed together, and idle together. A servo may rest anywhere."""
    running = np.isfinite(signals)
    together = running.all(axis=1) | ~running.any(axis=1)
    parked = (np.diff(signals, axis=0) == 0) & (signals[1:] > _MAX_IDLE_SIGNAL)
    return bool(together.mean() > 0.5 and (parked.sum(axis=0) <= len(signals) / 2).all())


@np.errstate(all="ignore")  # either may stand still
def load_correlation(stamps_us: np.ndarray, signals: np.ndarray, imu: Fields | None) -> float:
    """Of the mean signal with the load: high for motors, nil for servos."""
    if imu is None or not len(imu["timestamp"]):
        return 0.0
    nearest = np.searchsorted(imu["timestamp"], stamps_us).clip(0, len(imu["timestamp"]) - 1)
    pairs = np.column_stack([signals.mean(axis=1), -imu["accelerometer_m_s2"][nearest, 2]])
    pairs = pairs[(np.abs(pairs) < 100).all(axis=1) & (pairs[:, 0] > 0.1)]
    return float(np.nan_to_num(np.corrcoef(pairs.T)[0, 1])) if len(pairs) > 10 else 0.0
