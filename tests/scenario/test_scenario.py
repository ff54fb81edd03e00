import runpy
from pathlib import Path

import pytest

import abm
from abm.scenario.section import Section, fields
from abm.scenario.toml import built_in_names, parse_assignments


def test_the_papers_scenarios():
    loaded = [abm.Scenario.load(name) for name in ("low", "medium", "high")]
    midpoints = [(s.heat_pump.midpoint_year, s.ev.midpoint_year) for s in loaded]
    assert midpoints == [(2050, 2060), (2040, 2045), (2035, 2035)]
    assert [abm.Scenario.load(name).name for name in built_in_names()] == built_in_names()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_extends_another_and_names_only_what_differs(tmp_path, encoding):
    (tmp_path / "base.toml").write_text('extends = "high"\n[ev]\ncharger_kw = 11\n')
    mine = tmp_path / "mine.toml"
    mine.write_text('extends = "base.toml"\r\nev.share_now = 0.02\r\n', encoding=encoding)
    scenario = abm.Scenario.load(mine, changes={"years": 5})
    assert (scenario.name, scenario.years) == ("mine", 5)
    assert (scenario.ev.midpoint_year, scenario.ev.charger_kw, scenario.ev.share_now) == (
        2035,
        11,
        0.02,
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[transformer]\ncapacty_scale = 2", "Did you mean 'transformer.capacity_scale'?"),
        ("[transfomer]\ncapacity_scale = 2", "Did you mean 'transformer.capacity_scale'?"),
        ("max_per_year = 2", "Did you mean 'plan.max_per_year'?"),
        ('extend = "high"', "Did you mean 'extends'?"),
        ("years = 0", "years = 0 is not allowed"),
        ("years = true", "takes a number"),
        ("transformer.power_factor = nan", "power_factor = nan"),
        ('transformer.thermal_model = "iec"', "'iec_60076_7'"),
        ("ev.battery_kwh_min = 200", "above battery_kwh_max"),
        ("ev.midpoint_year = 2020", "no rising curve"),
        ("years = ", "not valid TOML"),
        ('extends = "mine.toml"', "leads back"),
        ('extends = "hihg"', "Did you mean 'high'?"),
    ],
)
def test_a_bad_file_is_named_with_the_cure(tmp_path, text, words):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(abm.InputError, match=r"mine\.toml") as raised:
        abm.Scenario.load(tmp_path / "mine.toml")
    assert words in str(raised.value)


def test_assignments_are_typed():
    given = ["a=0.4", "b = iec_60076_7", "c=[1, 2]", "d=True", "e=x=y"]
    assert list(parse_assignments(given).values()) == [0.4, "iec_60076_7", [1, 2], True, "x=y"]


def test_every_setting_is_described_and_every_number_bounded():
    for key, field in fields(abm.Scenario):
        table = isinstance(field.annotation, type) and issubclass(field.annotation, Section)
        assert table or field.description, key
        assert field.annotation not in (int, float) or field.metadata, key


def test_the_docs_list_the_settings_as_they_are():
    script = runpy.run_path(str(Path(__file__).parents[2] / "analysis/settings_page.py"))
    assert script["PAGE"].read_text(encoding="utf-8") == script["page"](), "run that script"
