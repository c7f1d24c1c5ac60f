"""Motor commands from the torque and thrust setpoints, which PX4 logs five times as often."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from quad_sysid.flight import ParameterChange
from quad_sysid.px4.allocation import Allocator
from quad_sysid.px4.clock import loop_period_s
from quad_sysid.px4.commands import IDLE_COMMAND
from quad_sysid.px4.fields import Fields, Parameters, nearest, rows_of
from quad_sysid.quantiles import median_step

TORQUE, THRUST = SETPOINT_TOPICS = ("vehicle_torque_setpoint", "vehicle_thrust_setpoint")
# What the vehicle is asked to do. Each message puts a step into the commands.
REQUEST_TOPICS = ("trajectory_setpoint", "manual_control_setpoint")
_ALLOCATOR_PREFIXES = ("CA_", "MC_AIRMODE")
_EXACT = 1e-3  # for one run of the loop; float32 leaves 1e-6
_NEARBY_STEPS = 2.0  # between runs, a command may stray by this many of the steps around it
_MAX_GAIN_ERROR = 0.1
_REACH_US = 300e3  # of a logged command's word; the logger takes one every 100 ms
_GAP_IN_STEPS = 2.6  # one lost setpoint is bridged, but not two
_MIN_PERIOD_S = 0.001
_MIN_AGREEING_SHARE, _MIN_CHECKS = 0.5, 10
_LOCKED_SHIFT = 0.08  # of the logger's step: the RMS over all phases, on the worst thinned flights
_HARMONICS = np.arange(1, 4)  # of a sawtooth; the loop's own period blurs the rest


class Rebuilt(NamedTuple):
    """The commands that the logged ones bear out."""

    motors: Fields  # actuator_motors' fields, at the setpoints' times
    filled: Fields  # the same at every run of the loop, and with what is known of their timing
    agreeing_share: float  # of the logged commands under power

    @property
    def is_trusted(self) -> bool:
        """If most disagree, the rest may agree by chance."""
        return self.agreeing_share >= _MIN_AGREEING_SHARE


@np.errstate(all="ignore")  # damaged samples may be any bits
def rebuild_commands(
    topics: Mapping[str, Fields], parameters: Parameters, changes: Sequence[ParameterChange] = ()
) -> Rebuilt | None:
    """None if the log lacks the setpoints, the geometry, or commands to check them against.

    Args:
        parameters: at the start of the log.
    """
    if not topics.keys() >= {*SETPOINT_TOPICS, "actuator_motors"}:
        return None
    torque, thrust, logged = (_in_order(topics[t]) for t in (*SETPOINT_TOPICS, "actuator_motors"))
    if min(len(fields["timestamp"]) for fields in (torque, thrust, logged)) < _MIN_CHECKS:
        return None
    # The rate loop publishes both at once, but the logger may take them from different runs.
    lift = _interpolated(thrust, thrust["xyz"], torque)
    control = _allocated(torque, lift, parameters, changes)
    if not 0 < control.shape[1] <= logged["control"].shape[1]:
        return None
    wanted = logged["control"][:, : control.shape[1]].astype(float)
    powered = np.nan_to_num(wanted).mean(axis=1) > IDLE_COMMAND  # else any allocation agrees
    if np.count_nonzero(powered) < _MIN_CHECKS:
        return None
    agrees = _agreement(torque, control, logged, wanted, _same_run(thrust, logged))
    agrees &= ~(logged["control"][:, control.shape[1] :] > 0).any(axis=1)  # motors that it lacks

    stamps_us, checks_us = torque["timestamp"].astype(float), logged["timestamp"].astype(float)
    after = np.searchsorted(checks_us, stamps_us).clip(1, len(checks_us) - 1)
    kept = agrees[after - 1] & agrees[after]
    kept &= np.abs(checks_us[np.stack([after - 1, after])] - stamps_us).max(axis=0) < _REACH_US
    # The allocator follows the setpoints within microseconds.
    motors = {"timestamp": torque["timestamp"][kept], "control": control[kept]}
    step_us = median_step(stamps_us)
    between = _between(stamps_us[kept], np.hstack([torque["xyz"], lift])[kept], step_us)
    count = len(between["timestamp"])
    filled = {
        "timestamp": between["timestamp"],
        "control": _allocated(between, between["lift"], parameters, changes),
        "logged_step_us": np.full(count, step_us),
        "thinning_std_us": np.full(
            count, _LOCKED_SHIFT * step_us * _lock(topics, stamps_us, control)
        ),
    }
    return Rebuilt(motors, filled, float(agrees[powered].mean()))


def _between(stamps_us: np.ndarray, setpoints: np.ndarray, step_us: float) -> Fields:
    """The setpoints at every run of the loop, but for gaps.

    Straight lines would shrink the faster manoeuvres, which makes the lag 3% short. Akima's spline
    keeps them, and does not ring at a step.
    """
    from scipy.interpolate import Akima1DInterpolator  # slow to import

    sound = np.isfinite(setpoints).all(axis=1)
    stamps_us, setpoints = stamps_us[sound], setpoints[sound].astype(float)
    if len(stamps_us) < _MIN_CHECKS:
        return {"timestamp": stamps_us, "xyz": setpoints[:, :3], "lift": setpoints[:, 3:]}
    period_us = 1e6 * max(loop_period_s(stamps_us / 1e6), _MIN_PERIOD_S)
    joined = np.flatnonzero(np.diff(stamps_us) < min(_GAP_IN_STEPS * step_us, _REACH_US))
    stretches = np.split(joined, np.flatnonzero(np.diff(joined) > 1) + 1)
    runs = [
        np.arange(stamps_us[s[0]], stamps_us[s[-1] + 1], period_us) for s in stretches if len(s)
    ]
    runs_us = np.concatenate([np.zeros(0), *runs])
    smooth = Akima1DInterpolator(stamps_us, setpoints)(runs_us)
    return {"timestamp": runs_us, "xyz": smooth[:, :3], "lift": smooth[:, 3:]}


def _in_order(fields: Fields) -> Fields:
    return rows_of(fields, np.unique(fields["timestamp"], return_index=True)[1])


def _runs_us(fields: Fields) -> np.ndarray:
    """Names each message's run of the rate loop."""
    return fields.get("timestamp_sample", fields["timestamp"])


