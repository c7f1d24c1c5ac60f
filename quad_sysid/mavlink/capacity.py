"""Finds out what a link carries, step by step, and gives up on one that is too slow.

PX4 scales all of a link's streams down together when they exceed its rate. So to ask a slow link
for more would take the pilot's telemetry away.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, auto

from quad_sysid.px4.live_source import MIN_RATE_HZ

MODEST_HZ, FULL_HZ = 50, 250  # the rates that we ask for
AMPLE_HZ = 100.0  # a link that carries so much of the IMU is no pilot's radio
_AMPLE_B_S = 12_000  # nor is one that carries so much before we ask for anything
_KEPT_SHARE = 0.5  # of the other traffic, which a link that is not ample must keep
_SLACK_B_S = 200  # for streams so slow that a second may hold none of their messages
_TRIAL_S, _WATCH_S = 1.0, 3.0
_RETRY_ON_THE_BENCH_S, _RETRY_ONCE_FAST_S = 30.0, 5.0


class Stage(Enum):
    LISTENING = auto()
    TRYING = auto()
    SETTLED = auto()
    TOO_SLOW = auto()


@dataclass
class _Traffic:
    since_s: float
    all_bytes: int = 0
    other_bytes: int = 0  # of the streams whose rates we leave alone
    imu_count: int = 0
    first_us: int = 0
    last_us: int = 0

    def imu_hz(self, now_s: float) -> float:
        """By PX4's own clock if possible, which in a simulation may run slow."""
        if self.imu_count > 2 and self.last_us > self.first_us:
            return 1e6 * (self.imu_count - 1) / (self.last_us - self.first_us)
        return self.imu_count / (now_s - self.since_s)


class Capacity:
    """Ask for `rate_hz` of the IMU and the motors; at 0, leave every stream as it was."""

    def __init__(self, now_s: float) -> None:
        self.stage, self.rate_hz = Stage.LISTENING, 0
        self.imu_hz = self.bytes_per_s = 0.0  # as last measured under our load
        self._traffic, self._others_b_s = _Traffic(now_s), 0.0
        self._modest_will_do = self._was_fast = False

    def count(self, all_bytes: int, other_bytes: int) -> None:
        """Take in the size of what has arrived."""
        self._traffic.all_bytes += all_bytes
        self._traffic.other_bytes += other_bytes

    def count_imu(self, stamp_us: int) -> None:
        """Take in a sample."""
        traffic = self._traffic
        traffic.first_us = traffic.first_us if traffic.imu_count else stamp_us
        traffic.imu_count, traffic.last_us = traffic.imu_count + 1, stamp_us

    def update(self, now_s: float, granted: bool, armed: bool) -> None:
        """`granted` is whether PX4 has confirmed `rate_hz`."""
        elapsed_s = now_s - self._traffic.since_s
        if self.stage is Stage.TOO_SLOW:
            wait_s = _RETRY_ONCE_FAST_S if self._was_fast else _RETRY_ON_THE_BENCH_S
            if elapsed_s > wait_s and (self._was_fast or not armed):
                self._was_fast = False
                self._enter(Stage.LISTENING, 0, now_s)
        elif self.stage is Stage.TRYING and not granted:
            self._traffic = _Traffic(now_s)
        elif elapsed_s > (_WATCH_S if self.stage is Stage.SETTLED else _TRIAL_S):
            self._judge(now_s, elapsed_s)

    def _judge(self, now_s: float, elapsed_s: float) -> None:
        traffic = self._traffic
        if self.stage is Stage.LISTENING:
            self._others_b_s, self._modest_will_do = traffic.other_bytes / elapsed_s, False
            ample = traffic.all_bytes / elapsed_s > _AMPLE_B_S
            self._enter(Stage.TRYING, FULL_HZ if ample else MODEST_HZ, now_s)
            return
        self.imu_hz, self.bytes_per_s = traffic.imu_hz(now_s), traffic.all_bytes / elapsed_s
        enough = self.imu_hz >= MIN_RATE_HZ
        harmless = traffic.other_bytes / elapsed_s >= _KEPT_SHARE * self._others_b_s - _SLACK_B_S
        if self.stage is Stage.SETTLED:
            self._was_fast, next_hz = True, self.rate_hz if enough else 0
        elif self.rate_hz == MODEST_HZ:
            self._modest_will_do = enough
            hopeful = self.imu_hz * FULL_HZ / MODEST_HZ >= MIN_RATE_HZ
            if enough or (harmless and hopeful):
                self._enter(Stage.TRYING, FULL_HZ, now_s)
                return
            next_hz = 0
        elif self.imu_hz >= AMPLE_HZ or (enough and harmless):
            next_hz = FULL_HZ
        else:
            next_hz = MODEST_HZ if self._modest_will_do else 0
        self._enter(Stage.SETTLED if next_hz else Stage.TOO_SLOW, next_hz, now_s)

    def _enter(self, stage: Stage, rate_hz: int, now_s: float) -> None:
        self.stage, self.rate_hz, self._traffic = stage, rate_hz, _Traffic(now_s)
