"""A results folder loses nothing to a full disk, a kill, or a file that is open in Excel."""

import errno
import json
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from command import contents

from abm.errors import InputError
from abm.results.output import OutputFolder, read_summary
from abm.results.store import Store

FILES = ("report.html", "watch_list.csv", "work_order.csv")
FULL = (errno.ENOSPC, "No space left on device")


def publish(folder, year, files=FILES, **options):
    with OutputFolder(folder) as out:
        for name in files:
            (out.staging / name).write_text(f"{name} of {year}")
        return out.publish({"advice": {"year": year}}, **{"archive": True} | options)


@pytest.fixture
def folder(tmp_path):
    publish(tmp_path / "advice", 2027)
    return tmp_path / "advice"


@contextmanager
def failing(owner, function, when, error):
    real = getattr(owner, function)

    def fails(*arguments, **options):
        if when(*arguments):
            raise OSError(*error)
        return real(*arguments, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(owner, function, fails)
        yield


def open_in_excel(name, *, after_the_test=False):
    def refuses(source, target):
        return Path(target).name == name and not (after_the_test and source == target)

    return failing(os, "replace", refuses, (errno.EACCES, "Access is denied"))


def cut_short(folder, name="work_order.csv", **options):
    with open_in_excel(name, after_the_test=True), pytest.raises(InputError, match=name):
        publish(folder, 2028, **options)


def test_the_archive_holds_the_listed_files_and_no_others(folder):
    before = contents(folder)
    (folder / "futures").mkdir()
    (folder / "futures" / "0.npy").write_text("large")
    assert publish(folder, 2027) == folder / "earlier" / "2027"
    assert publish(folder, 2028) == folder / "earlier" / "2027-2"
    assert contents(folder / "earlier" / "2027") == before


@pytest.mark.parametrize(
    ("owner", "function", "name"),
    [
        (Path, "mkdir", ".abm"),
        (Path, "mkdir", "staging"),
        (Path, "write_text", "report.html"),
        (Path, "write_text", "work_order.csv"),
        (Path, "write_text", "summary.json"),
        (shutil, "copy2", "work_order.csv"),
        (Path, "write_text", "journal.json"),
    ],
)
def test_a_full_disk_changes_nothing_and_is_named(folder, owner, function, name):
    (folder / "work_order.csv").write_text("my notes")
    before = contents(folder)
    full = failing(owner, function, lambda path, *_: path.name == name, FULL)
    with full, pytest.raises(OSError, match=r"No space left.*Free some space") as caught:
        publish(folder, 2028)
    assert (str(caught.value).startswith(str(folder)), caught.value.errno) == (True, errno.ENOSPC)
    assert (contents(folder), (folder / "earlier").exists()) == (before, False)
    assert publish(folder, 2028) == folder / "earlier" / "2027"


def test_an_error_about_another_place_is_not_blamed_on_the_folder(folder):
    with pytest.raises(FileNotFoundError, match="elsewhere"), OutputFolder(folder):
        (folder.parent / "elsewhere").read_text()


def test_a_full_disk_names_a_stores_file_and_leaves_no_half_copy(tmp_path):
    store = Store.temporary()
    store.record({"identity": {}})
    store.write(0, 0, b"one")
    full = failing(Path, "replace", lambda path, _: path.name == "run.json.part", FULL)
    with full, pytest.raises(OSError, match=r"run-1.run\.json: .*Free some space"):
        store.copy_to(Store.new_in(tmp_path))
    assert not [*(tmp_path / "realizations").iterdir()]


KILLED = """
import os, shutil, sys
from abm.results.output import OutputFolder

def die(event, arguments):
    if event == sys.argv[2] and str(arguments[1]).endswith(sys.argv[3]):
        if arguments[0] != arguments[1]:
            os._exit(9)

with OutputFolder(sys.argv[1]) as out:
    (out.staging / "work_order.csv").write_text("new")
    sys.addaudithook(die)
    out.publish({"advice": {"year": 2028}}, archive=True)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("event", "target", "year"),
    [("shutil.copyfile", "work_order.csv", 2027), ("os.rename", "2027", 2028)],
)
def test_a_kill_leaves_a_whole_archive_or_none(folder, event, target, year):
    before = contents(folder)
    assert subprocess.run([sys.executable, "-c", KILLED, folder, event, target]).returncode == 9
    assert not [*folder.glob("earlier/*")]
    assert read_summary(folder)["advice"]["year"] == year
    assert contents(folder if year == 2027 else folder / "earlier" / "2027") == before


def test_the_archive_may_be_on_another_disk(folder):
    before, other_disk = contents(folder), (errno.EXDEV, "Invalid cross-device link")
    with failing(Path, "rename", lambda path, _: "staging" in path.parts, other_disk):
        assert contents(publish(folder, 2028)) == before
    assert [path.name for path in (folder / "earlier").iterdir()] == ["2027"]


@pytest.mark.parametrize("files", [FILES, FILES[::2]], ids=["replaced", "removed"])
def test_an_open_file_is_named_before_anything_changes(folder, files):
    before = contents(folder)
    with open_in_excel("watch_list.csv"):
        with pytest.raises(InputError, match=r"watch_list\.csv: .*Close it"):
            OutputFolder(folder).require_free(files)
        with pytest.raises(InputError, match=r"watch_list\.csv: .*Close it"):
            publish(folder, 2028, files)
    assert read_summary(folder)["advice"]["year"] == 2027
    assert contents(folder) == before


def test_a_file_that_is_kept_may_stay_open(folder):
    with open_in_excel("watch_list.csv"):
        publish(folder, 2028, FILES[::2], keep=["watch_list.csv"], archive=False)
    assert (folder / "watch_list.csv").read_text() == "watch_list.csv of 2027"


@pytest.mark.parametrize("old_journal", [False, True])
def test_notes_made_after_a_move_was_cut_short_are_set_aside(folder, old_journal):
    cut_short(folder)
    assert not (folder / "earlier").exists()
    if old_journal:
        journal = folder / ".abm" / "journal.json"
        moves = json.loads(journal.read_text())
        journal.write_text(json.dumps({key: moves[key] for key in ("remove", "move")}))
    (folder / "work_order.csv").write_text("my notes")
    with open_in_excel("work_order.csv"), pytest.raises(InputError, match="Close it"):
        read_summary(folder)
    with pytest.warns(UserWarning, match=r"work_order\.edited-1\.csv"):
        assert read_summary(folder)["advice"]["year"] == 2028
    assert [path.read_text() for path in folder.glob("*.edited-*")] == ["my notes"]
    assert (folder / "work_order.csv").read_text() == "work_order.csv of 2028"


@pytest.mark.parametrize("name", ["watch_list.csv", "work_order.csv", "summary.json"])
def test_the_next_writer_keeps_any_file_edited_meanwhile(folder, name):
    cut_short(folder, "report.html", files=FILES[::2])
    notes = json.dumps(json.loads((folder / "summary.json").read_text()) | {"mine": 1})
    (folder / name).write_text(notes)
    with OutputFolder(folder) as out:
        assert [path.read_text() for path in out.set_aside] == [notes]


def test_a_damaged_journal_is_named(folder):
    (folder / ".abm" / "journal.json").write_text("")
    with pytest.raises(InputError, match=r"journal\.json: this is damaged"):
        read_summary(folder)
