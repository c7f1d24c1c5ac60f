"""`tune`: propose PX4's gains, as a parameter file and one that restores those flown."""

from __future__ import annotations

import codecs
from argparse import Namespace
from pathlib import Path

from quad_sysid.api import read_logs, resolve_vehicle
from quad_sysid.cli.progress import reading_progress
from quad_sysid.errors import OutputError, ResultError
from quad_sysid.estimation import fit_model
from quad_sysid.files.output import check_output, write_atomically
from quad_sysid.files.result_file import load_result
from quad_sysid.model import Model
from quad_sysid.px4.rate_controller import NEEDED_PARAMETERS
from quad_sysid.rate_loop.record import NO_GAINS
from quad_sysid.tuning import CAUTION, tune
from quad_sysid.tuning.text import tuning_text

_ANY_MASS_KG = 1.0  # it scales thrust and inertia alike, and so leaves the loop as it is


def run(options: Namespace) -> None:
    """The outputs' paths are checked before the long work."""
    output, restore, inputs = options.output, options.restore, options.logs
    if output is not None and restore is None:
        name = check_output(output, inputs).name
        restore = Path(output).with_name(f"{Path(name).stem}_restore{Path(name).suffix}")
    paths = [path for path in (output, restore, options.report) if path is not None]
    if len({check_output(path, inputs) for path in paths}) < len(paths):
        raise OutputError("two outputs name the same file. Give each a file of its own.")
    try:
        tuning = tune(_model(options))
        if options.report:
            from quad_sysid.report import render_tuning

            write_atomically(options.report, render_tuning(tuning), inputs)
        proposed, flown = tuning.proposed_file(), tuning.restoring_file()
    except ResultError as error:
        names = ", ".join(inputs)
        raise ResultError(f"{names}: {str(error).removeprefix(f'{names}: ')}") from error
    print(tuning_text(tuning), end="\n\n")
    if restore is not None:  # first, so that there are never new gains without the way back
        write_atomically(restore, flown, inputs)
        print(f"Wrote {restore}, which restores the gains that were flown.")
    if output is None:
        print("Add --output FILE to write the gains for QGroundControl.")
    else:
        write_atomically(output, proposed, inputs)
        print(f"Wrote {output}. {CAUTION}")


def _model(options: Namespace) -> Model:
    if any(map(_is_result, options.logs)):
        if len(options.logs) > 1:
            raise ResultError("a saved result can't be joined with other files. Give it alone.")
        return load_result(options.logs[0])
    with reading_progress() as progress:
        flights = read_logs(options.logs, options.namespace, progress)
    if not any(f.rotors and f.parameters.keys() >= set(NEEDED_PARAMETERS) for f in flights):
        raise ResultError(NO_GAINS)
    return fit_model(flights, resolve_vehicle(flights, None, _ANY_MASS_KG)).model


def _is_result(path: str) -> bool:
    """By its content. A file that can't be read is left to the log reader, which says why."""
    try:
        if not Path(path).is_file():
            return False
        with open(path, "rb") as file:
            start = file.read(256)
    except OSError:
        return False
    marks = codecs.BOM_UTF8 + codecs.BOM_UTF16 + b"\0 \t\r\n"
    return start.lstrip(marks).startswith(b"{") and b'"' in start
