"""Steps of the rate setpoint on real PX4 firmware, and what the simulator's true rates did."""

from __future__ import annotations

import math
import struct
import sys
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from pymavlink.dialects.v20 import common as mavlink
from pyulog import ULog

from benchmarks.sitl.pilot import CENTRED, OFFBOARD, POSITION, Pilot, Sticks
from quad_sysid.px4.rate_controller import AXES

# By axis: the setpoint swings between plus and minus so many rad/s, holding each for so long.
_SWINGS = {"roll": (0.4, 0.8), "pitch": (0.4, 0.8), "yaw": (0.15, 2.0)}
_STEPS = {"roll": 8, "pitch": 8, "yaw": 4}
_SAMPLE_S = 0.002


class TestPilot(Pilot):
    """Also sets parameters, runs PX4's autotune, and commands body rates."""

    def set_parameters(self, parameters: Mapping[str, float]) -> None:
        for name, value in parameters.items():
            kind = mavlink.MAV_PARAM_TYPE_REAL32
            if isinstance(value, int):  # PX4 takes an integer's bytes in the float's place
                (value,), kind = (
                    struct.unpack("f", struct.pack("i", value)),
                    mavlink.MAV_PARAM_TYPE_INT32,
                )
            self._link.mav.param_set_send(1, 1, name.encode(), value, kind)
            self.fly(0.1)

    def autotune(self) -> bool:
        """Whether it succeeded. Its gains then apply at once."""
        self.set_parameters({"MC_AT_APPLY": 2})
        for _ in range(200):
            self._command(mavlink.MAV_CMD_DO_AUTOTUNE_ENABLE, 1)
            self.fly(0.5)
            answer = self._link.messages["COMMAND_ACK"]
            asked = answer.command == mavlink.MAV_CMD_DO_AUTOTUNE_ENABLE
            if asked and answer.result != mavlink.MAV_RESULT_IN_PROGRESS:
                print(f"Autotune ended with the MAV_RESULT {answer.result}.", file=sys.stderr)
                self.fly(4)
                return answer.result == mavlink.MAV_RESULT_ACCEPTED
        return False

    def fly_steps(self, axis: str, thrust: float) -> tuple[float, float]:
        """From Position mode, and back to it. Returns when the steps began and ended."""
        size_rad_s, hold_s = _SWINGS[axis]

        def command(rate_rad_s: float) -> Sticks:
            rates = [rate_rad_s if name == axis else 0.0 for name in AXES]
            ignored = mavlink.ATTITUDE_TARGET_TYPEMASK_ATTITUDE_IGNORE
            self._link.mav.set_attitude_target_send(0, 1, 1, ignored, [1, 0, 0, 0], *rates, thrust)
            return CENTRED

        self.fly(3)
        self.fly(15, until=lambda: self.speed_m_s < 0.3)
        self.fly(0.5, lambda _: command(0.0))
        for _ in range(10):
            self._command(mavlink.MAV_CMD_DO_SET_MODE, 1, *OFFBOARD)
            if self.fly(1.2, lambda _: command(0.0), lambda: self.mode == OFFBOARD):
                break
        start_s = self.time_s
        # Half a hold at either end keeps the attitude swinging about level.
        self.fly(
            _STEPS[axis] * hold_s,
            lambda time_s: command(math.copysign(size_rad_s, math.cos(math.pi * time_s / hold_s))),
        )
        self.fly(hold_s / 2, lambda _: command(size_rad_s))
        end_s = self.time_s
        self.switch_to(POSITION)
        return start_s, end_s


class StepLog:
    """The ULog of such a flight."""

    def __init__(self, path: Path) -> None:
        topics = ["vehicle_rates_setpoint", "vehicle_angular_velocity_groundtruth"]
        log = ULog(str(path), topics)
        self._setpoints, self._truth = (log.get_dataset(topic).data for topic in topics)

    def figures(self, axis: str, span_s: tuple[float, float]) -> dict[str, float] | None:
        """Of the mean of the steps; None if PX4 did not take them."""
        size_rad_s, hold_s = _SWINGS[axis]
        times_s, setpoints = self._setpoints["timestamp"] / 1e6, self._setpoints[axis]
        reversed_ = np.isclose(np.abs(np.diff(setpoints, prepend=0.0)), 2 * size_rad_s)
        edges = np.flatnonzero(reversed_ & (times_s > span_s[0]) & (times_s < span_s[1]))
        if not len(edges):
            return None
        after_s = np.arange(0, hold_s - 0.05, _SAMPLE_S)
        rates = self._truth[f"xyz[{AXES.index(axis)}]"]
        flown = np.interp(times_s[edges, None] + after_s, self._truth["timestamp"] / 1e6, rates)
        step = np.mean(flown / setpoints[edges, None] + 1, axis=0) / 2
        risen = step >= 0.9
        return {
            "rise_ms": round(1e3 * after_s[risen.argmax()]) if risen.any() else math.inf,
            "overshoot": round(max(float(step.max()) - 1, 0.0), 3),
        }
