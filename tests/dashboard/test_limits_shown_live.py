import re

import pytest
from small import small_feeder

import abm
from abm.dashboard import words
from abm.dashboard.playback import Playback
from abm.dashboard.subject import Subject

pytestmark = pytest.mark.slow


def played(scale, policy="none"):
    changes = {"years": 4, "transformer.capacity_scale": scale, "utility.policy": policy}
    subject = Subject(small_feeder(), abm.Scenario.load("high", changes=changes))
    playback = Playback(subject, subject.scenario)
    for _ in range(4):
        playback.step()
    return subject, playback.frame()


@pytest.mark.parametrize("policy", ["none", "run_to_failure"])
def test_the_counts_are_those_of_the_first_realization(policy):
    subject, frame = played(0.4, policy)
    results = abm.simulate(subject.feeder, subject.scenario, realizations=1, seed=1, workers=1)
    assert frame.past_limits["overload"].any() and "fuse" not in frame.past_limits
    for name, counts in frame.past_limits.items():
        assert list(counts[1:]) == list(results.matrix(f"{name}_probability").sum(axis=0))


def test_the_first_week_is_the_measured_one_though_later_years_differ():
    changes = {"base_load.growth_per_year": 0.1, "weather_years.warming_k_per_decade": 2}
    scenario = abm.Scenario.load("high")
    subject = Subject(small_feeder(), scenario)
    plain, varied = (
        Playback(subject, s).week(0) for s in (scenario, scenario.with_changes(changes))
    )
    assert varied.hours.equals(plain.hours)


def test_a_unit_beyond_the_range_gets_no_temperature_and_no_chance():
    subject, frame = played(0.05)
    text = words.about_unit(subject, frame, int(frame.hot_spot_c.argmax()), None)
    assert "over 200 °C (beyond the model's range)" in text and "%" not in text
    assert "First overload in 2024" in text and "under 0.85 pu" in text
    listed = " ".join(remark for _, remark in words.hottest_first(subject, frame))
    assert max(map(int, re.findall(r"(\d+) °C", listed))) == 200
    assert words.about_failures(frame) and not words.about_failures(played(5)[1])
