"""What each subcommand does."""

from __future__ import annotations

import json
import sys
from argparse import Namespace

from quad_sysid import api
from quad_sysid.estimation import validation
from quad_sysid.estimation.excitation import MANOEUVRES
from quad_sysid.estimation.grid import median_step_s
from quad_sysid.estimation.survey import survey
from quad_sysid.export import export_model
from quad_sysid.files.output import write_atomically
from quad_sysid.files.result_file import load_result
from quad_sysid.logs import read_log
from quad_sysid.report import render_report
from quad_sysid.tables import model_text, number, score_table, table


def identify(options: Namespace) -> None:
    """Fit logs, print the table and write the JSON."""
    fit = api.fit_logs(
        options.logs,
        options.vehicle,
        options.mass,
        options.method,
        options.windows,
        options.namespace,
    )
    model, inputs = fit.model, [*options.logs, options.vehicle, options.windows]
    print(model.to_json() if options.json == "-" else model_text(model))
    if options.json not in (None, "-"):
        write_atomically(options.json, model.to_json() + "\n", inputs)
    if options.report:
        write_atomically(options.report, render_report(fit), [*inputs, options.json])


def validate(options: Namespace) -> None:
    """Score a saved model on another flight."""
    flights = [read_log(path, options.namespace) for path in options.logs]
    scores = validation.validate(load_result(options.result), flights)
    rows = [["Rate RMSE after", "Model (roll, pitch, yaw; rad/s)", "Holding the last rate"]]
    rows += [
        [f"{entry['horizon_s']:g} s", number(entry["model_rmse"], 2), number(entry["hold_rmse"], 2)]
        for entry in scores["rate_prediction"]
    ]
    json_text = json.dumps(scores, indent=2, allow_nan=False)
    print(
        json_text if options.json == "-" else f"{score_table(scores['channels'])}\n\n{table(rows)}"
    )
    if options.json not in (None, "-"):
        write_atomically(options.json, json_text + "\n", [options.result, *options.logs])


def inspect(options: Namespace) -> None:
    """Show what a log holds, and whether it will do."""
    flight = read_log(options.log, options.namespace)
    rows = [["Signal", "Samples", "Rate", "Longest gap", "From", "To"]]
    for name in ("specific_force", "body_rate", "commands"):
        stream = getattr(flight, name)
        if len(time_s := stream.time_s) > 1:
            figures = (
                1 / median_step_s(stream),
                (time_s[1:] - time_s[:-1]).max(),
                *time_s[[0, -1]],
            )
            rows.append(
                [
                    name,
                    str(len(time_s)),
                    *"{:.0f} Hz|{:.3f} s|{:.1f} s|{:.1f} s".format(*figures).split("|"),
                ]
            )
    found = survey(flight)
    print(f"{table(rows)}\n\nTime in flight: {found['flight_time_s']:.1f} s")
    weak = [channel for channel, progress in found["excitation"].items() if progress < 0.5]
    for channel, progress in found["excitation"].items():
        print(f"Excitation, {channel}: {progress:.0%}. {MANOEUVRES[channel] * (channel in weak)}")
    for warning in flight.warnings:
        print(f"Warning: {warning}")
    if not found["flight_time_s"]:
        print("This log will not do: it holds no flight.")
    else:
        print(
            "This log will do " + ("only in part." if weak or flight.warnings else "for all axes.")
        )


def export(options: Namespace) -> None:
    """Write a result in another program's format."""
    exported = export_model(load_result(options.result), options.format, options.max_rotor_speed)
    if options.output:
        write_atomically(options.output, exported.text, [options.result])
    else:
        print(exported.text, end="")
    for note in exported.notes:
        print(f"Note: {note}", file=sys.stderr)


def simulate(options: Namespace) -> None:
    """Write a sample flight."""
    # The writers load rosbags, which the other commands seldom need.
    from quad_sysid.simulation.writers import write_sample_flight

    write_sample_flight(options.output, options.seed)
    print(f"Wrote {options.output}: a simulated X500, as in config/x500.yaml.")
