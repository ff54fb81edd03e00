"""Compiled code is kept wherever that is safe, and is never older than its source."""

import itertools
import os
import random
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from small import run_model, small_feeder

from abm.kernels import compiling, loading

pytestmark = pytest.mark.skipif(os.name != "posix", reason="It sets up POSIX folders.")

PACKAGE = Path(compiling.__file__).parents[1]
NOTICE = "Compiling the model, which takes some seconds. Later runs reuse it.\n"


def python(*arguments, cwd, **variables):
    env = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA", "XDG"))}
    env |= {name: str(value) for name, value in variables.items()}
    command = [sys.executable, *arguments]
    done = subprocess.run(command, env=env, cwd=cwd, capture_output=True, text=True)
    return done.returncode, done.stdout, done.stderr


@pytest.mark.slow
def test_a_read_only_install_compiles_once_and_again_after_an_edit_in_another_file(tmp_path):
    package, blocked = tmp_path / "abm", tmp_path / "blocked"
    for room in ("kernels", "physics"):
        shutil.copytree(PACKAGE / room, package / room, ignore=shutil.ignore_patterns("__*"))
        # A file in a folder's place stops root too, which permissions would not.
        (package / room / "__pycache__").touch()
    shutil.copy(PACKAGE / "errors.py", package)
    for path in (blocked, package / "__init__.py"):
        path.touch()
    # `drive` holds a copy of a function of kernels/, and `opening_level` of one of physics/.
    code = "from abm.kernels.charging import *; print(drive(0.5, 9.0, 10.0), smaller(1, 2));"
    code += "from abm.kernels.driving import *; print(opening_level(np.full(12, 2.0), 0.5))"

    def run():
        return python("-c", code, cwd=tmp_path, HOME=blocked, TMPDIR=tmp_path, PYTHONPATH=tmp_path)

    def edit(name, old, new):
        (package / name).write_bytes((package / name).read_bytes().replace(old, new))

    assert run() == (0, "0.0 1\n2.5\n", NOTICE)
    assert run() == (0, "0.0 1\n2.5\n", "")
    kept = len(list(tmp_path.rglob("*.nbc")))
    edit("kernels/elementary.py", b"pick(a > b, a, b)", b"pick(a > b, b, a)")
    assert run() == (0, "-0.4 1\n2.5\n", NOTICE)
    edit("physics/charging.py", b"meter_kwh * efficiency", b"meter_kwh / efficiency")
    assert run() == (0, "-0.4 1\n4.0\n", NOTICE)
    assert len(list(tmp_path.rglob("*.nbc"))) == kept


def overwrite_the_middle(content):
    middle = len(content) // 2
    return (
        content[:middle]
        + bytes(255 - byte for byte in content[middle:][:64])
        + content[middle + 64 :]
    )


DAMAGE = {
    "empty": lambda content: b"",
    "cut short": lambda content: content[: len(content) // 2],
    "garbage": lambda content: random.Random(0).randbytes(len(content)),
    "overwritten in the middle": overwrite_the_middle,
}


@pytest.mark.slow
def test_a_damaged_cache_file_is_a_miss_and_is_written_again(tmp_path):
    cases = list(itertools.product(("nbi", "nbc"), DAMAGE.values()))
    source = "from abm.kernels.compiling import kernel\n"
    source += "".join(f"@kernel\ndef add{i}(x): return x + {i}\n" for i in range(len(cases)))
    (tmp_path / "sums.py").write_text(source)
    code = (
        f"import sums; kernels = [getattr(sums, f'add{{i}}') for i in range({len(cases)})];"
        "print([k(0) for k in kernels], sum(len(k.stats.cache_misses) for k in kernels))"
    )

    def run():
        return python("-c", code, cwd=tmp_path, PYTHONPATH=PACKAGE.parent)

    answers = list(range(len(cases)))
    assert run() == (0, f"{answers} {len(cases)}\n", NOTICE)
    for i, (suffix, damage) in enumerate(cases):
        (path,) = tmp_path.rglob(f"sums.add{i}-*.{suffix}")
        path.write_bytes(damage(path.read_bytes()))
    assert run() == (0, f"{answers} {len(cases)}\n", NOTICE)
    assert run() == (0, f"{answers} 0\n", "")


@pytest.mark.slow
def test_turning_numba_off_is_refused_with_the_way_to_debug(tmp_path):
    variables = {"NUMBA_DISABLE_JIT": 1, "PYTHONPATH": PACKAGE.parent}
    status, _, message = python("-m", "abm", "run", "high", cwd=tmp_path, **variables)
    assert (status, message.count("\n")) == (2, 1)
    assert message.startswith("abm: NUMBA_DISABLE_JIT") and "FeederModel(compiled=False)" in message
    _, _, traceback = python("-c", "import abm; abm.FeederModel", cwd=tmp_path, **variables)
    assert traceback.endswith(message.replace("abm:", "abm.errors.InputError:"))


def test_compiling_is_timed_and_running_is_not():
    add_one, seconds = compiling.kernel(lambda x: x + 1), []
    for _ in range(2):
        with compiling.time_compiling(seconds.append):
            add_one(1)
    assert len(seconds) == 1 and seconds[0] > 0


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
