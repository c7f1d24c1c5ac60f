"""A flight by stick on real PX4 firmware, identified live by one launch command."""

from __future__ import annotations

from itertools import pairwise

from benchmarks.sitl.flight import options_parser, report, sitl_flight
from benchmarks.sitl.pilot import ALTITUDE


def main() -> None:
    with sitl_flight(options_parser(__doc__).parse_args()) as flight:
        flight.pilot.take_off(ALTITUDE, 10.0)
        flight.pilot.fly_manoeuvres()
        flight.pilot.land()
        usable = [model.usable_values().keys() for model in flight.models]
        report(
            {
                "errors": flight.errors(flight.models[-1]),
                "whole": flight.models[-1].is_whole,
                "withdrawn": sorted({name for old, new in pairwise(usable) for name in old - new}),
                "warnings": sorted({text for model in flight.models for text in model.warnings}),
            }
        )


if __name__ == "__main__":
    main()
