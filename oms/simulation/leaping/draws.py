"""The draws of a leap, with samplers that stay accurate at counts of 10¹⁵.

A library's would not do: the log-gammas in NumPy's Poisson sampler, which is behind its negative binomial, cancel
at such counts, and its streams may change between versions. Only `Generator.random` is used here.
"""

from math import exp, expm1, floor, lgamma, log, log1p, pi, sqrt

import numpy as np

from oms.helpers.arrays import Ints
from oms.helpers.compiling import compiled
from oms.simulation.leaping.reduction import Reduction, Rows

_LEAST_CHANCE = 2.0**-50  # for which a geometric draw fits the 53 bits of a uniform one
_STEEP = 700.0  # a drop in log-probability beyond which nothing is drawn


@compiled
def draw_counts(moves: Rows, reduction: Reduction, start: int, excursions: int, rng: np.random.Generator) -> Ints:
    """How often each move is made from `start` to the hub and in so many excursions from it, or up to the first exit.

    It undoes the elimination, last addition first: a count is split in proportion to the two chances that were added.
    """
    earlier, later, escape, stay = reduction
    hub, counts = len(escape) - 1, np.zeros(len(moves.value), np.int64)
    onward = np.zeros(len(later.value), np.int64)  # per entry of `later`
    node, returns = start, 0
    while node < hub:
        entry, uniform = later.start[node], rng.random()
        while entry + 1 < later.start[node + 1] and uniform >= later.value[entry]:
            entry, uniform = entry + 1, uniform - later.value[entry]
        onward[entry], node = 1, later.column[entry]
    if node == hub:
        returns = failures_before_success(excursions, escape[hub], stay[hub], rng)
        if returns < excursions:
            onward[later.start[hub]] = 1

    row, taken = np.zeros(hub + 2), np.zeros(hub + 2, np.int64)  # the chances and the counts of one node's row
    before = np.empty(len(moves.value) + len(later.value))  # the chance that each addition found
    for node in range(hub, -1, -1):
        departures = 0
        for entry in range(later.start[node], later.start[node + 1]):
            taken[later.column[entry]] = onward[entry]
            departures += onward[entry]
        taken[node] = returns if node == hub else negative_binomial(departures, escape[node], stay[node], rng)
        if departures + taken[node] == 0:
            continue

        added = 0
        for move in range(moves.start[node], moves.start[node + 1]):
            before[added], added = row[moves.column[move]], added + 1
            row[moves.column[move]] += moves.value[move]
        for step in range(earlier.start[node], earlier.start[node + 1]):
            via = earlier.column[step]
            for entry in range(later.start[via], later.start[via + 1]):
                before[added], added = row[later.column[entry]], added + 1
                row[later.column[entry]] += earlier.value[step] * later.value[entry]

        for step in range(earlier.start[node + 1] - 1, earlier.start[node] - 1, -1):
            via = earlier.column[step]
            for entry in range(later.start[via + 1] - 1, later.start[via] - 1, -1):
                target, added = later.column[entry], added - 1
                row[target] = before[added]
                if taken[target]:
                    through = binomial(taken[target], earlier.value[step] * later.value[entry], row[target], rng)
                    taken[target] -= through
                    taken[via] += through
                    onward[entry] += through
        for move in range(moves.start[node + 1] - 1, moves.start[node] - 1, -1):
            target, added = moves.column[move], added - 1
            row[target] = before[added]
            counts[move] = binomial(taken[target], moves.value[move], row[target], rng)
            taken[target] -= counts[move]
    return counts


@compiled
def binomial(trials: int, success: float, failure: float, rng: np.random.Generator) -> int:
    """The two are weights, so that a chance near 1 loses no digits."""
    rarer = min(success, failure)
    if rarer == 0 or trials == 0:
        return trials if success > 0 else 0
    p = rarer / (success + failure)
    count = _by_inversion(trials, p, rng) if trials * p < 10 else _by_rejection(trials, p, rng)
    return count if success == rarer else trials - count


@compiled
def _by_inversion(trials: int, p: float, rng: np.random.Generator) -> int:
    count, chance, uniform = 0, exp(trials * log1p(-p)), rng.random()
    while uniform >= chance and count < trials and chance > 1e-20:
        uniform -= chance
        chance *= (trials - count) / (count + 1) * p / (1 - p)
        count += 1
    return count


