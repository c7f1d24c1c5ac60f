"""Hand what the browser sent to the readers, which take paths."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from werkzeug.datastructures import FileStorage

from quad_sysid.errors import LogError, NoMassError, QuadSysidError
from quad_sysid.files.columns_file import load_columns
from quad_sysid.files.vehicle_file import load_vehicle
from quad_sysid.flight import Flight
from quad_sysid.logs import read_log
from quad_sysid.vehicle import Vehicle


def read_uploaded_log(
    files: Sequence[FileStorage],
    bag_name: str,
    namespace: str | None,
    columns: FileStorage | None = None,
) -> Flight:
    """One log: the files of the bag folder `bag_name`, or without a name a single file."""
    if not files or (len(files) > 1 and not bag_name):
        raise LogError("The upload is not one log. Send one file, or the files of one bag.")
    with _scratch_folder() as scratch:
        meaning = load_columns(_save(columns, scratch)) if columns else None
    with _scratch_folder() as scratch:
        if not bag_name:
            return read_log(_save(files[0], scratch), namespace, columns=meaning)
        bag = scratch / _plain_name(bag_name)
        bag.mkdir()
        for file in files:
            _save(file, bag)
        return read_log(bag, namespace)


def read_uploaded_vehicle(file: FileStorage, fallback_mass_kg: float | None) -> Vehicle:
    """A vehicle file. Like one that goes with `--mass`, it may leave out the mass."""
    with _scratch_folder() as scratch:
        path = _save(file, scratch)
        try:
            return load_vehicle(path)
        except NoMassError:
            return load_vehicle(path, fallback_mass_kg)


@contextmanager
def _scratch_folder() -> Iterator[Path]:
    """A folder that no error names. If the server stops meanwhile, Python removes it at exit."""
    try:
        with tempfile.TemporaryDirectory(prefix="quad_sysid-") as name:
            folder = Path(name).resolve()
            try:
                yield folder
            except QuadSysidError as error:
                raise type(error)(str(error).replace(f"{folder}{os.sep}", "")) from error
    except OSError as error:
        raise QuadSysidError(
            f"The upload can't be stored: {error.strerror}. Shorten its name, or free disk space."
        ) from error


def _save(file: FileStorage, folder: Path) -> Path:
    path = folder / _plain_name(file.filename or "")
    file.save(path)
    return path


def _plain_name(name: str) -> str:
    if name in ("", "..") or "\0" in name or Path(name).name != name:
        raise QuadSysidError(f"{name!r} is not a plain file name. Rename the file.")
    return name
