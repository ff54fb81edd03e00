import dataclasses
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image, ImageSequence
from small import small_feeder

import abm
from abm.cli import main

SHORT = abm.Scenario.load("high").with_changes({"start_year": 2035, "years": 1})


def frames(path):
    with Image.open(path) as image:
        return [
            (np.array(f.convert("RGB")), f.info["duration"]) for f in ImageSequence.Iterator(image)
        ]


def test_a_frame_for_the_start_and_for_each_year(tmp_path):
    scenario = SHORT.with_changes({"years": 2, "name": r"$\nonsense{$"})
    path = abm.save_gif(small_feeder(), scenario, tmp_path / "run.gif", seconds_per_year=0.2)
    pixels, durations_ms = zip(*frames(path), strict=True)
    assert durations_ms == (200, 200, 1000)
    assert all(p.shape == (720, 1280, 3) and (p[0, 0] == 255).all() for p in pixels)
    maps = [p[120:600, :880].tobytes() for p in pixels]
    assert len(set(maps)) == 3


def test_its_own_animation_is_replaced_and_synthetic_load_is_marked(tmp_path):
    path, marks = tmp_path / "run.gif", []
    for synthetic in (False, True):
        abm.save_gif(dataclasses.replace(small_feeder(), synthetic=synthetic), SHORT, path)
        marks.append([(pixels[690:, 1000:] < 128).any() for pixels, _ in frames(path)])
    assert marks == [[False, False], [True, True]]
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    "name", ["notes.gif", "holiday.gif", "folder.gif", "loads.csv", "no/a.gif"]
)
def test_no_other_file_is_touched(tmp_path, capsys, name):
    (tmp_path / "notes.gif").write_bytes(b"mine")
    (tmp_path / "loads.csv").write_bytes(b"mine")
    (tmp_path / "folder.gif").mkdir()
    Image.new("P", (2, 2)).save(tmp_path / "holiday.gif")

    def contents():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    before = contents()
    assert main(["dashboard", "--gif", str(tmp_path / name)]) == 2
    assert str(tmp_path / name) in capsys.readouterr().err
    assert contents() == before


def test_a_failed_run_leaves_the_earlier_animation(tmp_path):
    class Broken(abm.Meter):
        def adoption_weight(self, technology):
            return float("nan")

    path = abm.save_gif(small_feeder(), SHORT, tmp_path / "run.gif")
    before = path.read_bytes()
    with pytest.raises(abm.RuleError, match="Broken"):
        abm.save_gif(small_feeder(), SHORT, path, agents=[Broken])
    assert path.read_bytes() == before


@pytest.mark.parametrize("option", [{"seconds_per_year": 0}, {"seed": None}])
def test_bad_options_are_named(tmp_path, option):
    with pytest.raises(abm.InputError, match=next(iter(option))):
        abm.save_gif(small_feeder(), SHORT, tmp_path / "run.gif", **option)


@pytest.mark.slow
def test_the_command_needs_no_solara(tmp_path):
    code = "import sys, abm.cli; sys.modules['solara'] = None; sys.exit(abm.cli.main())"
    arguments = ["dashboard", "--set", "years=1", "--gif", "run.gif"]
    subprocess.run([sys.executable, "-c", code, *arguments], cwd=tmp_path, check=True)
    assert len(frames(tmp_path / "run.gif")) == 2
