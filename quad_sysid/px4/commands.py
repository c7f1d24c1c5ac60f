"""One stream of motor commands, from PX4's allocator and from controllers that drive the motors.

The allocator renews its commands every few milliseconds, and logs or links skip some. A
controller's command holds until its next one. The two look alike, but differ by half a step of lag.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from quad_sysid.errors import LogError
from quad_sysid.flight import CommandTiming, Stream
from quad_sysid.px4.arrival import ARRIVAL_STD_US
from quad_sysid.px4.clock import loop_period_s
from quad_sysid.px4.fields import Fields, nearest, rows_of
from quad_sysid.px4.topics import SENT_COMMANDS
from quad_sysid.quantiles import median, median_step

IDLE_COMMAND = 0.05  # up to it, a motor is not under power
_MAX_COMMAND = 1.2  # anything beyond is damage
_STRAY_SHARE = 0.01  # a column that is driven this much less often than the others is no motor
# No controller moves all motors this far for one step, in this share of its commands.
_FOREIGN_LEAP, _FOREIGN_SHARE, _MIN_FOREIGN_ROWS = 0.25, 0.005, 20
_MODE_LEAD_S = 1.0  # the first control mode also holds this long before it
_SILENCE_S = 0.15  # longer than the step of PX4's slowest logging
_MAX_HOLD_STEPS = 2.6  # a longer step of a controller's means that we lost messages
_REPEAT_PERIOD_S = 0.002  # at which held commands are written out, where no loop sets one
# Controllers run at steps in this range. Shorter ones are a bridge's, and longer ones a logger's.
_CONTROLLER_STEPS_S = (0.015, 0.06)
_MAX_THINNED_STEP_S = 0.0125  # of the bridge's 100 Hz
_MIN_THINNED_STEP_S = 0.006  # at shorter steps, little is skipped
_SLOPE_SPAN_S = 0.08  # over which a manoeuvre shows, and noise does not
_SHIFT_PER_ROUGHNESS, _MAX_SHIFT_PER_STEP = 0.1, 0.12  # from thinning PX4's logs at every phase
_THINNED_ALIKE = 0.75  # an IMU step of this share of the commands' shows a slow link
_MAX_STAMP_ERROR_S = 0.009  # the bridge may send samples two periods of PX4's loop apart together
_MAX_HELD_STAMP_ERROR_S = 0.0015  # an output driver answers a command sooner than this

_MAYBE_HELD = (
    "Commands come {:.0f} ms apart, and the data does not say whether they were held or only "
    "recorded slowly. Record vehicle_control_mode too, or commands at 100 Hz or more."
)
_THINNED_AND_HELD = "A controller drove the motors, and too few of its commands were recorded."
_SENDERS_STAMPS = (
    "A controller drove the motors, and its stamps may be earlier than its commands took effect. "
    "Let it send a timestamp of 0 and log actuator_outputs, or record /fmu/in/actuator_motors."
)
_ARRIVED_LATE = (
    "Commands arrived {:.0f} ms later than the IMU data with the same stamps, so their time is "
    "in doubt. Use the flight's ULog, or a less loaded link."
)


class _Commands(NamedTuple):
    time_s: np.ndarray
    control: np.ndarray
    timing: CommandTiming = CommandTiming()


def motor_commands(
    timed: Mapping[str, Fields], imu_time_s: np.ndarray
) -> tuple[Stream, CommandTiming]:
    """The commands as PX4's loop would have repeated them, and how sure their times are.

    Args:
        timed: topics in order, each with its repaired `time_s`.
    """
    bridged, sent = timed.get("actuator_motors"), timed.get(SENT_COMMANDS)
    mode = timed.get("vehicle_control_mode")
    allocated, held = [], []
    if sent:
        obeyed = _is_direct(mode, sent["time_s"])
        if obeyed is None:
            obeyed = ~_is_near(bridged, sent["time_s"])
        if obeyed.any():
            sent = rows_of(sent, np.flatnonzero(obeyed))
            held.append(_as_stamped(sent))
        else:
            sent = None
    if bridged:
        direct = _is_direct(mode, bridged["time_s"])
        own = np.ones(len(bridged["time_s"]), dtype=bool) if direct is None else ~direct
        if own.any():
            fields = bridged if own.all() else rows_of(bridged, np.flatnonzero(own))
            allocated.append(_allocated(fields, imu_time_s if direct is None else None))
        if (echoed := ~own & ~_is_near(sent, bridged["time_s"])).any():
            fields = rows_of(bridged, np.flatnonzero(echoed))
            held.append(_echoed(fields, timed.get("actuator_outputs")))
    period_s = loop_period_s(allocated[0].time_s) if allocated else _REPEAT_PERIOD_S
    return _joined([*allocated, *(_repeated(part, period_s) for part in held)])


def check_one_publisher(name: str, commands: Stream) -> None:
    """Raise LogError if rows of another publisher keep breaking into the commands."""
    mean = np.fmax(commands.values[:, :4], 0).mean(axis=1) if len(commands.time_s) else np.zeros(0)
    leaps = np.abs(mean[1:-1] - (mean[2:] + mean[:-2]) / 2) - 2 * np.abs(mean[2:] - mean[:-2])
    count, powered = np.count_nonzero(leaps > _FOREIGN_LEAP), np.count_nonzero(mean > _FOREIGN_LEAP)
    fast = median_step(commands.time_s) < _CONTROLLER_STEPS_S[1]
    if fast and count > max(_FOREIGN_SHARE * powered, _MIN_FOREIGN_ROWS):
        raise LogError(
            f"{name}: {count} motor commands leap away from their neighbours and back, as with a "
            "second publisher on the topic. Which of the two the motors obeyed is unknown. Stop "
            "the other publisher, and fly again."
        )


def _is_direct(mode: Fields | None, time_s: np.ndarray) -> np.ndarray | None:
    """Whether PX4's own loops were all off at each time; None if nothing tells."""
    if mode and "flag_control_allocation_enabled" in mode:
        direct = mode["flag_control_allocation_enabled"] == 0
    elif mode and "control_loops" in mode:
        direct = ~mode["control_loops"].any(axis=1)
    else:
        return None
    latest = np.searchsorted(mode["time_s"], time_s, "right") - 1
    return direct[latest.clip(0)] & (time_s > mode["time_s"][0] - _MODE_LEAD_S)


