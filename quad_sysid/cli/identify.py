"""`identify`: fit logs, print the table and write the JSON and the report."""

from __future__ import annotations

import shlex
from argparse import Namespace

from quad_sysid.api import fit_logs
from quad_sysid.cli.json_option import deliver, json_path
from quad_sysid.cli.progress import reading_progress
from quad_sysid.encoding import printable
from quad_sysid.errors import OutputError
from quad_sysid.files.output import check_output, write_atomically
from quad_sysid.tables import model_text


def _hand_over(options: Namespace) -> str:
    if (path := json_path(options)) is None:
        return "Add --json model.json, to save it for your controller or for `quad-sysid export`."
    saved = printable(shlex.quote(str(path)))
    return (
        f"Write it for your controller: quad-sysid export {saved} --format ros --output model.yaml"
    )


def run(options: Namespace) -> None:
    """The outputs' paths are checked before the long work."""
    inputs = [*options.logs, options.vehicle, options.windows, options.columns]
    outputs = [path for path in (json_path(options), options.report) if path is not None]
    if len({check_output(path, inputs) for path in outputs}) < len(outputs):
        raise OutputError(f"{options.report}: both --json and --report name it. Give two files.")
    with reading_progress() as progress:
        fit = fit_logs(
            options.logs,
            options.vehicle,
            options.mass,
            options.method,
            options.windows,
            options.namespace,
            progress,
            options.columns,
        )
    try:
        if options.report:
            from quad_sysid.report import render_report

            write_atomically(options.report, render_report(fit), inputs)
    finally:  # a report that fails must not cost the result
        deliver(options, fit.model.to_json(), model_text(fit.model, _hand_over(options)), inputs)
