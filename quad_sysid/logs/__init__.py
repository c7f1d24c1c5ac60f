"""One reader per format, each returning a Flight."""

from __future__ import annotations

from pathlib import Path

from quad_sysid.errors import LogError
from quad_sysid.flight import Flight


def read_log(path: str | Path, namespace: str | None = None) -> Flight:
    """Read a ULog, a ROS 2 bag or a Crazyflie uSD log, recognised by its content.

    Raises:
        LogError: the file is missing or damaged, or lacks a needed signal.
    """
    path = Path(path)
    try:
        magic = b""
        if not path.is_dir():
            with path.open("rb") as file:
                magic = file.read(16)
    except OSError as error:
        raise LogError(f"{path}: {error.strerror}. Check the path to the log.") from error
    # Each format's library is slow to import, and only one is needed.
    if path.is_dir() or magic.startswith((b"\x89MCAP", b"SQLite format 3")):
        from quad_sysid.logs.bag import read_bag

        return read_bag(path, namespace)
    if magic.startswith(b"ULog"):
        from quad_sysid.logs.ulog import read_ulog

        return read_ulog(path)
    if magic.startswith(b"\xbc"):
        from quad_sysid.logs.crazyflie import read_crazyflie

        return read_crazyflie(path)
    cause = "not a log that we know" if magic else "the file is empty"
    raise LogError(f"{path}: {cause}. Give a PX4 ULog, a ROS 2 bag or a Crazyflie uSD log.")
