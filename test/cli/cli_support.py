from pathlib import Path

from quad_sysid.cli.main import main

ROOT = Path(__file__).parents[2]
VEHICLE = ROOT / "config" / "x500.yaml"


def run(capsys, *arguments):
    """The exit status, stdout and stderr of a command."""
    status = main([str(argument) for argument in arguments])
    return status, *capsys.readouterr()
