import os
import subprocess
import sys

import pytest
from cli.cli_support import ROOT, VEHICLE, run
from logs.log_builders import flown_topics, saved, ulog_pieces


def imported(*arguments):
    script = (
        "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr));"
        "from quad_sysid.cli.main import main; sys.exit(main())"
    )
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return set(
        subprocess.run(command, capture_output=True, cwd=ROOT, check=True).stderr.decode().split()
    )


def test_each_command_imports_only_what_it_needs(tmp_path):
    assert not imported("--help") & {"numpy", "scipy", "yaml", "rclpy"}
    assert "scipy" not in imported("init", "--frame", "quad_x", "--arm", 0.2)
    modules = imported("identify", saved(tmp_path, ulog_pieces(flown_topics())), "--mass", 2)
    unneeded = {f"quad_sysid.{name}" for name in ("report", "export.source", "logs.bag", "web")}
    assert "scipy" in modules and not modules & {*unneeded, "rosbags", "matplotlib"}


def test_a_missing_library_is_named():
    script = "import sys; sys.modules['scipy'] = None; from quad_sysid.cli.main import main; main()"
    command = [sys.executable, "-c", script, "identify", "flight.ulg"]
    done = subprocess.run(command, capture_output=True, cwd=ROOT, check=True)
    assert done.stderr.startswith(b"quad-sysid: error: Python has no module scipy")


def test_a_closed_pipe_ends_the_command_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    command = [
        sys.executable,
        "-m",
        "quad_sysid.cli.main",
        "init",
        "--frame",
        "quad_x",
        "--arm",
        "0.2",
    ]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, cwd=ROOT, check=False)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--json", "absent/a.json"], "folder does not exist"),
        (["--report", "absent/a.html"], "folder does not exist"),
        (["--json", "same", "--report", "./same"], "both --json and --report"),
        (["--vehicle", VEHICLE, "--report", VEHICLE], "this is an input"),
        (["--vehicle", "absent.yaml"], "absent.yaml"),
        (["--windows", "absent.yaml"], "absent.yaml"),
    ],
)
def test_other_paths_are_checked_before_the_log(capsys, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    status, _, error = run(capsys, "identify", "missing.ulg", *arguments)
    assert status == 1 and cause in error and "missing.ulg" not in error
