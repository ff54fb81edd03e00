"""The plain thermal equations against published figures."""

import pandas as pd
import pytest

import abm
from abm.physics import thermal

SETTINGS = abm.Scenario().transformer


def test_the_iec_step_example(shared):
    case = pd.read_csv(shared / "oracles/iec_parameters.csv", index_col=0).loc["step_example"]
    case = case.rename({"x": "oil_exponent", "y": "winding_exponent"}).to_dict()
    air_c, state = case.pop("ambient_c"), (case.pop("initial_top_oil_c"), 0, 0)
    for row in pd.read_csv(shared / "oracles/iec_step_example.csv").itertuples():
        minutes = row.end_min - row.start_min
        hot_spot_c, state = thermal.iec_60076_7_step(state, row.load_pu, air_c, minutes, **case)
        # The published figures come from rounded steps; the widest gap is 1 K, at minute 500.
        expected_c = (row.top_oil_end_c, row.hot_spot_end_c)
        assert (state[0], hot_spot_c) == pytest.approx(expected_c, abs=1.5)


def test_iec_defaults_are_the_standards(shared):
    case = pd.read_csv(shared / "oracles/iec_parameters.csv", index_col=0).loc["distribution_onan"]
    case = case.rename({"x": "oil_exponent", "y": "winding_exponent"})
    ours = SETTINGS.iec_60076_7.model_dump()
    assert ours == case[list(ours)].to_dict()


@pytest.mark.parametrize("gap", [0, 1e-12, -1e-8, 1e-6])
def test_the_ieee_oil_time_constant_is_smooth_where_its_formula_is_0_over_0(gap):
    tau_min = thermal.ieee_oil_time_constant_min(2 + gap, 2, 180, 0.8)
    assert tau_min == pytest.approx(180 * 0.8 / 2**0.25, rel=1e-6)


def test_ageing_is_the_published_rate_for_both_papers(shared):
    table = pd.read_csv(shared / "oracles/iec_relative_ageing.csv")
    hot_c = table["hot_spot_c"].to_numpy(float)
    upgraded = thermal.ageing_rate(hot_c, 15000, 383, 273)
    assert upgraded == pytest.approx(table["upgraded"], rel=0.01)  # two or three digits are printed
    assert thermal.ordinary_ageing_rate(hot_c) == pytest.approx(table["non_upgraded"], rel=1e-6)


def test_the_normal_hot_spot_follows_the_paper():
    ordinary = abm.Scenario().with_changes({"ageing.paper": "ordinary"})
    assert (abm.Scenario().ageing.normal_hot_spot_c, ordinary.ageing.normal_hot_spot_c) == (110, 98)
    with pytest.raises(abm.InputError, match="reference_k is for upgraded paper"):
        ordinary.with_changes({"ageing.reference_k": 368})
