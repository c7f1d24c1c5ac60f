"""Tunes a vehicle from one self-excitation on real PX4 firmware, then flies steps on each tune."""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from benchmarks.sitl.excite import HEIGHT_M, excite
from benchmarks.sitl.flight import options_parser, report, sitl_flight
from benchmarks.sitl.pilot import POSITION
from benchmarks.sitl.processes import enter_own_network, px4
from benchmarks.sitl.rate_steps import StepLog, TestPilot
from benchmarks.sitl.vehicles import VEHICLES, SihVehicle
from quad_sysid.px4.rate_controller import AXES, Gains, gain_names

_TILTING = Gains(1.0, 0.15, 0.2, 0.003, 0.0, 4.0)
_DEFAULTS = {"roll": _TILTING, "pitch": _TILTING, "yaw": Gains(1.0, 0.2, 0.1, 0.0, 0.0, 2.8)}
_STEP_HEIGHT_M = 25.0
VEHICLES |= {
    "tiny": SihVehicle(
        0.5, (0.0018, 0.0022, 0.0036), 0.07, 0.08, 4.0, 0.045, 0.03, 0.15, 5e-4, 0.4
    ),
    "heavy": replace(VEHICLES["heavy_double_gains"], rate_gain=1.0, yaw_rate_gain=1.0),
    "sluggish": replace(VEHICLES["large"], rate_gain=0.35),
}


def newest_ulog(folder: Path) -> Path:
    return max(folder.rglob("*.ulg"), key=lambda path: path.stat().st_size)


def read_parameters(path: Path) -> dict[str, float]:
    """From a file for QGroundControl."""
    rows = [line.split("\t") for line in path.read_text().splitlines() if not line.startswith("#")]
    return {name: int(value) if kind == "6" else float(value) for _, _, name, value, kind in rows}


def excitation_log(name: str, folder: Path) -> Path:
    """The ULog of one self-excitation, which is flown unless `folder` has it already."""
    if not (folder / "live.json").exists():
        options = options_parser("").parse_args([name, "--keep", str(folder)])
        with sitl_flight(options, excite=True) as flight:
            flight.pilot.take_off(POSITION, HEIGHT_M)
            excite(flight)
            flight.pilot.land()
            (folder / "live.json").write_text(flight.models[-1].to_json())
    return newest_ulog(folder)


def fly_tunes(vehicle: SihVehicle, folder: Path, rivals: bool) -> dict:
    """Steps on the flown gains and on ours and, for `rivals`, on autotune's and PX4's defaults."""
    ours, flown = (read_parameters(folder / f"{name}.params") for name in ("ours", "ours_restore"))
    defaults = {}
    for axis, gains in _DEFAULTS.items():
        defaults |= zip(gain_names(axis), gains, strict=True)
    spans_s = {}
    with tempfile.TemporaryDirectory(dir=folder) as steps_folder:
        with px4(Path(os.environ["QUAD_SYSID_PX4"]), vehicle, Path(steps_folder)):
            pilot = TestPilot()

            def fly_steps(tune: str, parameters: dict[str, float]) -> None:
                pilot.set_parameters(parameters)
                pilot.fly(
                    30, lambda _: (0.7, 0, 0, 0), lambda: -pilot.position_m[2] > _STEP_HEIGHT_M
                )
                thrust = vehicle.truth["hover_command"]
                spans_s[tune] = {axis: pilot.fly_steps(axis, thrust) for axis in AXES}

            pilot.take_off(POSITION, HEIGHT_M)
            fly_steps("flown", {})
            fly_steps("ours", ours)
            with suppress(RuntimeError):  # a rival may bring the vehicle down
                pilot.set_parameters(flown)
                pilot.fly(5)
                if rivals and pilot.autotune():
                    fly_steps("autotune", {})
                if rivals and vehicle.rate_gain != 1:
                    fly_steps("defaults", defaults)
        log = StepLog(newest_ulog(Path(steps_folder)))
    return {
        tune: {axis: log.figures(axis, span_s) for axis, span_s in spans.items()}
        for tune, spans in spans_s.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("vehicle", choices=list(VEHICLES))
    parser.add_argument("folder", type=Path, help="for the logs; an excitation there is used again")
    parser.add_argument("--alone", action="store_true", help="without autotune and the defaults")
    options = parser.parse_args()
    enter_own_network()
    folder = options.folder.resolve()
    with ProcessPoolExecutor(1) as apart:  # whose end frees the pilot's port
        log = apart.submit(excitation_log, options.vehicle, folder).result()
    command = ["-m", "quad_sysid.cli.main", "tune", log, "--output", folder / "ours.params"]
    subprocess.run([sys.executable, *command], check=True, stdout=sys.stderr)
    report(fly_tunes(VEHICLES[options.vehicle], folder, not options.alone))


if __name__ == "__main__":
    main()
