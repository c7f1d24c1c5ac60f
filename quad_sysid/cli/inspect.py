"""`inspect`: say whether a log will do, and show what it holds."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

import numpy as np

from quad_sysid.api import resolve_vehicle
from quad_sysid.cli.progress import reading_progress
from quad_sysid.errors import NoFlightError, QuadSysidError
from quad_sysid.estimation import fit_model
from quad_sysid.estimation.assessment.body import PLACEHOLDERS
from quad_sysid.estimation.prepare.excitation import MANOEUVRES
from quad_sysid.estimation.prepare.lost_time import account_for_time
from quad_sysid.estimation.prepare.survey import survey, timing
from quad_sysid.files.columns_file import load_columns
from quad_sysid.files.vehicle_file import load_vehicle
from quad_sysid.flight import Flight
from quad_sysid.logs import read_log
from quad_sysid.logs.magic import ULOG_MAGIC, leading_bytes
from quad_sysid.logs.observer import Observer
from quad_sysid.logs.ulog.topics import USED_TOPICS
from quad_sysid.model import MEASURED
from quad_sysid.px4.unscaled_outputs import for_vehicle
from quad_sysid.tables import signal_notes, table
from quad_sysid.vehicle import Vehicle

_WEAK_EXCITATION = 0.5
_ANY_MASS_KG = 1.0  # no status depends on it


def run(options: Namespace) -> None:
    """The verdict comes first. A log that will not do still gets its topics listed."""
    columns = load_columns(options.columns) if options.columns else None
    topic_times_s: dict[str, np.ndarray] = {}
    lines: list[str] = []
    verdict = "This log will not do."
    try:
        with reading_progress() as progress:
            observer = Observer(progress, topic_times_s)
            flight = read_log(options.log, options.namespace, observer, columns)
        vehicle = load_vehicle(options.vehicle) if options.vehicle else None
        verdict = _judge(for_vehicle(flight, vehicle), vehicle, lines.append)
    finally:
        if topic_times_s or lines:
            print("\n".join([verdict, "", *lines, _topics(topic_times_s, options)]), flush=True)


def _topics(times_s: dict[str, np.ndarray], options: Namespace) -> str:
    shown, path = dict(sorted(times_s.items())), Path(options.log)
    if not options.all_topics and path.is_file() and leading_bytes(path).startswith(ULOG_MAGIC):
        shown = {name: shown[name] for name in shown if name.partition("[")[0] in USED_TOPICS}
    others = len(times_s) - len(shown)
    note = f"--all-topics lists {others} more, which we don't read." if others else ""
    return _timing_table("Topic", shown) + note


def _timing_table(heading: str, times_s: dict[str, np.ndarray]) -> str:
    rows = [[heading, "Samples", "Rate", "Gaps", "Longest step", "From", "To"]]
    for name, time_s in times_s.items():
        cells = ["-"] * 5
        if found := timing(time_s):
            cells = [
                f"{found.rate_hz:.{0 if found.rate_hz > 9.95 else 1}f} Hz",
                str(found.gap_count),
                f"{found.longest_step_s:.3f} s",
                f"{time_s[0]:.1f} s",
                f"{time_s[-1]:.1f} s",
            ]
        # A log's text must not reach the terminal as control codes.
        rows.append([ascii(name)[1:-1][:80], str(len(time_s)), *cells])
    return table(rows) + "\n"


def _judge(flight: Flight, vehicle: Vehicle | None, say: Callable[[str], None]) -> str:
    """The verdict. `say` gets the lines that lead to it."""
    signals = {
        "specific force": flight.specific_force.time_s,
        "body rate": flight.body_rate.time_s,
        "motor commands": flight.commands.time_s,
    }
    sides = {
        "voltage": flight.voltage,
        "rotor speeds": flight.rotor_speeds,
        "odometry": flight.odometry,
    }
    signals |= {
        f"{name} (where it helps)": stream.time_s for name, stream in sides.items() if stream
    }
    if flight.voltage is None:
        say("Voltage: not in the log, so the inertias may be up to 40% too low.")
    found = survey(flight)
    stretches = "".join(f"\n  {start:.1f} to {end:.1f} s" for start, end in found["stretches_s"])
    say(f"Time in flight: {found['flight_time_s']:.1f} s{stretches}")
    if not found["problem"] and (account := account_for_time([flight])).notable:
        say(account.describe())
    weak = [name for name, progress in found["excitation"].items() if progress < _WEAK_EXCITATION]
    if found["flight_time_s"]:
        for name, progress in found["excitation"].items():
            advice = f" {MANOEUVRES[name]}" if name in weak else ""
            say(f"Excitation, {name}: {progress:.0%}.{advice}")
    if flight.rotors is None:
        say("Geometry: not in the log, so give a vehicle file.")
    elif flight.placeholder_geometry:
        say("Geometry: placeholder positions, so inertia needs a vehicle file.")
    else:
        say(f"Geometry: {len(flight.rotors)} rotors from the parameters, so --mass is enough.")
    for warning in flight.warnings:
        say(f"Warning: {warning}")
    for supposition in filter(None, [*flight.suppositions, flight.command_timing.supposition]):
        say(f"Supposed: {supposition.text}")
    if found["problem"]:
        say("")
        raise NoFlightError(found["problem"])
    shortfalls = [f"too little excitation in {', '.join(weak)}"] if weak else []
    shortfalls += ["the motor commands are too slow"] if found["slow_commands"] else []
    if vague := _try_fit(flight, vehicle, say):
        shortfalls.append(f"a trial fit gives no usable {', '.join(vague)}")
    say("\n" + _timing_table("Signal used", signals))
    verdict = f"only in part: {', and '.join(shortfalls)}" if shortfalls else "for all axes"
    step = MANOEUVRES[weak[0]] if weak else "Give it to `quad-sysid identify`."
    if found["slow_commands"]:
        step = "Record the motor commands faster, as the warning below says."
    return f"This log will do {verdict}.\nNext: {step}"


def _try_fit(flight: Flight, vehicle: Vehicle | None, say: Callable[[str], None]) -> list[str]:
    """Say which other signals a fit uses, and return what it lacks. It needs the rotors."""
    if vehicle is None and flight.rotors is None:
        return []
    try:
        model = fit_model([flight], vehicle or resolve_vehicle([flight], None, _ANY_MASS_KG)).model
    except QuadSysidError as error:
        say(f"Warning: {error}")
        return list(MEASURED)
    for note in signal_notes(model):
        say(note)
    entries = ((name, model.parameters[name]) for name in MEASURED)
    return [name for name, entry in entries if not entry.usable and entry.reason != PLACEHOLDERS]
