"""Both methods on the real Crazyflie logs: fit on half of each window, score on the other half."""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path

from quad_sysid.estimation import METHODS, fit_model
from quad_sysid.estimation.validation import validate
from quad_sysid.files.vehicle_file import load_vehicle
from quad_sysid.files.windows_file import load_windows
from quad_sysid.flight import Windows
from quad_sysid.logs import read_log


def halves(windows: Windows) -> tuple[Windows, Windows]:
    parts = (windows.thrust, windows.roll_pitch, windows.yaw)
    first, second = (
        Windows(*(tuple(replace(w, **{end: (w.start_s + w.end_s) / 2}) for w in p) for p in parts))
        for end in ("end_s", "start_s")
    )
    return first, second


def held_out_scores(folder: Path) -> dict[str, dict]:
    logs = [read_log(folder / name) for name in ("log10", "log15", "log16")]
    vehicle = load_vehicle(folder / "vehicle.yaml")
    seen, unseen = halves(load_windows(folder / "windows_paper.yaml"))
    return {
        method: validate(fit_model(logs, vehicle, method, seen).model, logs, unseen)["channels"]
        for method in METHODS
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the Crazyflie reference flights")
    for method, channels in held_out_scores(parser.parse_args().folder).items():
        print(method, {name: round(score["r2"], 3) for name, score in channels.items()})
