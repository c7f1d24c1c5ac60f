"""Logs of one vehicle, brought to one meaning of a command."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from quad_sysid.flight import Flight
from quad_sysid.vehicle import command_from_signal, signal_from_command


def with_one_output_range(flights: Sequence[Flight], thrust_model_factor: float) -> list[Flight]:
    """Commands flown with another idle or maximum, rewritten to give the last log's outputs."""
    stated = [flight for flight in flights if flight.output_limits]
    rewritten = []
    for flight in flights:
        limits, wanted = flight.output_limits, stated[-1].output_limits if stated else None
        if limits and wanted and limits != wanted and len(limits) == len(wanted):
            (low, high), (new_low, new_high) = np.transpose(limits), np.transpose(wanted)
            signals = signal_from_command(
                flight.commands.values[:, : len(low)], thrust_model_factor
            )
            signals = (low + signals * (high - low) - new_low) / (new_high - new_low)
            # What the last log's range can't express is left out.
            signals[(signals < 0) | (signals > 1)] = np.nan
            commands = replace(
                flight.commands, values=command_from_signal(signals, thrust_model_factor)
            )
            warning = (
                f"{flight.name} was flown with other output limits (such as PWM_MAIN_MINn) than "
                f"{stated[-1].name}. Its commands were converted to that log's."
            )
            flight = replace(flight, commands=commands, warnings=(*flight.warnings, warning))
        rewritten.append(flight)
    return rewritten