def _same_run(fields: Fields, others: Fields) -> np.ndarray:
    """For each of the `others`, whether `fields` has a message of its run."""
    closest = nearest(fields["timestamp"].astype(float), others["timestamp"].astype(float))
    return np.asarray((_runs_us(fields)[closest] == _runs_us(others)) & (_runs_us(others) > 0))


def _interpolated(fields: Fields, values: np.ndarray, at: Fields) -> np.ndarray:
    """`values`, one row for each message of `fields`, at the messages of another topic."""
    own_us, wanted_us = fields["timestamp"].astype(float), at["timestamp"].astype(float)
    wanted_us = np.where(_same_run(fields, at), own_us[nearest(own_us, wanted_us)], wanted_us)
    return np.column_stack([np.interp(wanted_us, own_us, column) for column in values.T])


def _allocated(
    torque: Fields, lift: np.ndarray, parameters: Parameters, changes: Sequence[ParameterChange]
) -> np.ndarray:
    """By the allocator that was set up at each moment. Without one, there are no columns."""
    if (allocator := Allocator.from_parameters(parameters)) is None:
        return np.zeros((len(lift), 0))
    control, current = allocator.allocate(torque["xyz"], lift), dict(parameters)
    changes = [change for change in changes if change.name.startswith(_ALLOCATOR_PREFIXES)]
    edges = np.searchsorted(torque["timestamp"] / 1e6, [change.time_s for change in changes])
    for change, start, end in zip(changes, edges, [*edges[1:], len(control)], strict=False):
        current[change.name] = change.after
        allocator = Allocator.from_parameters(current)
        if allocator and len(allocator.mix) == control.shape[1]:
            control[start:end] = allocator.allocate(torque["xyz"][start:end], lift[start:end])
    return control


def _agreement(
    torque: Fields, control: np.ndarray, logged: Fields, wanted: np.ndarray, has_thrust: np.ndarray
) -> np.ndarray:
    """For each logged command, whether the rebuilt ones give it."""
    found, exact = _interpolated(torque, control, logged), _same_run(torque, logged) & has_thrust
    steps = np.abs(np.diff(control, axis=0)).max(axis=1)
    places = np.searchsorted(torque["timestamp"], logged["timestamp"])[:, None] + np.arange(-3, 2)
    slack = _NEARBY_STEPS * steps[places.clip(0, len(steps) - 1)].max(axis=1)
    agrees = np.abs(found - wanted).max(axis=1) < _EXACT + np.where(exact, 0.0, slack)
    if np.count_nonzero(loose := agrees & ~exact) > np.count_nonzero(agrees & exact):
        # That slack would hide a mix of another scale, which their common trend shows.
        ours, theirs = (x[loose] - x[loose].mean(axis=1, keepdims=True) for x in (found, wanted))
        if abs((ours * theirs).sum() / (ours**2).sum() - 1) > _MAX_GAIN_ERROR:
            agrees &= exact
    return agrees


def _lock(topics: Mapping[str, Fields], stamps_us: np.ndarray, control: np.ndarray) -> float:
    """How far the logger kept pace with the requests, from 0 to 1.

    Commands that are always logged just after a step look early, and just before one, late. Where
    the logger's phase wanders during the manoeuvres, that averages out. Time in which no request
    is logged counts as locked.
    """
    requests_us = _requests_us(topics)
    requests_us = requests_us[requests_us < stamps_us[-1]]
    turning = np.nan_to_num(control - control.mean(axis=1, keepdims=True))
    weights = (np.gradient(turning, axis=0) ** 2).sum(axis=1)
    if not len(requests_us) or not weights.any():
        return 1.0
    ages_us = stamps_us[np.searchsorted(stamps_us, requests_us)] - requests_us
    closest = nearest(requests_us, stamps_us)
    known = np.abs(requests_us[closest] - stamps_us) < _REACH_US
    turns = np.outer(ages_us[closest[known]] / median_step(stamps_us), _HARMONICS)
    locks = np.abs(weights[known] @ np.exp(2j * np.pi * turns)) + weights[~known].sum()
    return float(np.sqrt(np.average((locks / weights.sum()) ** 2, weights=1 / _HARMONICS**2)))


def _requests_us(topics: Mapping[str, Fields]) -> np.ndarray:
    """The stamps of the trajectory's setpoints and, where the pilot flew without, of the sticks."""
    planned_us, sticks_us = (
        np.unique(topics.get(topic, {}).get("timestamp", [])).astype(float)
        for topic in REQUEST_TOPICS
    )
    if len(planned_us):
        apart_us = planned_us[nearest(planned_us, sticks_us)] - sticks_us
        sticks_us = sticks_us[np.abs(apart_us) > _REACH_US]
    if "flag_control_manual_enabled" in (mode := topics.get("vehicle_control_mode", {})):
        latest = (np.searchsorted(mode["timestamp"], sticks_us) - 1).clip(0)
        sticks_us = sticks_us[mode["flag_control_manual_enabled"][latest] != 0]
    return np.union1d(planned_us, sticks_us)
