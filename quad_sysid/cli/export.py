"""`export`: write a result in another program's format."""

from __future__ import annotations

import sys
from argparse import Namespace

from quad_sysid.export import export_model
from quad_sysid.files.output import write_atomically
from quad_sysid.files.result_file import load_result


def run(options: Namespace) -> None:
    """The notes go to stderr, so that stdout is the file alone."""
    exported = export_model(load_result(options.result), options.format, options.max_rotor_speed)
    if options.output:
        write_atomically(options.output, exported.text, [options.result])
    else:
        print(exported.text, end="")
    for note in exported.notes:
        print(f"Note: {note}", file=sys.stderr)
