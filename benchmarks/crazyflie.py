"""Both methods on the real Crazyflie logs, each scored on flight that it was not fitted to."""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np

from quad_sysid.estimation import METHODS, fit_model
from quad_sysid.estimation.prepare.flight_detection import in_flight
from quad_sysid.estimation.prepare.grid import align, runs
from quad_sysid.estimation.validation import validate
from quad_sysid.files.vehicle_file import load_vehicle
from quad_sysid.flight import Flight, Window, Windows
from quad_sysid.logs import read_log
from quad_sysid.model import CHANNELS

PIECE_S = 4.0


def alternate_pieces(logs: list[Flight]) -> tuple[Windows, Windows]:
    """The automatically selected flight, cut into pieces that are dealt to two halves in turn."""
    grid, pieces = align(logs, 4, 0.0), []
    for first, end in runs(in_flight(grid)):
        start_s, end_s = grid.time_s[[first, end - 1]]
        edges_s = np.linspace(start_s, end_s, max(round((end_s - start_s) / PIECE_S), 1) + 1)
        name = grid.log_names[grid.log_index[first]]
        pieces += [Window(*ends, name) for ends in zip(edges_s, edges_s[1:], strict=False)]
    even, odd = (Windows(*[tuple(pieces[parity::2])] * 3) for parity in (0, 1))
    return even, odd


def held_out_r2(folder: Path) -> dict[str, dict[str, float]]:
    """By method and channel: the mean over fitting each half and scoring the other."""
    logs = [read_log(folder / name) for name in ("log10", "log15", "log16")]
    vehicle, halves = load_vehicle(folder / "vehicle.yaml"), alternate_pieces(logs)
    found = {}
    for method in METHODS:
        scores = [
            validate(fit_model(logs, vehicle, method, seen).model, logs, unseen)["channels"]
            for seen, unseen in (halves, halves[::-1])
        ]
        found[method] = {c: float(np.mean([s[c]["r2"] for s in scores])) for c in CHANNELS}
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the Crazyflie reference flights")
    for method, channels in held_out_r2(parser.parse_args().folder).items():
        print(method, {name: round(r2, 3) for name, r2 in channels.items()})