def _is_near(fields: Fields | None, time_s: np.ndarray) -> np.ndarray:
    if not fields:
        return np.zeros(len(time_s), dtype=bool)
    return abs(fields["time_s"][nearest(fields["time_s"], time_s)] - time_s) < _SILENCE_S


def _as_stamped(fields: Fields) -> _Commands:
    std_s = median(fields.get("timing_std_us", np.zeros(0))) / 1e6
    return _Commands(fields["time_s"], fields["control"], CommandTiming(std_s))


def _stamp_error_s(fields: Fields) -> float | None:
    errors_us = fields.get("stamp_error_us", np.zeros(0))
    errors_us = errors_us[np.isfinite(errors_us)]
    return median(errors_us) / 1e6 if len(errors_us) else None


def _by_arrival(fields: Fields, error_s: float) -> _Commands:
    timing = CommandTiming(ARRIVAL_STD_US / 1e6)
    return _Commands(fields["time_s"] + error_s, fields["control"], timing)


def _allocated(fields: Fields, imu_time_s: np.ndarray | None) -> _Commands:
    """Commands taken to be the allocator's. `imu_time_s` is given if no control mode says so."""
    if "thinning_std_us" in fields:  # rebuilt from the setpoints, so surely the allocator's
        std_s, step_s = (fields[name][0] / 1e6 for name in ("thinning_std_us", "logged_step_us"))
        timing = CommandTiming(float(std_s), logged_step_s=float(step_s))
        return _Commands(fields["time_s"], fields["control"], timing)
    commands, error_s = _as_stamped(fields), _stamp_error_s(fields) or 0.0
    doubt = _ARRIVED_LATE.format(1e3 * error_s) if error_s > _MAX_STAMP_ERROR_S else ""
    if error_s < -_MAX_STAMP_ERROR_S:  # nothing arrives before it is sent
        commands = _by_arrival(fields, error_s)
    if imu_time_s is not None:
        step_s = median_step(commands.time_s)
        slow_link = median_step(imu_time_s) > _THINNED_ALIKE * step_s
        if _CONTROLLER_STEPS_S[0] < step_s < _CONTROLLER_STEPS_S[1] and not slow_link:
            doubt = _MAYBE_HELD.format(1e3 * step_s)
    std_s = float(
        np.hypot(commands.timing.std_s, thinning_std_s(commands.time_s, commands.control))
    )
    return commands._replace(timing=CommandTiming(std_s, doubt))


