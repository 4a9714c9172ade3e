"""The samplers, one leap and its margins, each against an exact law."""

import decimal
from collections import defaultdict
from decimal import Decimal
from math import exp, pi, sqrt

import numpy as np
import pytest
from leaping import UNLIKELY, fit
from numba import njit
from scipy import stats

from oms.simulation.leaping import draws, margins
from oms.simulation.leaping.region import Region, Walk

DRAWS = 200_000
HUGE = 10**15


@njit
def _sample(kind, count, p, q, rng):
    out = np.empty(DRAWS, np.int64)
    for index in range(DRAWS):
        if kind == "binomial":
            out[index] = draws.binomial(count, p, q, rng)
        elif kind == "negative":
            out[index] = draws.negative_binomial(count, p, q, rng)
        else:
            out[index] = draws.failures_before_success(count, p, q, rng)
    return out


def sample(kind, count, p, q=None):
    return _sample(kind, count, p, 1 - p if q is None else q, np.random.default_rng(0))


def fit_to(law, values):
    support = np.arange(values.min(), values.max() + 1)
    chances = law.pmf(support)
    chances[0] = law.cdf(support[0])
    return fit(values.tolist(), dict(zip(support.tolist(), chances, strict=True)))


@pytest.mark.parametrize(("trials", "p"), [(3, 0.5), (19, 0.5), (20, 0.5), (50, 0.79), (1000, 0.011), (10**6, 0.3)])
def test_binomial_draws(trials, p):
    assert fit_to(stats.binom(trials, p), sample("binomial", trials, p)) > UNLIKELY


@pytest.mark.parametrize(("successes", "p"), [(1, 0.5), (1, 0.001), (2, 0.5), (3, 0.97), (40, 0.2), (10**5, 0.6)])
def test_negative_binomial_draws(successes, p):
    assert fit_to(stats.nbinom(successes, p), sample("negative", successes, p)) > UNLIKELY


@pytest.mark.parametrize("mean", [0.3, 9.0, 200.0])
def test_rare_events_in_huge_counts_are_poisson(mean):
    rare, law = mean / HUGE, stats.poisson(mean)
    assert fit_to(law, sample("binomial", HUGE, rare)) > UNLIKELY
    assert fit_to(law, HUGE - sample("binomial", HUGE, 1.0, rare)) > UNLIKELY
    assert fit_to(law, sample("negative", HUGE, 1 - rare, rare)) > UNLIKELY


