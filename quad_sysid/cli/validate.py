"""`validate`: score a saved model on another flight."""

from __future__ import annotations

import json
from argparse import Namespace

import numpy as np

from quad_sysid.api import read_logs
from quad_sysid.cli.json_option import deliver, json_path
from quad_sysid.cli.progress import reading_progress
from quad_sysid.errors import ResultError
from quad_sysid.estimation.validation import validate
from quad_sysid.files.output import check_output
from quad_sysid.files.result_file import load_result
from quad_sysid.tables import number, score_table, table


def run(options: Namespace) -> None:
    """The result and the output's path are checked before the logs are read."""
    inputs = [options.result, *options.logs, options.columns]
    if (path := json_path(options)) is not None:
        check_output(path, inputs)
    model = load_result(options.result)
    with reading_progress() as progress:
        flights = read_logs(options.logs, options.namespace, progress, options.columns)
    try:
        with np.errstate(all="ignore"):
            scores = validate(model, flights)
        json_text = json.dumps(scores, indent=2, allow_nan=False)
    except (ValueError, ArithmeticError) as error:  # uncertain values may be anything
        raise ResultError(
            f"{options.result}: its values predict nothing finite. Identify the flight again."
        ) from error
    rows = [["Rate RMSE after", "Model (roll, pitch, yaw; rad/s)", "Holding the last rate"]]
    rows += [
        [f"{entry['horizon_s']:g} s", number(entry["model_rmse"], 2), number(entry["hold_rmse"], 2)]
        for entry in scores["rate_prediction"]
    ]
    parts = [score_table(scores["channels"], scores["delivered"]["channels"]), table(rows)]
    deliver(
        options, json_text, "\n\n".join([*parts, f"Verdict: {scores['verdict']['text']}"]), inputs
    )
