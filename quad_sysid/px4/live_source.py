"""What the node needs of a source of live data, be it the bridge or MAVLink."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Protocol

from quad_sysid.flight import Supposition
from quad_sysid.px4.fields import Parameters
from quad_sysid.px4.output_ranges import OutputRange
from quad_sysid.px4.recorder import Records

MIN_RATE_HZ = 40.0  # of the IMU and the commands; slower ones give no whole model


@dataclass(frozen=True)
class SourceFacts:
    """What a source knows beyond its messages."""

    parameters: Parameters = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    rate_remedy: str = "Raise the topic's rate on the bridge."
    output_ranges: tuple[OutputRange, ...] = ()  # if they change, a command means something else
    suppositions: tuple[Supposition, ...] = ()
    filters_voltage: bool = False  # whether the source may do so; the data then decides


class Source(Protocol):
    """Used from the executor's thread."""

    def poll(self) -> None:
        """Take in what has arrived."""

    def drain(self) -> Records:
        """What was taken in since the last call."""

    def fresh_commands(self) -> list[list[float]]:
        """The motor commands since the last call, a row for each, if no ROS topic carries them."""

    def facts(self) -> SourceFacts | None:
        """None while they are still being fetched."""

    def figures(self) -> dict[str, str]:
        """Rates and counts, for the diagnostics."""

    def problem(self) -> str:
        """What keeps the needed data from arriving, if anything does."""

    def shortfall(self) -> str:
        """Like `problem`, but also while the data is too slow, or has not begun to arrive."""

    def announce(self, text: str) -> None:
        """Send a status text to the ground station, if the link can."""

    def close(self) -> None:
        """Leave the vehicle as it was found."""
