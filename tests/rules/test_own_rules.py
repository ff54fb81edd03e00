"""Users' rules from a notebook or a file, beside those of the library."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from small import small_feeder
from with_rules import RUSH, run

import abm
from abm.cli import main
from abm.reading.export import write_feeder

RULES = [
    """
class Keen(abm.Meter):
    def adoption_weight(self, technology):
        return FACTOR if technology == "ev" and self.attributes["has_garage"] else 1.0
""",
    """
class AfterDinner(abm.EVDriver):
    def start_hour(self, arrival_hour):
        return arrival_hour + 3 * self.rng.random(len(arrival_hour))
""",
    """
def evenings(model):
    return np.isin(model.timestamps.hour, [19, 20])

class Sauna(abm.Device):
    technology, share_now, midpoint_year = "sauna", 0.1, 2026

    def hourly_kw(self):
        return 6 * self.uniform("size", yearly=False) * self.model.once(evenings)
""",
]
START = "import abm\nimport numpy as np\nFACTOR = 5.0"
SESSION = """
import json, sys
from IPython.core.interactiveshell import InteractiveShell
shell = InteractiveShell.instance()
for cell in json.load(sys.stdin):
    shell.run_cell(cell, store_history=False).raise_error()
"""


@pytest.mark.slow
def test_rules_from_a_notebook_give_the_same_numbers_with_one_and_two_workers(tmp_path, request):
    pytest.importorskip("IPython")
    changes = RUSH | {"rules": {"neighbours": True, "time_of_use": True}}
    study = f"""
import sys
sys.path.insert(0, {str(request.config.rootpath / "tests")!r})
from small import small_feeder
scenario = abm.Scenario.load(changes={changes!r})
def save(name, agents, workers):
    abm.simulate(small_feeder(), scenario, realizations=4, agents=agents, workers=workers, out=name)
rules = [Keen, AfterDinner, Sauna]
assert Keen.__module__ == "__main__"
"""
    runs = ["save('plain', [], 1); save('one', rules, 1); save('two', rules, 2)"]
    # Workers outlive a run, and must not keep what a later cell has changed.
    runs += ["FACTOR = 0.0", "save('one-edited', rules, 1); save('two-edited', rules, 2)"]
    cells = json.dumps([START, *RULES, study, *runs])
    session = f"import os; os.environ['IPYTHONDIR'] = 'ipython'{SESSION}"
    subprocess.run(
        [sys.executable, "-c", session], input=cells, text=True, cwd=tmp_path, check=True
    )
    found = {path.parent.name: path.read_bytes() for path in tmp_path.glob("*/failure.csv")}
    assert found["one"] == found["two"]
    assert found["one-edited"] == found["two-edited"]
    assert len(set(found.values())) == 3


@pytest.mark.slow
def test_the_same_rules_run_from_a_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_feeder(small_feeder(), tmp_path / "feeder")
    (tmp_path / "my_rules.py").write_text("\n".join([START, *RULES]))
    command = "run --feeder feeder --rules my_rules.py --set years=3 --realizations 2 --workers 1"
    assert main(command.split()) == 0, capsys.readouterr().err
    assert pd.read_csv("results/adoption.csv")["sauna_share"].iloc[-1] > 0.2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("base", "hook", "rule", "agent"),
    [
        (abm.Meter, "adoption_weight", "neighbours", "meter 'T0"),
        (abm.EVDriver, "start_hour", "time_of_use", "the ev of meter 'T0"),
        (abm.EVDriver, "start_hour", "staggered", "the ev of meter 'T0"),
        (abm.EVDriver, "home_share", "away", "the ev of meter 'T0"),
        (abm.EVDriver, "driving_kwh", "winter_range", "the ev of meter 'T0"),
        (abm.Transformer, "charging_share", "hot_spot_control", "transformer 'T0"),
    ],
)
@pytest.mark.parametrize(
    "mistake", [lambda: 1 / 0, lambda: np.nan, lambda: np.ones(2), lambda: None]
)
def test_a_mistake_inside_a_library_rule_still_names_rule_agent_and_year(
    base, hook, rule, agent, mistake
):
    def method(self, given):
        return mistake() if self.year == 2026 else getattr(base, hook)(self, given)

    method.__code__ = method.__code__.replace(co_qualname=f"Mine.{hook}")  # as in a class body
    with pytest.raises(abm.RuleError) as error:
        run({rule: True}, agents=[type("Mine", (base,), {hook: method})])
    for part in (f"Mine.{hook}", agent, "in 2026"):
        assert part in str(error.value)
