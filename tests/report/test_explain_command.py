import shutil

import pandas as pd
import pytest
from small import small_feeder

import abm
from abm.cli import main
from abm.reading.export import write_feeder
from abm.report import canvas, explanation_figures, explanation_page

RULES = """
import abm
class Keen(abm.Meter):
    def adoption_weight(self, technology):
        return 3.0 if self.attributes["has_garage"] else 1.0
"""


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    home = tmp_path_factory.mktemp("explained")
    write_feeder(small_feeder(3), home / "feeder")
    (home / "rules.py").write_text(RULES, encoding="utf-8")
    inputs = ["--feeder", str(home / "feeder"), "--rules", str(home / "rules.py")]
    effort = ["--realizations", "2", "--workers", "1", "--set", "transformer.capacity_scale=0.6"]
    assert main(["run", "high", "--out", str(home / "out"), *inputs, *effort]) == 0
    return home


@pytest.fixture
def run(original, tmp_path, monkeypatch, capsys):
    """Run a command beside a copy of it all. Pictures are stood in for, to save time."""
    monkeypatch.chdir(shutil.copytree(original, tmp_path / "copy"))
    monkeypatch.setattr(
        explanation_figures, "sheet_png", lambda story: story.transformer_id.encode()
    )
    for module in (explanation_page, canvas):
        monkeypatch.setattr(module, "axes_png", lambda *_: b"")

    def command(line, status=0):
        capsys.readouterr()
        assert main(line.split()) == status
        return " ".join("".join(capsys.readouterr()).split())

    return command


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.slow
def test_it_finds_the_feeder_again_and_leaves_the_results_alone(run, tmp_path):
    before = contents(tmp_path)
    text = run("explain out T00 --rules rules.py")
    assert "Worst days" in text and "T00-2" in text and "Not shown" not in text
    after = contents(tmp_path)
    assert before.items() <= after.items()
    assert {path.name for path in after.keys() - before.keys()} == {"T00.html", "T00.png"}
    assert "Worst days" in run("explain out T00 --rules rules.py --feeder feeder")
    assert "--rules FILE.py" in run("explain out T00")


def test_it_explains_the_plan_that_was_saved(run):
    run("plan out --set plan.lead_time_years=1 --set plan.upgrade_cost=123")
    year = pd.read_csv("out/schedule.csv", index_col="transformer_id").loc["T00", "year"]
    assert f"Upgrade it in {year}, for $123." in run("explain out T00")
    assert abm.explain(abm.Results.load("out"), "T00").order["cost"] == 123
    run("plan out --max-per-year 0 --out none")
    assert "closed by the crew limit" in run("explain none T00")
    pd.DataFrame({"mine": [1]}).to_csv("out/schedule.csv")
    text = run("explain out T00")
    assert "was edited" in text and "for $123" in text


def test_bad_input_exits_2(run):
    assert "Did you mean 'T01'?" in run("explain out t01", 2)
    assert "not a results folder" in run("explain feeder T01", 2)
    assert "nowhere" in run("explain out T01 --rules rules.py --feeder nowhere", 2)
    assert "another --out" in run("explain out T01 --out rules.py", 2)


def test_only_our_own_untouched_files_are_replaced(run, results, odd_results, tmp_path):
    story, folder = abm.explain(results, "T00"), tmp_path / "pages"
    page, figure = story.save(folder)
    assert story.save(folder) == (page, figure)
    page.write_bytes(b"My note." + page.read_bytes())
    (folder / "T00.2.png").write_bytes(b"mine")
    before = contents(folder)
    assert story.save(folder)[0].name == "T00.3.html"
    assert before.items() <= contents(folder).items()
    assert abm.explain(odd_results, "../x").save(folder)[0].parent == folder
