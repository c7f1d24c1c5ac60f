"""Arguments and exit status. Imports little, so that --help is quick."""

from __future__ import annotations

import argparse
import gc
import importlib
import io
import math
import os
import sys
import textwrap
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import NoReturn

from quad_sysid import __version__
from quad_sysid.cli.descriptions import HELP
from quad_sysid.encoding import printable
from quad_sysid.errors import QuadSysidError
from quad_sysid.export import FORMATS
from quad_sysid.files.frames import FRAMES

# As a shell reports the signals.
_INTERRUPTED, _PIPE_CLOSED = 130, 141


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """The message may quote a file's name."""
        super().error(printable(message))


def _ranged(kind: type, low: float, high: float, meaning: str) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            if low <= kind(text) <= high:
                return kind(text)
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"{text!r} is not {meaning}")

    return parse


def build_parser() -> argparse.ArgumentParser:
    """The parser of every subcommand."""
    parser = _Parser(
        prog="quad-sysid", description="Identify a multirotor's dynamics from a short flight."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def add(name: str) -> argparse.ArgumentParser:
        summary, description, example = HELP[name]
        return commands.add_parser(
            name,
            help=summary,
            description=textwrap.fill(description, 79),
            epilog=f"example:\n  quad-sysid {example}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )

    log_help = "a ULog, a ROS 2 bag, a MAVLink .tlog, a Crazyflie uSD log or CSV"

    identify = add("identify")
    identify.add_argument("logs", nargs="+", metavar="LOG", help=log_help)
    identify.add_argument("--vehicle", metavar="FILE", help="mass and rotor geometry")
    identify.add_argument("--mass", type=float, metavar="KG", help="overrides the vehicle file")
    identify.add_argument(
        "--method",
        choices=("default", "paper"),
        default="default",
        help="paper is Eschmann et al.'s own",
    )
    identify.add_argument("--windows", metavar="FILE", help="overrides automatic selection")
    identify.add_argument("--report", metavar="FILE.html", help="write a page with the plots")

    validate = add("validate")
    validate.add_argument("result", metavar="RESULT.json", help="as `identify --json` saves it")
    validate.add_argument("logs", nargs="+", metavar="LOG", help=log_help)

    inspect = add("inspect")
    inspect.add_argument("log", metavar="LOG", help=log_help)
    inspect.add_argument("--vehicle", metavar="FILE", help="for a trial fit, and its output_range")
    inspect.add_argument("--all-topics", action="store_true", help="also those that we don't read")

    for command in (identify, validate):
        command.add_argument("--json", metavar="FILE|-", help="write JSON; - is stdout")
    for command in (identify, validate, inspect):
        command.add_argument(
            "--namespace", help="which vehicle, of several: a namespace or system id"
        )
        command.add_argument("--columns", metavar="FILE", help="what the columns of a CSV log mean")

    check = add("check")
    check.add_argument("url", metavar="URL", help="such as /dev/ttyACM0 or udpin:0.0.0.0:14540")
    check.add_argument(
        "--vehicle", metavar="FILE", help="measured rotor positions, if PX4 has none"
    )
    system = _ranged(int, 0, 255, "a system id from 1 to 255")
    check.add_argument("--system", type=system, default=0, help="MAV_SYS_ID, if there are several")

    init = add("init")
    origin = init.add_mutually_exclusive_group(required=True)
    origin.add_argument("log", nargs="?", metavar="LOG", help="take the geometry from this log")
    origin.add_argument("--frame", choices=list(FRAMES), help="or from a frame type, with --arm")
    arm = _ranged(float, 0.001, 1e6, "a length in metres")
    init.add_argument("--arm", type=arm, metavar="M", help="from the centre to a rotor's axis")
    init.add_argument("--mass", type=float, metavar="KG", help="as flown; default: left blank")
    init.add_argument("--output", metavar="FILE", help="default: stdout")
    init.add_argument("--force", action="store_true", help="replace the output if it exists")

    export = add("export")
    export.add_argument("result", metavar="RESULT.json", help="as `identify --json` saves it")
    export.add_argument(
        "--format", choices=list(FORMATS), required=True, help="docs/exports.md explains each"
    )
    export.add_argument("--output", metavar="FILE", help="default: stdout")
    export.add_argument(
        "--max-rotor-speed", type=float, metavar="RAD_S", help="rotor speed at full command"
    )

    tune = add("tune")
    tune.add_argument("logs", nargs="+", metavar="LOG", help="a ULog, a .tlog or a saved result")
    tune.add_argument("--output", metavar="FILE", help="write the gains for QGroundControl")
    tune.add_argument("--restore", metavar="FILE", help="the gains flown; default: beside --output")
    tune.add_argument("--report", metavar="FILE.html", help="write a page with the plots")
    tune.add_argument("--namespace", help="which vehicle, of several: a system id")

    simulate = add("simulate")
    simulate.add_argument("output", metavar="OUTPUT", help="a .ulg file, or a new bag folder")
    seed = _ranged(int, 0, math.inf, "a whole number from 0 up")
    simulate.add_argument("--seed", type=seed, default=0, help="of the sensor noise")

    serve = add("serve")
    port = _ranged(int, 0, 65535, "a port from 0 to 65535")
    serve.add_argument("--port", type=port, default=8765, help="default: 8765; 0 picks a free one")
    return parser


def _loaded(module: str) -> ModuleType:
    """Modules are no garbage, and searching them for it would take a tenth of a short run."""
    if module not in sys.modules:
        gc.disable()
        try:
            importlib.import_module(module)
        finally:
            gc.freeze()
            gc.enable()
    return sys.modules[module]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one subcommand; 0 is a result, 1 unusable input, 2 wrong usage."""
    parser = build_parser()
    options = parser.parse_args(arguments)
    if options.command == "init" and (options.frame is None) != (options.arm is None):
        parser.error("init takes either a log, or both --frame and --arm")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are too small for threads
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a file's name may be any bytes
    try:
        # Each subcommand is the module of its name, and loads only what it needs.
        status = _loaded(f"quad_sysid.cli.{options.command}").run(options)
        sys.stdout.flush()
    except QuadSysidError as error:
        print(f"quad-sysid: error: {printable(str(error))}", file=sys.stderr)
        return 1
    except ModuleNotFoundError as error:
        remedy = "Install it, as the README's Install section does."
        print(f"quad-sysid: error: Python has no module {error.name}. {remedy}", file=sys.stderr)
        return 1
    except MemoryError:
        print("quad-sysid: error: out of memory. Use fewer or shorter logs.", file=sys.stderr)
        return 1
    except BrokenPipeError:
        # Python flushes stdout once more at exit, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except KeyboardInterrupt:
        return _INTERRUPTED
    return status or 0


if __name__ == "__main__":
    sys.exit(main())
