import os

import pytest

from quad_sysid.errors import OutputError
from quad_sysid.files.output import write_atomically


def test_no_name_of_an_input_is_written_to(tmp_path):
    bag, log = tmp_path / "bag", tmp_path / "log.ulg"
    bag.mkdir()
    for path in (log, bag / "bag_0.mcap"):
        path.write_text("precious")
        os.link(path, tmp_path / f"hard{path.suffix}")
        (tmp_path / f"soft{path.suffix}").symlink_to(path)
    for target in (log, bag, bag / "bag_0.mcap", *tmp_path.glob("[hs]*")):
        with pytest.raises(OutputError, match="this is an input"):
            write_atomically(target, "result", [None, tmp_path / "soft.ulg", bag])
    assert {path.read_text() for path in tmp_path.rglob("*.*")} == {"precious"}


@pytest.mark.parametrize(
    ("name", "cause"),
    [(".", "not a regular file"), ("absent/a", "folder"), ("x" * 300, "too long")],
)
def test_impossible_paths_are_named(tmp_path, name, cause):
    with pytest.raises(OutputError, match=cause):
        write_atomically(tmp_path / name, "result")


@pytest.mark.parametrize(
    ("fault", "seen"),
    [(OSError(28, "No space left"), OutputError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failed_write_leaves_the_old_file_and_no_other(tmp_path, monkeypatch, fault, seen):
    def fail(_):
        raise fault

    target = tmp_path / "result.json"
    target.write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(seen):
        write_atomically(target, "new")
    assert list(tmp_path.iterdir()) == [target] and target.read_text() == "old"


def test_replacing_keeps_links_and_permissions(tmp_path):
    target, link = tmp_path / "result.json", tmp_path / "latest.json"
    target.touch(0o600)
    link.symlink_to(target)
    write_atomically(link, "new")
    assert link.is_symlink() and target.read_text() == "new"
    assert target.stat().st_mode & 0o777 == 0o600
