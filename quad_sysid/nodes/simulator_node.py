"""A simulated X500 that flies the three manoeuvres on PX4's topics, then hovers."""

from __future__ import annotations

from collections.abc import Iterator

from quad_sysid.logs.layouts import TOPIC_TYPES
from quad_sysid.nodes.px4_player import Message, Px4Player
from quad_sysid.nodes.runtime import run
from quad_sysid.simulation.simulator import Simulator


def _messages() -> Iterator[Message]:
    simulator = Simulator()
    while True:
        for topic, fields in simulator.step().items():
            yield simulator.time_s, topic, fields


def _create() -> Px4Player:
    node = Px4Player("px4_simulator")
    node.play(_messages(), TOPIC_TYPES)
    return node


def main() -> None:
    """Run until interrupted."""
    run(_create)


if __name__ == "__main__":
    main()
