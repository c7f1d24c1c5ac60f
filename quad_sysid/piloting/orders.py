"""All that we can tell PX4, on either link. Nothing here arms, takes off or sets a parameter."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np


@dataclass(frozen=True)
class Setpoint:
    """As in trajectory_setpoint: NED, with NaN for what is left free."""

    position: np.ndarray
    velocity: np.ndarray
    acceleration: np.ndarray
    yaw: float
    yawspeed: float


BRAKE = Setpoint(np.full(3, np.nan), np.zeros(3), np.full(3, np.nan), math.nan, 0.0)


@dataclass(frozen=True)
class Orders:
    """What to send now."""

    level: str = ""  # the heartbeat's flag in offboard_control_mode; without one, none is sent
    setpoint: Setpoint | None = None
    mode: int | None = None  # to ask for
    heartbeat_us: int = 0  # its stamp, on the odometry's clock; PX4 replaces 0 by its arrival


class Link(Protocol):
    """The way to PX4: the bridge, or MAVLink."""

    def poll(self) -> float:
        """Bring the vehicle's state up to date; returns the steady time."""

    def obey(self, orders: Orders) -> None:
        """Send them."""

    def refusal(self) -> str:
        """Why no vehicle may be commanded over this link now, if none may."""
