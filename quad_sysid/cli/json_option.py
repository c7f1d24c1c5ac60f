"""The --json option, which takes a file or - for stdout."""

from __future__ import annotations

from argparse import Namespace

from quad_sysid.files.output import Inputs, write_atomically


def json_path(options: Namespace) -> str | None:
    """The file to write, if there is one."""
    return None if options.json == "-" else options.json


def deliver(options: Namespace, json_text: str, table_text: str, inputs: Inputs) -> None:
    """Write the file before printing, so that a closed pipe doesn't cost it."""
    if (path := json_path(options)) is not None:
        write_atomically(path, json_text + "\n", inputs)
    print(json_text if options.json == "-" else table_text)
