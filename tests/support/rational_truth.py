"""Awkward small problems, and their ground truth by brute force in exact arithmetic. Shares no code with the product.

A table maps (state, action) to a list of (chance, next state, observation, reward), with fractions as numbers.
"""

from collections import defaultdict
from fractions import Fraction
from itertools import product

from oms import TabularEnvironment

CHANCES = [Fraction(1, 2), Fraction(1, 3), Fraction(1, 10), *(Fraction(1, 10**k) for k in (3, 5, 7, 9, 12))]


def awkward_table(rng, *, hidden=False):
    """Sparse, so that traps, transient states, several classes and periods are common."""
    states, actions = int(rng.integers(1, 4 if hidden else 6)), int(rng.integers(1, 3))
    chances = CHANCES[: rng.choice([3, len(CHANCES)])]
    powers, offset = rng.choice([1, 13]), int(rng.choice([0, 0, 0, 10**6]))
    sizes = [Fraction(10) ** int(power - powers // 2) for power in rng.integers(powers, size=4)]
    rewards = [offset + size * int(rng.integers(-3, 4)) for size in sizes][: 2 if hidden else 4]
    shows = rng.integers(2, size=states).tolist() if hidden else range(states)
    table = {}
    for state, action in product(range(states), range(actions)):
        rare = [chances[rng.integers(len(chances))] / 2**k for k in range(rng.integers(3))]
        reached = rng.integers(state * (rng.random() < 0.3), states, size=len(rare) + 1).tolist()
        paid = [rewards[index] for index in rng.integers(len(rewards), size=len(reached))]
        table[state, action] = [
            (p, s, shows[s], r) for p, s, r in zip([*rare, 1 - sum(rare)], reached, paid, strict=True)
        ]
    starts = range(int(rng.integers(1, min(states, 2) + 1)))
    return [(Fraction(1, len(starts)), state, shows[state]) for state in starts], table


def environment(start, table):
    return TabularEnvironment.from_function(
        [(float(p), state, shown) for p, state, shown in start],
        lambda state, action: [(float(p), s, o, float(r)) for p, s, o, r in table[state, action]],
        1 + max(action for _, action in table),
    )


def _solve(matrix, right):
    """One solution of a consistent linear system."""
    rows, pivots = [[*row, value] for row, value in zip(matrix, right, strict=True)], {}
    for column in range(len(matrix[0])):
        if (index := next((i for i, row in enumerate(rows) if row[column] and i not in pivots), None)) is not None:
            pivots[index], pivot = column, [Fraction(value) / rows[index][column] for value in rows[index]]
            rows = [
                [a - row[column] * b for a, b in zip(row, pivot, strict=True)] if row[column] else row for row in rows
            ]
            rows[index] = pivot
    values = {column: rows[index][-1] for index, column in pivots.items()}
    return [values.get(column, Fraction(0)) for column in range(len(matrix[0]))]


def evaluate(table, policy):
    """Gain and bias, which (I − P) g = 0, g + (I − P) h = r and h + (I − P) w = 0 determine."""
    n = len(policy)
    eye, zero = [[int(i == j) for j in range(n)] for i in range(n)], [0] * n
    drift = [[eye[i][j] - sum(p for p, s, *_ in table[i, policy[i]] if s == j) for j in range(n)] for i in range(n)]
    rewards = [sum(p * r for p, *_, r in table[i, policy[i]]) for i in range(n)]
    matrix = [drift[i] + zero + zero for i in range(n)]
    matrix += [eye[i] + drift[i] + zero for i in range(n)] + [zero + eye[i] + drift[i] for i in range(n)]
    values = _solve(matrix, zero + rewards + zero)
    return values[:n], values[n : 2 * n]


def optimum(table):
    """Every state's optimal gain, and the largest bias among the policies that attain them all."""
    states, actions = (1 + max(column) for column in zip(*table, strict=True))
    values = [evaluate(table, policy) for policy in product(range(actions), repeat=states)]
    gains = [max(g[state] for g, _ in values) for state in range(states)]
    return gains, [max(h[state] for g, h in values if g == gains) for state in range(states)]


def gap(table, gain, bias, state, action):
    return gain + bias[state] - sum(p * (r + bias[s]) for p, s, _, r in table[state, action])


def is_window_markov(start, table, length):
    """Walks all distinct pairs of a window and a belief, as deep as a difference can first show."""
    states, actions = (1 + max(column) for column in zip(*table, strict=True))

    def window(seen):
        return seen[len(seen) - length :] if len(seen) >= length else seen

    def normalised(layer):
        return {(key[0], tuple(sorted((s, p / sum(w.values())) for s, p in w.items()))) for key, w in layer.items()}

    first, laws = defaultdict(lambda: defaultdict(Fraction)), {}
    for p, state, shown in start:
        first[window((shown,)), shown][state] += p
    layer, known = normalised(first), set()
    for _ in range(states + length + 1):
        following = defaultdict(lambda: defaultdict(Fraction))
        for seen, belief in layer:
            law = defaultdict(Fraction)
            for (state, weight), action in product(belief, range(actions)):
                for p, reached, shown, reward in table[state, action]:
                    law[action, reward, window((*seen, shown))] += weight * p
                    following[window((*seen, shown)), seen, belief, action, reward, shown][reached] += weight * p
            if laws.setdefault(seen, law) != law:
                return False
        known |= layer
        layer = normalised(following) - known
    return True