@pytest.mark.parametrize(
    ("kind", "count", "p", "law"),
    [
        ("binomial", HUGE, 0.3, stats.norm(0.3 * HUGE, sqrt(0.21 * HUGE))),
        ("negative", HUGE // 4, 0.25, stats.norm(0.75 * HUGE, sqrt(3 * HUGE))),
        ("negative", 3, 1e-13, stats.gamma(3, scale=1e13)),
    ],
)
def test_huge_counts_have_their_limit_law_and_random_last_digits(kind, count, p, law):
    values = sample(kind, count, p)
    assert stats.kstest(values.astype(float), law.cdf).pvalue > UNLIKELY
    assert fit((values % 64).tolist(), dict.fromkeys(range(64), 1 / 64)) > UNLIKELY


@pytest.mark.parametrize("p", [1e-14, 3e-16, 1e-17])
def test_a_success_rarer_than_a_floats_step_comes_in_its_time(p):
    values = sample("first", HUGE, p)
    early, chance = values[values < HUGE], -np.expm1(-p * HUGE)
    assert stats.binomtest(len(early), DRAWS, chance).pvalue > UNLIKELY
    assert stats.kstest(-np.expm1(-p * early) / chance, "uniform").pvalue > UNLIKELY


@pytest.mark.parametrize("trials", [40, 10**4, 10**9, HUGE])
def test_log_probabilities_against_sixty_digits(trials):
    def log_factorial(n):
        if n < 1000:
            return sum(Decimal(k).ln() for k in range(1, n + 1))
        n = Decimal(n)
        return n * n.ln() - n + (2 * Decimal(pi) * n).ln() / 2 + 1 / (12 * n) - 1 / (360 * n**3)

    p = Decimal("0.25")
    for deviations in (-3, 0, 0.4, 6):
        count = round(trials / 4 + deviations * sqrt(trials * 3 / 16))
        with decimal.localcontext(prec=60):
            ways = log_factorial(trials) - log_factorial(count) - log_factorial(trials - count)
            exact = ways + count * p.ln() + (trials - count) * (1 - p).ln()
        assert draws.log_binomial(count, trials, 0.25, 0.75, count - trials / 4) == pytest.approx(
            float(exact), abs=1e-12
        )


@pytest.mark.parametrize("trials", [20, 21, 57, 1000, 10**6, 10**10, HUGE])
def test_the_rejection_samplers_hat_covers_the_law_and_its_squeeze_lies_below(trials):
    u = np.linspace(-0.499, 0.499, 20_001)
    edge = 0.5 - abs(u)
    for p in np.geomspace(10 / trials, 0.5, 9):
        a, b, alpha, surely = draws.hat(trials, p)
        offset = (2 * a / edge + b) * u
        if trials * p < 10**9:
            law = stats.binom(trials, p)
            height = law.pmf(np.floor(offset + trials * p + 0.5)) / law.pmf(int((trials + 1) * p))
        else:
            height = np.exp(-(offset**2) / (2 * trials * p * (1 - p)))
        acceptance = height * (a / edge**2 + b) / alpha
        assert acceptance.max() <= 1
        assert acceptance[edge >= 0.07].min() >= surely


# As (source, target, chance, reward). Node 0 is the hub, and the number after the last node is an exit.
CHAINS = {
    "with loops and twin edges": [
        *((0, 0, 0.3, 1), (0, 1, 0.5, 0), (0, 2, 0.2, 0), (1, 0, 0.5, 0), (1, 0, 0.2, 1), (1, 2, 0.3, 0)),
        *((2, 0, 0.6, 1), (2, 1, 0.2, 0), (2, 2, 0.2, 1)),
    ],
    "periodic": [
        *((0, 1, 0.6, 0), (0, 3, 0.4, 1), (1, 2, 0.3, 1), (1, 0, 0.7, 0)),
        *((2, 3, 0.8, 0), (2, 1, 0.2, 1), (3, 0, 1.0, 0)),
    ],
    "with exits": [
        *((0, 1, 0.9, 0), (0, 3, 0.1, 1), (1, 0, 0.6, 1), (1, 2, 0.35, 0), (1, 3, 0.05, 0)),
        *((2, 1, 0.3, 0), (2, 0, 0.5, 1), (2, 3, 0.1, 0), (2, 3, 0.1, 1)),
    ],
}


def region_of(chain):
    source, target, chance, reward = map(np.array, zip(*chain, strict=True))
    moves = np.arange(len(chain))
    return Region.of(Walk(np.arange(source.max() + 1), source, target, chance, moves, moves, reward / 1), 0, 10**6)


def law_of_counts(chain, start, excursions):
    """By walking every path, until less than 10⁻⁷ is left."""
    way_out = max(move[0] for move in chain) + 1
    law, walkers = defaultdict(float), {(start, 0 if start == 0 else -1, (0,) * len(chain)): 1.0}
    while sum(walkers.values()) > 1e-7:
        onward = defaultdict(float)
        for (node, returns, counts), mass in walkers.items():
            for index, (source, target, chance, _) in enumerate(chain):
                if source == node and mass * chance > 1e-12:
                    counted = (*counts[:index], counts[index] + 1, *counts[index + 1 :])
                    if target == way_out or returns + (target == 0) == excursions:
                        law[counted] += mass * chance
                    else:
                        onward[target, returns + (target == 0), counted] += mass * chance
        walkers = onward
    return dict(sorted(law.items(), key=lambda item: -item[1]))


@pytest.mark.parametrize("start", [0, 2])
@pytest.mark.parametrize("name", CHAINS)
def test_a_leaps_counts_have_the_law_of_the_paths(name, start):
    region, rng, law = region_of(CHAINS[name]), np.random.default_rng(0), law_of_counts(CHAINS[name], start, 3)
    order = np.argsort(region.walk.edge)
    leaps = [draws.draw_counts(region.moves, region.reduction, region.place[start], 3, rng) for _ in range(20_000)]
    leaps = list(map(tuple, np.array(leaps)[:, order].tolist()))
    assert set(leaps) <= set(law)
    assert fit(leaps, law) > UNLIKELY


@pytest.mark.parametrize("seed", range(4))
def test_a_regions_means_against_dense_algebra(seed):
    rng, nodes = np.random.default_rng(seed), 40
    targets = np.stack([(np.arange(nodes) + 1) % nodes, *rng.integers(nodes + 1, size=(2, nodes))], axis=1)
    chances = rng.dirichlet(np.ones(3), size=nodes)
    chain = [(node, targets[node, way], chances[node, way], 0) for node in range(nodes) for way in range(3)]
    region, moves = region_of(chain), np.zeros((nodes, nodes + 1))
    np.add.at(moves, (np.repeat(np.arange(nodes), 3), targets.ravel()), chances.ravel())
    moves[:, 0] = 0  # an excursion ends there
    visits = np.linalg.inv(np.eye(nodes) - moves[:, :nodes])
    region.refine(np.ones(len(chain), dtype=bool))
    assert region.length == pytest.approx(visits[0].sum())
    assert region.cluster == pytest.approx(1 + visits[1:].sum(axis=1).max())
    assert region.exit_chance == pytest.approx(visits[0] @ moves[:, nodes])
    assert region.plays == pytest.approx((visits[0, :, None] * chances).ravel())
    assert region.clusters == pytest.approx(1 + (visits[1:].max(axis=0)[:, None] * chances).ravel())


@pytest.mark.parametrize("exponent", [1.0, 5.0, 20.0])
@pytest.mark.parametrize("stay", [0.0, 0.9, 0.99])
def test_the_margin_of_a_count_against_its_exact_tail(stay, exponent):
    """An excursion enters a trap with chance 0.1, and is counted at each step that it spends there."""
    limit, cluster = 5000, 1 + 1 / (1 - stay)
    excursions = int(margins.safe_mean(limit, cluster, exponent) / (0.1 / (1 - stay)))
    entries = np.arange(1, excursions + 1)
    beyond = stats.binom.pmf(entries, excursions, 0.1) @ stats.nbinom.sf(limit - entries - 1, entries, 1 - stay)
    assert exp(-5 * exponent - 3) < beyond < exp(-exponent)


@pytest.mark.parametrize("exponent", [2.0, 8.0])
@pytest.mark.parametrize(("excess", "root"), [(0.02, 0.0), (0.0, 0.0), (-0.01, 0.0), (0.05, 1.5)])
def test_the_margin_of_a_test_against_its_exact_chance_of_failing(excess, root, exponent):
    chain, slack = CHAINS["with loops and twin edges"], 25.0
    region = region_of(chain)
    earnings = region.earnings(np.zeros(0))
    rate = earnings.gain + excess
    steps = margins.steps_within_test(earnings, region.place[1], rate, lambda n: slack + root * sqrt(n), exponent, 4000)
    steps = int(min(steps, 4000))
    alive, failed = np.zeros((3, steps + 1)), 0.0  # by node and reward
    alive[1, 0] = 1
    for step in range(1, steps + 1):
        onward = np.zeros_like(alive)
        for source, target, chance, reward in chain:
            onward[target] += chance * np.roll(alive[source], reward)
        fails = np.arange(steps + 1) < step * rate - slack - root * sqrt(step)
        alive, failed = onward * ~fails, failed + onward[:, fails].sum()
    assert steps > slack / rate  # which needs no margin
    assert exp(-8 * exponent) < failed < exp(-exponent) * (8 if root else 1)