@compiled
def hat(trials: int, p: float) -> tuple[float, float, float, float]:
    """The constants a, b, α and v_r of Hörmann's BTRS (1993), for p ≤ 1/2 and a mean of 10 or more."""
    deviation = sqrt(trials * p * (1 - p))
    b = 1.15 + 2.53 * deviation
    return -0.0873 + 0.0248 * b + 0.01 * p, b, (2.83 + 5.1 / b) * deviation, 0.92 - 4.2 / b


@compiled
def _by_rejection(trials: int, p: float, rng: np.random.Generator) -> int:
    a, b, alpha, surely = hat(trials, p)
    whole = int(trials * p)
    fraction = trials * p - whole  # kept apart, as a float near 10¹⁵ has three bits after the point
    while True:
        u, v = rng.random() - 0.5, 1 - rng.random()
        edge = max(0.5 - abs(u), 1e-300)
        offset = (2 * a / edge + b) * u + fraction + 0.5
        if not -whole <= offset < trials - whole + 1:
            continue
        count = whole + floor(offset)
        if edge >= 0.07 and v <= surely:
            return count
        mode = whole + int(fraction + p)
        height = log_binomial(count, trials, p, 1 - p, count - whole - fraction)
        height -= log_binomial(mode, trials, p, 1 - p, mode - whole - fraction)
        if log(v * alpha / (a / edge**2 + b)) <= height:
            return count


@compiled
def negative_binomial(successes: int, p: float, q: float, rng: np.random.Generator) -> int:
    """The failures, of chance q = 1 − p, before so many successes.

    By rejection from blocks that fall geometrically on each side of the mode. The law is log-concave, so it falls at
    least as fast beyond the first block as across it.
    """
    if successes == 0 or q == 0:
        return 0
    mode, width = int((successes - 1) * q / p), 2
    while width * p < sqrt(successes * q):
        width *= 2  # a power of two, so that a uniform draw picks a place in a block evenly
    top = _log_negative_binomial(0, mode, successes, p, q)
    right = min(_STEEP, top - _log_negative_binomial(width, mode, successes, p, q))
    left = min(_STEEP, top - _log_negative_binomial(-width, mode, successes, p, q))
    right_share = expm1(-left) / (expm1(-left) + expm1(-right))
    while True:
        is_right = rng.random() < right_share
        drop = right if is_right else left
        block = int(-log1p(-rng.random()) / drop)
        distance = block * width + int(rng.random() * width)
        offset = distance if is_right else -1 - distance
        if log1p(-rng.random()) <= _log_negative_binomial(offset, mode, successes, p, q) - top + block * drop:
            return mode + offset


@compiled
def failures_before_success(most: int, p: float, q: float, rng: np.random.Generator) -> int:
    """But no more than `most`. A very rare success is drawn as a share of less rare candidates."""
    failures, chance = 0, max(p, _LEAST_CHANCE)
    while p > 0 and failures < most:
        failures += negative_binomial(1, chance, q if chance == p else 1 - chance, rng)
        if rng.random() * chance < p:
            return min(failures, most)
        failures += 1
    return most


@compiled
def _log_negative_binomial(offset: int, mode: int, successes: int, p: float, q: float) -> float:
    if mode + offset < 0:
        return -np.inf
    trials, excess = successes + mode + offset, (successes * q - mode * p) - offset * p
    return log(successes / trials) + log_binomial(successes, trials, p, q, excess)


@compiled
def log_binomial(count: int, trials: int, p: float, q: float, excess: float) -> float:
    """In Loader's saddle-point form (2000), where nothing large cancels. `excess` is count − trials · p."""
    if count == 0:
        return trials * (log1p(-p) if p < 0.5 else log(q))
    if count == trials:
        return trials * (log1p(-q) if q < 0.5 else log(p))
    rest = trials - count
    stirling = _stirling_error(trials) - _stirling_error(count) - _stirling_error(rest)
    deviance = _deviance(count, trials * p, excess) + _deviance(rest, trials * q, -excess)
    return stirling - deviance + log(trials / (2 * pi * count * rest)) / 2


@compiled
def _deviance(count: int, mean: float, excess: float) -> float:
    """count · ln(count / mean) − excess."""
    v = excess / (count + mean)
    if abs(v) > 0.01:
        return count * log(count / mean) - excess
    square = v * v
    return excess * v + 2 * count * v * square * (1 / 3 + square * (1 / 5 + square * (1 / 7 + square / 9)))


@compiled
def _stirling_error(n: int) -> float:
    if n < 30:
        return lgamma(n + 1.0) - (n + 0.5) * log(n) + n - log(2 * pi) / 2
    square = 1 / (float(n) * n)
    return (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680))) / n
