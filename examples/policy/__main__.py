"""Train a policy on an identified model, and fly it on the true vehicle."""

from __future__ import annotations

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from examples.policy import true_flight
from examples.policy.training import STEPS, train
from quad_sysid.errors import QuadSysidError
from quad_sysid.files.output import check_output, write_atomically
from quad_sysid.files.result_file import load_result
from quad_sysid.model import Model
from quad_sysid.tables import parameter_rows, table

_NO_LAG_S = 0.005  # the shortest that l2f's step integrates
_MAX_RATIO = 1.25  # of the error on the identified model to that on the true one
_FLIGHTS = 3  # each in other gusts


def _trained_and_flown(job: tuple[str, Model, int], steps: int, folder: Path) -> np.ndarray:
    name, model, seed = job
    policy = train(
        model, seed, steps, lambda text: print(f"{name}, seed {seed}: {text}", flush=True)
    )
    flights = [true_flight.fly(policy, number) for number in range(_FLIGHTS)]
    stem = folder / f"{name.replace(' ', '_')}_{seed}"
    policy.save(stem.with_suffix(".npz"))
    true_flight.plot(flights[0], stem.with_suffix(".png"))
    return np.sqrt(np.mean([[f.hold_rms_m**2, f.figure_rms_m**2] for f in flights], axis=0))


def _compare(options: argparse.Namespace) -> int:
    folder, model = options.output, true_flight.identified_model()
    folder.mkdir(parents=True, exist_ok=True)
    write_atomically(folder / "result.json", model.to_json() + "\n")
    print(f"A simulated vehicle of {model.vehicle.mass} kg has flown the manoeuvres:")
    print(table(parameter_rows(model)), flush=True)
    models = {"identified": model, "true": true_flight.with_values(model, true_flight.BODY.truth())}
    if options.without_lag:
        lags = {"motor_lag": _NO_LAG_S, "motor_time_constant": _NO_LAG_S, "motor_dead_time": 0.0}
        models["no lag"] = true_flight.with_values(model, lags)
    jobs = [(name, each, seed) for seed in range(options.seeds) for name, each in models.items()]
    with ProcessPoolExecutor() as pool:
        work = partial(_trained_and_flown, steps=options.steps, folder=folder)
        errors_m = np.reshape(list(pool.map(work, jobs)), (options.seeds, len(models), 2))
    rows = [["Trained on", "RMS error in hold, m", "On the figure of eight, m"]]
    for name, by_seed in zip(models, errors_m.transpose(1, 2, 0), strict=True):
        cells = (", ".join(f"{e:.3f}" if np.isfinite(e) else "crash" for e in p) for p in by_seed)
        rows.append([name, *cells])
    print(f"{table(rows)}\nThe policies and their paths are in {folder}.")
    identified_m, true_m = errors_m.mean(axis=0)[:2]
    return (
        0 if np.isfinite(identified_m).all() and (identified_m < _MAX_RATIO * true_m).all() else 1
    )


def _train(options: argparse.Namespace) -> int:
    check_output(options.output, [options.result])
    train(load_result(options.result), options.seed, options.steps).save(options.output)
    print(f"Wrote {options.output}.")
    return 0


def _count(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 up")
    return int(text)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m examples.policy", description=__doc__)
    add = parser.add_subparsers(required=True).add_parser
    training = add("train", help="train on a result file")
    training.add_argument("result", metavar="RESULT.json")
    training.add_argument("--output", type=Path, default=Path("policy.npz"))
    training.add_argument("--seed", type=_count, default=1)
    training.set_defaults(run=_train)
    demo = add("demo", help="identify a simulated vehicle, train on it and on the truth, and fly")
    demo.add_argument("--output", type=Path, required=True, help="a folder")
    demo.add_argument("--seeds", type=_count, default=3)
    demo.add_argument("--without-lag", action="store_true", help="also train with no motor lag")
    demo.set_defaults(run=_compare)
    for command in (training, demo):
        command.add_argument("--steps", type=_count, default=STEPS, help="of training")
    options = parser.parse_args()
    try:
        return options.run(options)
    except (QuadSysidError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1


if __name__ == "__main__":
    sys.exit(main())
