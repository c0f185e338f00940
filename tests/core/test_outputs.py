import os

import pytest

from maintlab import InputError
from maintlab.core.files import check_outputs, write_atomically, writing_together


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.is_file()}


def write_three(folder):
    with writing_together():
        for name in "abc":
            write_atomically(folder / name, "new")


def test_a_folder_is_replaced_whole_and_keeps_the_users_own_files(tmp_path):
    (tmp_path / "a").write_text("old")
    (tmp_path / "mine").write_text("mine")
    write_three(tmp_path)
    assert contents(tmp_path) == {"a": "new", "b": "new", "c": "new", "mine": "mine"}


def test_nothing_is_replaced_when_a_later_file_cannot_be_written(tmp_path):
    (tmp_path / "a").write_text("old")
    (tmp_path / "c").mkdir()
    with pytest.raises(InputError, match="is a folder"):
        write_three(tmp_path)
    assert contents(tmp_path) == {"a": "old"}


def test_earlier_files_are_put_back_when_the_last_is_locked(tmp_path, monkeypatch):
    (tmp_path / "a").write_text("old")
    replace = os.replace

    def locked(source, target):
        if target.name == "c":
            raise PermissionError(13, "In use")
        replace(source, target)

    monkeypatch.setattr(os, "replace", locked)
    with pytest.raises(InputError, match="In use"):
        write_three(tmp_path)
    assert contents(tmp_path) == {"a": "old"}


def test_two_spellings_of_one_output_are_refused(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path)
    check_outputs([tmp_path / "a", None, tmp_path / "b", None])
    with pytest.raises(InputError, match="one name"):
        check_outputs([tmp_path / "a", tmp_path / "link" / "a"])
