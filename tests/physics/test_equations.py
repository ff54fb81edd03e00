import doctest
import pkgutil
from importlib import import_module

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from abm import physics
from abm.physics import distributions, failure
from abm.physics.adoption import adoption_probabilities, logistic_share
from abm.physics.heat_pump import duty
from abm.physics.weather import hourly_from_daily_c


@pytest.mark.parametrize("name", [module.name for module in pkgutil.iter_modules(physics.__path__)])
def test_the_worked_values_in_the_docstrings_are_right(name):
    failed, tried = doctest.testmod(import_module(f"abm.physics.{name}"))
    assert tried and not failed


def test_draws_from_uniform_numbers_follow_scipys_distributions():
    pairs = np.random.default_rng(0).random((5000, 2))
    miles = [distributions.weibull_quantile(u, 30, 1 / 1.53) for u in pairs[:, 0]]
    assert miles == pytest.approx(stats.weibull_min(1.53, scale=30).isf(pairs[:, 0]))
    hours = [distributions.normal_draw(*pair, 18.5, 1.5) for pair in pairs]
    assert stats.kstest(hours, stats.norm(18.5, 1.5).cdf).pvalue > 0.001


def test_the_curve_passes_todays_share_and_its_midpoint():
    curve = {"share_now": 0.11, "base_year": 2024, "midpoint_year": 2040, "max_share": 0.8}
    shares = [logistic_share(year, **curve) for year in (2024, 2040, 2500)]
    assert shares == pytest.approx([0.11, 0.4, 0.8])


@given(st.lists(st.just(0.0) | st.floats(1e-6, 1e6), max_size=30).map(np.array), st.floats(0, 40))
def test_adopters_are_shared_by_weight_and_none_are_lost(weights, expected):
    chances = adoption_probabilities(weights, expected)
    assert chances.sum() == pytest.approx(min(expected, np.count_nonzero(weights)))
    assert ((chances >= 0) & (chances <= 1)).all()
    assert not chances[weights == 0].any()
    free = (weights > 0) & (chances < 1)
    if free.any():
        rate = chances[free] / weights[free]
        assert rate == pytest.approx(rate[0])
        assert (weights[chances == 1] >= weights[free].max()).all()


def test_heat_pump_duty():
    assert duty(np.array([-20, -3, 12, 22, 27]), 22, 25) == pytest.approx([1, 1, 0.4, 0, 0.2])


def test_daily_weather_meets_its_extremes_by_half_cosines():
    air_c = hourly_from_daily_c(np.array([0.0, -4]), np.array([10.0, 6]), 5, 17)
    assert air_c[[5, 11, 17, 23, 29, 41]] == pytest.approx([0, 5, 10, 3, -4, 6])
    assert air_c[8] == pytest.approx(5 - 5 * np.cos(np.pi / 4))
    assert air_c[[0, -1]] == pytest.approx([0, 6])


def test_failure_is_scipys_weibull():
    ages = np.array([0, 1e-3, 20, 112, 500])
    ours = failure.failure_probability(failure.weibull_hazard(ages, 112, 3.5))
    assert ours == pytest.approx(stats.weibull_min(3.5, scale=112).cdf(ages), rel=1e-12, abs=0)


def test_competing_causes_match_the_integral():
    first, second = stats.weibull_min(3.5, scale=30), stats.weibull_min(2, scale=40)
    years = np.arange(1, 41)
    ours = failure.share_of_cause(-first.logsf(years), -second.logsf(years))[-1]
    assert ours == pytest.approx(
        integrate.quad(lambda t: first.pdf(t) * second.sf(t), 0, 40)[0], 1e-3
    )
