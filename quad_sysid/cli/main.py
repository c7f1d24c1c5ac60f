"""Arguments and exit status. Imports little, so that --help is quick."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Sequence

from quad_sysid.errors import QuadSysidError
from quad_sysid.export import FORMATS


def build_parser() -> argparse.ArgumentParser:
    """The parser of every subcommand."""
    parser = argparse.ArgumentParser(
        prog="quad-sysid", description="Identify a multirotor's dynamics from ordinary flight."
    )
    add = parser.add_subparsers(dest="command", required=True).add_parser
    log_help = "a ULog, a ROS 2 bag or a Crazyflie uSD log"

    identify = add("identify", help="fit a model to logs of one vehicle")
    identify.add_argument("logs", nargs="+", metavar="LOG", help=log_help)
    identify.add_argument("--vehicle", metavar="FILE", help="mass and rotor geometry")
    identify.add_argument("--mass", type=float, metavar="KG", help="overrides the vehicle file")
    identify.add_argument("--method", choices=("default", "paper"), default="default")
    identify.add_argument("--windows", metavar="FILE", help="overrides automatic selection")
    identify.add_argument("--report", metavar="FILE.html", help="write a page with the plots")

    validate = add("validate", help="score a saved model on another flight")
    validate.add_argument("result", metavar="RESULT.json")
    validate.add_argument("logs", nargs="+", metavar="LOG", help=log_help)

    inspect = add("inspect", help="show what a log holds, and whether it will do")
    inspect.add_argument("log", metavar="LOG", help=log_help)

    for command in (identify, validate):
        command.add_argument("--json", metavar="FILE|-", help="write JSON; - is stdout")
    for command in (identify, validate, inspect):
        command.add_argument("--namespace", help="which vehicle, in a bag that holds several")

    export = add("export", help="write a result in another program's format")
    export.add_argument("result", metavar="RESULT.json")
    export.add_argument("--format", choices=list(FORMATS), required=True)
    export.add_argument("--output", metavar="FILE", help="default: stdout")
    export.add_argument(
        "--max-rotor-speed", type=float, metavar="RAD_S", help="rotor speed at full command"
    )

    simulate = add("simulate", help="write a sample flight")
    simulate.add_argument("output", metavar="OUTPUT", help="a .ulg file, or a new bag folder")
    simulate.add_argument("--seed", type=int, default=0, help="of the sensor noise")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one subcommand; 0 is a result, 1 unusable input, 2 wrong usage."""
    options = build_parser().parse_args(arguments)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are too small for threads
    from quad_sysid.cli import commands

    try:
        getattr(commands, options.command)(options)
    except QuadSysidError as error:
        print(f"quad-sysid: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
