import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from abm.kernels import elementary, streams
from abm.physics import failure
from abm.physics.adoption import adoption_probabilities, logistic_share
from abm.physics.heat_pump import duty
from abm.physics.weather import hourly_from_daily_c


def test_float32_exp_and_log_keep_their_stated_error():
    @numba.njit
    def both(x, y):
        return [
            (elementary.exp(x[i]), elementary.quick_exp(x[i]), elementary.log(y[i]))
            for i in range(len(x))
        ]

    x, y = np.linspace(-40, 40, 20001, dtype="f4"), np.geomspace(1e-8, 1e4, 20001, dtype="f4")
    exps, quick, logs = np.array(both(x, y)).T
    assert exps == pytest.approx(np.exp(x.astype(float)), rel=1e-5, abs=0)
    assert quick == pytest.approx(np.exp(x.astype(float)), rel=1e-5, abs=0)
    assert logs == pytest.approx(np.log(y.astype(float)), rel=1e-6, abs=1e-7)


def test_draws_follow_their_distributions():
    keys = [streams.stream_key(1, 2, agent, 2030) for agent in range(400)]
    miles = np.array([streams.weibulls(key, 30.0, 1.53, 365) for key in keys])
    hours = np.array([streams.normals(key + 1, 18.5, 1.5, 365) for key in keys])
    firsts = streams.first_uniforms(1, 2, np.arange(100_000), 2030)
    assert stats.kstest(miles.ravel(), stats.weibull_min(1.53, scale=30).cdf).pvalue > 0.001
    assert stats.kstest(hours.ravel(), stats.norm(18.5, 1.5).cdf).pvalue > 0.001
    assert stats.kstest(firsts, "uniform").pvalue > 0.001
    for a, b in [(miles[1:], miles[:-1]), (miles[:, 1:], miles[:, :-1]), (miles, hours)]:
        assert abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]) < 0.01


@pytest.mark.parametrize("part", range(4))
def test_every_part_of_a_key_gives_another_stream(part):
    key = [5, 6, 7, 8]
    draws = streams.uniforms(*key, 5000)
    key[part] += 1
    assert abs(np.corrcoef(draws, streams.uniforms(*key, 5000))[0, 1]) < 0.05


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
