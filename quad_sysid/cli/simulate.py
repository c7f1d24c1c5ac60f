"""`simulate`: write a sample flight."""

from __future__ import annotations

import shlex
from argparse import Namespace

from quad_sysid.encoding import printable
from quad_sysid.physics.rigid_body import arm_length_m
from quad_sysid.simulation.body import X500
from quad_sysid.simulation.writers import write_sample_flight


def run(options: Namespace) -> None:
    """The output must not exist yet."""
    write_sample_flight(options.output, options.seed)
    vehicle, log = X500.vehicle, printable(shlex.quote(options.output))
    print(f"Wrote {printable(options.output)}, a flight of a simulated X500. Identify it with:")
    if options.output.lower().endswith(".ulg"):
        print(f"  quad-sysid identify {log} --mass {vehicle.mass}")
    else:
        size = f"--arm {arm_length_m(vehicle):.4f} --mass {vehicle.mass}"
        print(f"  quad-sysid init --frame quad_x {size} --output x500.yaml")
        print(f"  quad-sysid identify {log} --vehicle x500.yaml")
