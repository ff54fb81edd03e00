import numpy as np
import pytest
from scipy import stats

from abm.kernels import streams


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
