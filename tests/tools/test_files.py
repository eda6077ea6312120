import errno
import os
import sys
from pathlib import Path

import pytest

import oac_core as oac
from oac_core.tools.files import expand_home, write_atomically


def test_text_and_bytes_are_written_into_a_new_folder(tmp_path):
    path = tmp_path / "new" / "file"
    write_atomically(path, "é\r\n")
    assert path.read_bytes() == "é\r\n".encode()
    write_atomically(str(path), b"\xff")
    assert path.read_bytes() == b"\xff"
    assert list(path.parent.iterdir()) == [path]


def test_a_failed_write_leaves_the_old_file_and_no_draft(tmp_path, monkeypatch):
    def fail(descriptor):
        raise OSError("the disk is full")

    path = tmp_path / "file"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="the disk is full"):
        write_atomically(path, "new")
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(sys.platform == "win32", reason="needs symbolic links")
def test_a_link_is_followed_and_the_permissions_are_ordinary(tmp_path):
    target = tmp_path / "target"
    link = tmp_path / "link"
    target.write_text("old")
    ordinary_mode = target.stat().st_mode
    link.symlink_to(target)
    write_atomically(link, "new")
    assert link.is_symlink() and target.read_text() == "new"
    assert target.stat().st_mode == ordinary_mode


@pytest.mark.parametrize("call", ["fsync", "replace"])
def test_an_error_names_the_target_and_not_the_draft(tmp_path, monkeypatch, call):
    def refuse(*_):
        raise PermissionError(errno.EACCES, "Permission denied", "draft.tmp")

    monkeypatch.setattr(os, call, refuse)
    with pytest.raises(PermissionError, match=r"Permission denied: '.*x\.json'$"):
        write_atomically(tmp_path / "x.json", "new")


def test_a_design_is_saved_and_loaded_in_the_home_folder(tmp_path, monkeypatch):
    home = tmp_path / "home"
    home.mkdir()
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.setenv("USERPROFILE", str(home))
    monkeypatch.chdir(tmp_path)
    design = oac.design(oac.Problem("sum", 2, 2))
    for name, place in [("~/x.json", home / "x.json"), ("~draft.json", tmp_path / "~draft.json")]:
        design.save(name)
        assert place.is_file()
        assert oac.load_design(name).points.tolist() == design.points.tolist()


def test_a_path_that_exists_as_it_is_written_is_not_expanded(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    Path("~/grid").mkdir(parents=True)
    assert expand_home("~/grid/new.json") == Path("~/grid/new.json")
    assert expand_home("~/grid") == Path("~/grid")
    assert expand_home("~/other") == Path.home() / "other"
