"""`quad-sysid check`: whether an autopilot and its link will do. It changes no parameter."""

from __future__ import annotations

import argparse
import contextlib
import signal
import sys
import textwrap
import time

from quad_sysid.errors import QuadSysidError
from quad_sysid.files.vehicle_file import load_vehicle
from quad_sysid.mavlink.checklist import checklist
from quad_sysid.mavlink.source import MavlinkSource
from quad_sysid.tables import table

_LOOK_S = 0.1
_PATIENCE_S = 180.0  # a radio is slow to bring the parameters


def run(options: argparse.Namespace) -> int:
    """Print the list, and then "ready" or what to change; 0 is ready."""
    described = load_vehicle(options.vehicle) if options.vehicle else None
    for number in (signal.SIGTERM, signal.SIGHUP):  # so that the rates are put back
        with contextlib.suppress(ValueError):  # only the main thread may
            signal.signal(number, signal.default_int_handler)
    print("Listening, and trying the link. This takes about ten seconds.", file=sys.stderr)
    source = MavlinkSource(options.url, options.system, described, on_bench=True)
    with contextlib.closing(source):
        _wait_until_prepared(source, options.url)
        items = checklist(source.session, described)
    print(table([[item.subject, item.found] for item in items]))
    if not (changes := [item.change for item in items if item.change]):
        print("\nready")
        return 0
    print("\nChange this first:")
    for change in changes:
        print(textwrap.fill(change, 100, initial_indent="- ", subsequent_indent="  "))
    return 1


def _wait_until_prepared(source: MavlinkSource, url: str) -> None:
    session, end_s = source.session, time.monotonic() + _PATIENCE_S
    while not session.is_prepared(now_s := time.monotonic()) and now_s < end_s:
        if silence := source.silence():
            raise QuadSysidError(f"{silence[0].lower()}{silence[1:]}.")
        if session.armed:
            raise QuadSysidError(f"the vehicle on {url} is armed. Land and disarm it first.")
        time.sleep(_LOOK_S)
