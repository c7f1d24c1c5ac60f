"""`init`: write a commented vehicle file."""

from __future__ import annotations

import os
from argparse import Namespace
from pathlib import Path

from quad_sysid.cli.progress import reading_progress
from quad_sysid.encoding import printable
from quad_sysid.errors import OutputError, VehicleError
from quad_sysid.files.output import check_output, write_atomically
from quad_sysid.files.vehicle_template import frame_rotors, vehicle_text
from quad_sysid.logs.magic import CRAZYFLIE_STARTS, ULOG_MAGIC, leading_bytes
from quad_sysid.logs.observer import Observer
from quad_sysid.logs.ulog import read_ulog_vehicle

_CRAZYFLIE_ARM_M = 0.0325 * 2**0.5  # of the 2.x


def run(options: Namespace) -> None:
    """An existing file may hold someone's measurements, so only --force replaces it."""
    if options.output is not None:
        check_output(options.output, [options.log])
        if os.path.exists(options.output) and not options.force:
            raise OutputError(f"{options.output}: exists already. Add --force to replace it.")
    if options.log is None:
        source = f"--frame {options.frame} --arm {options.arm:g}"
        text = vehicle_text(source, frame_rotors(options.frame, options.arm), options.mass)
    else:
        text = _from_log(Path(options.log), options.mass)
    if options.output is None:
        print(text, end="")
    else:
        write_atomically(options.output, text, [options.log])
        print(f"Wrote {printable(options.output)}. Its comments say what to check or fill in.")


def _from_log(path: Path, mass_kg: float | None) -> str:
    start = leading_bytes(path) if path.is_file() and os.access(path, os.R_OK) else ULOG_MAGIC
    if start.startswith(CRAZYFLIE_STARTS):
        return vehicle_text(path.name, frame_rotors("crazyflie", _CRAZYFLIE_ARM_M), mass_kg)
    if not start.startswith(ULOG_MAGIC):
        raise VehicleError(f"{path}: not a ULog, so it holds no geometry. Use --frame and --arm.")
    with reading_progress() as progress:
        rotors, placeholders, factor = read_ulog_vehicle(path, Observer(progress))
    if rotors is None:
        raise VehicleError(f"{path}: holds no multirotor's geometry. Use --frame and --arm.")
    return vehicle_text(path.name, rotors, mass_kg, placeholders, factor)
