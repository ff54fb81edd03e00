"""Compiled code is kept wherever that is safe, and is never older than its source."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from small import run_model, small_feeder

from abm.kernels import compiling, loading

pytestmark = pytest.mark.skipif(os.name != "posix", reason="It sets up POSIX folders.")


@pytest.mark.slow
def test_a_read_only_install_compiles_once_and_again_after_an_edit_in_another_file(tmp_path):
    physics, blocked = tmp_path / "abm" / "kernels", tmp_path / "blocked"
    shutil.copytree(Path(compiling.__file__).parent, physics, ignore=shutil.ignore_patterns("__*"))
    # A file in a folder's place stops root too, which permissions would not.
    for path in (physics / "__pycache__", blocked, physics.parent / "__init__.py"):
        path.touch()
    env = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA", "XDG"))}
    env |= {"HOME": str(blocked), "TMPDIR": str(tmp_path), "PYTHONPATH": str(tmp_path)}
    code = "from abm.kernels.charging import *; print(drive(0.5, 9.0, 10.0), smaller(1, 2))"

    def run():
        command = [sys.executable, "-c", code]
        done = subprocess.run(command, env=env, cwd=tmp_path, capture_output=True, text=True)
        return done.stdout, done.stderr

    notice = "Compiling the model, which takes some seconds. Later runs reuse it.\n"
    assert run() == ("0.0 1\n", notice)
    assert run() == ("0.0 1\n", "")
    kept = len(list(tmp_path.rglob("*.nbc")))
    source = physics / "elementary.py"
    source.write_bytes(source.read_bytes().replace(b"pick(a > b, a, b)", b"pick(a > b, b, a)"))
    assert run() == ("-0.4 1\n", notice)
    assert len(list(tmp_path.rglob("*.nbc"))) == kept


@pytest.mark.parametrize("fault", ["open to all", "a link", "another user's"])
def test_a_temporary_folder_that_others_could_fill_is_not_used(fault, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    folder = compiling.private_folder()
    assert folder.stat().st_mode & 0o777 == 0o700
    if fault == "open to all":
        folder.chmod(0o777)
    elif fault == "a link":
        folder.symlink_to(folder.rename(tmp_path / "elsewhere"))
    else:
        other = os.getuid() + 1
        folder.rename(tmp_path / f"transformer-abm-{other}")
        monkeypatch.setattr(os, "getuid", lambda: other)
    with pytest.raises(PermissionError):
        compiling.private_folder()


def test_the_default_asks_for_no_standards_model_and_no_controller(monkeypatch):
    asked, run_year = set(), loading.run_year

    def noting(*arguments):
        asked.update(map(type, arguments[-2:]))
        run_year(*arguments)

    monkeypatch.setattr(loading, "run_year", noting)
    run_model(small_feeder(1))
    assert asked == {type(None)}