def thinning_std_s(time_s: np.ndarray, control: np.ndarray) -> float:
    """Skipped commands hide what happens between the rest, such as a setpoint's steps.

    If the skipping keeps pace with those steps, it shifts the commands in time. That takes
    commands which are rough compared with their slope.
    """
    steps_s, step_s = np.diff(time_s), median_step(time_s)
    if not _MIN_THINNED_STEP_S < step_s < _CONTROLLER_STEPS_S[1] or len(steps_s) < 20:
        return 0.0
    with np.errstate(all="ignore"):
        control = np.nan_to_num(control[:, :4], nan=0.0).clip(0, _MAX_COMMAND)
    turning = control[:, 0] - control.mean(axis=1)
    slopes = np.diff(turning) / steps_s
    kinks = np.diff(slopes) * steps_s[1:] * steps_s[:-1] / (steps_s[1:] + steps_s[:-1])
    span = max(round(_SLOPE_SPAN_S / step_s), 2)
    trends = (turning[span:] - turning[:-span]) / (time_s[span:] - time_s[:-span])
    roughness_s = np.percentile(abs(kinks), 90) / (np.percentile(abs(trends), 90) + 1e-9)
    return min(_SHIFT_PER_ROUGHNESS * float(roughness_s), _MAX_SHIFT_PER_STEP * step_s)


def _echoed(fields: Fields, outputs: Fields | None) -> _Commands:
    """A controller's commands as PX4 passes them on: with the sender's stamps, unless 0."""
    commands, error_s, doubt = _as_stamped(fields), _stamp_error_s(fields), ""
    if error_s is None:
        doubt = "" if _outputs_follow(commands.time_s, outputs) else _SENDERS_STAMPS
    elif abs(error_s) > _MAX_HELD_STAMP_ERROR_S:
        commands = _by_arrival(fields, error_s)
    step_s, std_s = median_step(commands.time_s), commands.timing.std_s
    if step_s > _CONTROLLER_STEPS_S[1]:
        doubt = f"{_THINNED_AND_HELD} Set SDLOG_PROFILE to 17."
    elif step_s < _MAX_THINNED_STEP_S:  # the controller may have been faster than the record
        std_s = float(np.hypot(std_s, step_s / 4))
    return commands._replace(timing=CommandTiming(std_s, doubt))


def _outputs_follow(time_s: np.ndarray, outputs: Fields | None) -> bool:
    """An output is stamped when it is set, which is just after a rightly stamped command."""
    if not outputs:
        return False
    set_s = outputs["time_s"][_is_near({"time_s": time_s}, outputs["time_s"])]
    set_s = set_s[set_s >= time_s[0]]
    waits_s = set_s - time_s[np.searchsorted(time_s, set_s, "right") - 1]
    return len(waits_s) > 0 and np.median(waits_s) < _MAX_HELD_STAMP_ERROR_S


def _repeated(held: _Commands, period_s: float) -> _Commands:
    """Held commands, written out once a period as their mean over it."""
    steps_s = np.diff(held.time_s)
    usual_s = median(steps_s)
    if not 0 < usual_s < _CONTROLLER_STEPS_S[1]:
        return held
    whole = steps_s < max(_MAX_HOLD_STEPS * usual_s, _CONTROLLER_STEPS_S[1])
    ticks = np.ceil(held.time_s / period_s).astype(np.int64)
    counts = np.diff(ticks) * whole
    source = np.repeat(np.arange(len(steps_s)), counts)
    within = np.arange(len(source)) - np.repeat(np.cumsum(counts) - counts, counts)
    time_s = (ticks[source] + within) * period_s
    later_share = ((time_s + period_s - held.time_s[source + 1]) / period_s).clip(0)[:, None]
    before, after = held.control[source].astype(float), held.control[source + 1]
    with np.errstate(invalid="ignore"):
        blended = np.where(later_share > 0, before + later_share * (after - before), before)
    return _Commands(time_s, blended, held.timing)


def _joined(parts: list[_Commands]) -> tuple[Stream, CommandTiming]:
    if not parts:
        return Stream(np.zeros(0), np.zeros((0, 12))), CommandTiming()
    time_s, control = parts[0].time_s, parts[0].control
    if len(parts) > 1:
        time_s, first = np.unique(np.concatenate([p.time_s for p in parts]), return_index=True)
        control = np.concatenate([part.control for part in parts])[first]
    timing = CommandTiming.worst_of(part.timing for part in parts)
    return Stream(time_s, _running(control)), timing


def _running(control: np.ndarray) -> np.ndarray:
    """NaN for stopped motors, and for stray values that would pass for a further motor."""
    with np.errstate(invalid="ignore"):
        running = (control >= 0) & (control < _MAX_COMMAND)
        counts = np.array([np.count_nonzero(column) for column in (running & (control > 0)).T])
    running[:, (counts > 0) & (counts < _STRAY_SHARE * counts.max(initial=0))] = False
    return np.where(running, control, np.nan)
