"""Independent ground truth, and random problems to apply it to."""

from collections import defaultdict

import numpy as np
from scipy.optimize import linprog

from oms import TabularEnvironment
from oms.experience import Events, Statistics


def optimal_gain_by_lp(transitions, rewards, start=None):
    """Puterman's multichain primal program: the least g with g ≥ Pg and g + h ≥ r + Ph."""
    states, actions, _ = transitions.shape
    own = np.repeat(np.eye(states), actions, axis=0)
    drift = transitions.reshape(-1, states) - own
    constraints = np.block([[drift, np.zeros_like(drift)], [-own, drift]])
    limits = np.concatenate([np.zeros(states * actions), -rewards.ravel()])
    gains = linprog(np.repeat([1.0, 0.0], states), constraints, limits, bounds=(None, None)).x[:states]
    return gains.mean() if start is None else gains @ start


def random_dense_mdp(rng, states, actions, period=1):
    """Communicating; with `period`, every step goes from one class of states to the next."""
    transitions = rng.dirichlet(np.full(states, 0.5), size=(states, actions)) + 0.01
    classes = np.arange(states) % period
    transitions *= ((classes[:, None] + 1) % period == classes)[:, None, :]
    return transitions / transitions.sum(axis=2, keepdims=True), rng.random((states, actions))


def environment_of(transitions, rewards):
    def step(state, action):
        return [(p, reached, reached, rewards[state, action]) for reached, p in enumerate(transitions[state, action])]

    return TabularEnvironment.from_function([(1.0, 0, 0)], step, rewards.shape[1], reward_range=(0, 1))


def statistics_of(counts, rewards):
    """From dense counts of shape (states, actions, states)."""
    state, action, reached = np.nonzero(counts)
    means = rewards[state, action].astype(float)
    events = Events(state * counts.shape[1] + action, reached.copy(), means, means**2, counts[state, action, reached])
    return Statistics(*rewards.shape, events)


def random_pomdp(rng):
    """Few outcomes and round probabilities, so that some models are Markov by accident."""
    states, observations = rng.integers(1, 4), rng.integers(1, 4)
    shows = rng.integers(observations, size=states)
    table = {}
    for key in np.ndindex(states, 2):
        split = [[1.0], [0.5, 0.5], [0.25, 0.75]][rng.integers(3)]
        reached = rng.integers(states, size=len(split))
        table[key] = [
            (p, int(s), int(shows[s]), float(rng.random() < 0.2)) for p, s in zip(split, reached, strict=True)
        ]
    start = [(1 / states, state, int(shows[state])) for state in range(states)]
    return start, lambda state, action: table[state, action]


def is_markov_by_brute_force(start, step, state_of, depth):
    """Walks every history of two actions up to `depth`. A history is a tuple of (action, reward, observation)."""
    layer = defaultdict(lambda: defaultdict(float))
    for p, hidden, shown in start:
        layer[((None, None, shown),)][hidden] += p
    laws = {}
    for _ in range(depth):
        following = defaultdict(lambda: defaultdict(float))
        for history, weights in layer.items():
            law, total = defaultdict(float), sum(weights.values())
            for action in (0, 1):
                for hidden, weight in weights.items():
                    for p, reached, shown, reward in step(hidden, action):
                        longer = (*history, (action, reward, shown))
                        following[longer][reached] += weight * p
                        law[action, reward, state_of(longer)] += weight * p / total
            expected = laws.setdefault(state_of(history), law)
            if any(abs(law.get(event, 0) - expected.get(event, 0)) > 1e-9 for event in {*law, *expected}):
                return False
        layer = following
    return True
