"""Statistics against SciPy, and on synthetic data with known answers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from oms.simulation.run import logging_grid
from oms_tracking.analysis import statistics

samples = st.tuples(st.integers(0, 10**6), st.integers(2, 40)).map(
    lambda drawn: np.random.default_rng(drawn[0]).gamma(2, size=(2, drawn[1]))
)


def mean(values):
    return values.mean(axis=-1)


@given(samples)
def test_against_scipy(sample):
    first, second = sample
    centre, half_width = statistics.mean_and_half_width(first)
    assert (centre - half_width, centre + half_width) == pytest.approx(
        stats.ttest_1samp(first, 0).confidence_interval()
    )
    assert statistics.interquartile_mean(first) == pytest.approx(stats.trim_mean(first, 0.25))
    (difference, p), expected = statistics.paired_comparison(first, second), stats.ttest_rel(first, second)
    assert (difference.low, difference.high, p) == pytest.approx((*expected.confidence_interval(), expected.pvalue))


def test_the_bootstrap_against_scipys():
    values = np.random.default_rng(0).gamma(2, size=30)
    level = 1 - 2 * stats.norm.sf(np.sqrt(30 / 29) * stats.t.ppf(0.975, 29))
    expected = stats.bootstrap(
        (values,), np.mean, method="percentile", confidence_level=level, rng=1
    ).confidence_interval
    assert statistics.bootstrap(values, mean)[1:] == pytest.approx(tuple(expected), rel=0.02)


def test_the_bootstrap_of_a_few_seeds_is_as_wide_as_the_t_interval():
    values = np.array([1.0, 2.0, 4.0])
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert statistics.bootstrap(values, mean)[1:] == pytest.approx(tuple(expected), abs=0.15)


def test_holm():
    assert statistics.holm(np.array([0.01, 0.04, 0.03, 0.005, 0.6])) == pytest.approx([0.04, 0.09, 0.09, 0.025, 0.6])


def test_one_seed_gets_no_interval_and_equal_seeds_no_difference():
    assert statistics.bootstrap(np.array([3.0]), mean) == (3.0, None, None)
    assert statistics.mean_and_half_width(np.array([3.0]))[1] is None
    assert statistics.paired_comparison(np.ones(3), np.ones(3))[1] == 1


@pytest.mark.parametrize("exponent", [0.5, 2 / 3, 1])
def test_intervals_cover_known_values_at_their_rate(exponent):
    rng, t, covered = np.random.default_rng(0), logging_grid(10**6, 32), []
    for _ in range(300):
        curves = t**exponent * rng.normal(1, 0.1, size=(10, 1)) * rng.normal(1, 0.05, size=(10, len(t)))
        fit, final = statistics.growth(t, curves), statistics.bootstrap(curves[:, -1], mean)
        centre, half_width = statistics.mean_and_half_width(curves[:, -1])
        truth = 10 ** (6 * exponent)
        covered.append(
            [
                fit.exponent.low < exponent < fit.exponent.high,
                final.low < truth < final.high,
                abs(centre - truth) < half_width,
            ]
        )
    assert np.mean(covered, axis=0) == pytest.approx([0.95] * 3, abs=0.035)
    assert (fit.first_step >= 10**5, fit.last_step) == (True, 10**6)


def test_no_exponent_for_regret_that_is_not_positive():
    t = logging_grid(1000, 32)
    assert statistics.growth(t, np.array([500.0 - t])) is None
