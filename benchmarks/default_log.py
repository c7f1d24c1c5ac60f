"""How well the commands that we rebuild from a ULog's setpoints match those that it has logged.

python -m benchmarks.default_log LOG.ulg...
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np

from quad_sysid.logs.observer import Observer
from quad_sysid.logs.ulog.file import scan_ulog
from quad_sysid.logs.ulog.topics import USED_TOPICS, sorted_topics
from quad_sysid.px4.rebuilt_commands import TORQUE, rebuild_commands
from quad_sysid.tables import table


def compared(path: Path) -> list[str]:
    """The differences are between records of one run of the rate loop."""
    log = scan_ulog(path, USED_TOPICS, Observer())
    topics = sorted_topics(log.records)[0]
    rebuilt = rebuild_commands(topics, log.parameters, log.changes)
    if rebuilt is None:
        return ["no setpoints, or never under power", "-", "-", "-"]
    torque, logged, control = topics[TORQUE], topics["actuator_motors"], rebuilt.motors["control"]
    runs = torque["timestamp_sample"][np.isin(torque["timestamp"], rebuilt.motors["timestamp"])]
    _, ours, theirs = np.intersect1d(runs, logged["timestamp_sample"], return_indices=True)
    errors = np.abs(control[ours] - logged["control"][theirs, : control.shape[1]]).max(axis=1)
    figures = np.percentile(errors, [95, 100]) if len(errors) else [np.nan] * 2
    return [f"{rebuilt.agreeing_share:.1%}", str(len(errors)), *(f"{x:.1e}" for x in figures)]


def main() -> None:
    """Print a row for each log."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("logs", nargs="+", type=Path)
    heading = ["Log", "Agreeing", "Compared", "95th percentile", "Largest difference"]
    print(table([heading, *([log.name, *compared(log)] for log in parser.parse_args().logs)]))


if __name__ == "__main__":
    main()
