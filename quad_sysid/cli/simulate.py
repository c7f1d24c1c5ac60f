"""`simulate`: write a sample flight."""

from __future__ import annotations

from argparse import Namespace

from quad_sysid.simulation.writers import write_sample_flight


def run(options: Namespace) -> None:
    """The output must not exist yet."""
    write_sample_flight(options.output, options.seed)
    print(f"Wrote {options.output}: a simulated X500, as in config/x500.yaml.")
