"""`rules.weights` takes the technology of any device in the run."""

import numpy as np
import pytest
from with_rules import run, scenario

import abm
from abm.scenario.devices import Curve


class Sauna(abm.Device):
    technology = "sauna"

    @classmethod
    def curve(cls, model):
        return Curve(share_now=0.05, midpoint_year=2025)

    def hourly_kw(self):
        return np.ones(len(self.model.timestamps))


def test_a_device_of_ones_own_is_weighted():
    model = run({"weights": {"sauna": {"has_garage": {False: 0}}}}, agents=[Sauna])
    assert {meter.attributes["has_garage"] for meter in model.meters if meter.has("sauna")} == {
        True
    }


def test_its_weights_survive_a_change_to_the_scenario():
    weights = scenario({"weights": {"sauna": {"a": 2}}}).with_changes({"years": 3}).rules.weights
    assert dict(weights) == {"heat_pump": {}, "ev": {}, "solar": {}, "sauna": {"a": 2}}


@pytest.mark.parametrize(
    ("weights", "words"),
    [
        ({"evs": {"has_garage": 2}}, "nobody can adopt 'evs' in this study. Choose from: .*ev"),
        ({"nightly": {"has_garage": 2}}, "Choose from"),
        ({"sauna": {"has_garage": True}}, "'sauna' is read as a technology, and has_garage has"),
        ({"has_garage": 2}, "'has_garage' is read as a technology, and it takes columns"),
        ({"sauna": {}}, "name a column"),
    ],
)
def test_bad_weights_are_named(weights, words):
    with pytest.raises(abm.InputError, match=words):
        run({"weights": weights})
