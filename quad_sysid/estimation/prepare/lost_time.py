"""Where the seconds of a log went that are not flight, and what would win them back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from quad_sysid.errors import NoFlightError
from quad_sysid.estimation.prepare import PreparedData
from quad_sysid.estimation.prepare.flight_detection import MIN_HOVER_SIGNAL, in_flight
from quad_sysid.estimation.prepare.grid import align, driven_motor_count, gap_limit_s
from quad_sysid.flight import Flight, Stream
from quad_sysid.quantiles import median_step

_PIECE_S = 0.5  # in which the orientation is judged
_UPRIGHT_COSINE = 0.6  # of the mean force with the body's up; no wind leans it further
_STALL_S = (0.8, 1.3)  # the bridge's client waits a second for its ping
_REGULAR_GAPS = 4  # so many alike are a pattern
_SYNC_PERIOD_S = (0.7, 1.5)  # the bridge corrects its clock once a second
_NOTABLE_SHARE = 0.25  # of a log's time

_FLY = "Use a log in which the vehicle takes off and flies for ten seconds or more."
_REMEDIES = {
    "on the ground": f"The vehicle does not move in answer to its motors. {_FLY}",
    "clipping": "The IMU clips, or its samples are invalid. Balance the propellers, and soften the "
    "autopilot's mount.",
    "orientation": "The accelerometer does not point up, as with an IMU that is upside down, on "
    "its side, or in FLU axes. Set the autopilot's orientation: the data must be FRD.",
    "clocks": "The IMU and the motor commands are stamped at different times. Record both for the "
    "whole flight, on one clock.",
    "gaps": "Messages are missing. Use a faster link or SD card, or record fewer topics.",
}
_STALLS = (
    "The data stops for a second again and again, as PX4's bridge does for a client that only "
    "listens. Publish to any /fmu/in topic, upgrade PX4, or use MAVLink."
)
_CLOCK_STEPS = (
    "The clock steps ahead about once a second, as when a simulation runs slower than real time. "
    "Set UXRCE_DDS_SYNCT to 0."
)


@dataclass(frozen=True)
class TimeAccount:
    """The time of some logs."""

    flight_s: float
    lost_s: dict[str, float]  # by cause
    remedy: str  # for the largest of them

    @property
    def notable(self) -> bool:
        """Whether much was lost to anything but the ground."""
        faults_s = sum(self.lost_s.values()) - self.lost_s["on the ground"]
        return faults_s > _NOTABLE_SHARE * (faults_s + self.flight_s) and faults_s > 2

    def describe(self) -> str:
        """The seconds by cause, and the remedy."""
        parts = {"flight": self.flight_s} | self.lost_s
        listed = ", ".join(
            f"{name} {s:.1f} s" for name, s in parts.items() if s >= 0.05 or name == "flight"
        )
        return f"Where the time went: {listed}. {self.remedy}"


def account_for_time(flights: Sequence[Flight]) -> TimeAccount:
    """Sort each second of the logs into flight, or the first cause that rules it out."""
    lost_s, flight_s, gap_remedy = dict.fromkeys(_REMEDIES, 0.0), 0.0, _REMEDIES["gaps"]
    for flight in flights:
        imu_s, commands_s = flight.specific_force.time_s, flight.commands.time_s
        if min(len(imu_s), len(commands_s)) < 2:
            continue
        shared_s = max(min(imu_s[-1], commands_s[-1]) - max(imu_s[0], commands_s[0]), 0.0)
        lost_s["clocks"] += max(np.ptp(imu_s), np.ptp(commands_s)) - shared_s
        gap_remedy = gap_pattern(flight.specific_force) or gap_remedy
        if not (motor_count := driven_motor_count(flight)):
            lost_s["on the ground"] += shared_s
            continue
        try:
            grid = align([flight], motor_count, flight.thrust_model_factor or 0.0)
        except NoFlightError:
            lost_s["gaps"] += shared_s
            continue
        flying = in_flight(grid)
        rest = grid.recorded & ~flying
        powered = grid.signals.mean(axis=1) > MIN_HOVER_SIGNAL
        clipped = rest & powered & ~grid.valid
        turned = rest & ~clipped & powered & _is_turned(grid.specific_force, grid.step_s)
        flight_s += flying.sum() * grid.step_s
        lost_s["gaps"] += max(shared_s - grid.recorded.sum() * grid.step_s, 0.0)
        for cause, mask in (
            ("clipping", clipped),
            ("orientation", turned),
            ("on the ground", rest & ~clipped & ~turned),
        ):
            lost_s[cause] += mask.sum() * grid.step_s
    remedies = _REMEDIES | {"gaps": gap_remedy}
    account = TimeAccount(float(flight_s), lost_s, "")
    # Every log has time on the ground, so a fault that cost much comes first.
    causes = [cause for cause in lost_s if cause != "on the ground" or not account.notable]
    return TimeAccount(account.flight_s, lost_s, remedies[max(causes, key=lost_s.__getitem__)])


def notable_loss(flights: Sequence[Flight], data: PreparedData) -> str:
    """The account, if faults cost much of the logs. A quick look spares sound logs the rest."""
    spans_s = [
        max(np.ptp(f.specific_force.time_s), np.ptp(f.commands.time_s))
        for f in flights
        if len(f.commands.time_s) and len(f.specific_force.time_s)
    ]
    grid = data.grid
    idle = grid.recorded & (grid.signals.mean(axis=1) <= MIN_HOVER_SIGNAL)
    flight_s, idle_s = data.flying.sum() * grid.step_s, idle.sum() * grid.step_s
    if flight_s > (1 - _NOTABLE_SHARE) * (sum(spans_s) - idle_s):
        return ""
    account = account_for_time(flights)
    return account.describe() if account.notable else ""


def _is_turned(specific_force: np.ndarray, step_s: float) -> np.ndarray:
    length = round(_PIECE_S / step_s)
    means = np.add.reduceat(specific_force, np.arange(0, len(specific_force), length))
    turned = -means[:, 2] < _UPRIGHT_COSINE * np.linalg.norm(means, axis=1)
    return np.repeat(turned, length)[: len(specific_force)]


def gap_pattern(imu: Stream, since_s: float = -np.inf) -> str:
    """The remedy for gaps of a kind that we know, or nothing."""
    steps_s = np.diff(imu.time_s)
    gaps = np.flatnonzero(steps_s > gap_limit_s(median_step(imu.time_s)))
    gaps = gaps[imu.time_s[gaps] >= since_s]
    if len(gaps) < _REGULAR_GAPS:
        return ""
    if _STALL_S[0] < np.median(steps_s[gaps]) < _STALL_S[1]:
        return _STALLS
    period_s = np.median(np.diff(imu.time_s[gaps]))
    return _CLOCK_STEPS if _SYNC_PERIOD_S[0] < period_s < _SYNC_PERIOD_S[1] else ""
