"""Mistakes in users' own environments and models get a message that names them, and ordinary code is left alone."""

import functools
import random

import numpy as np
import pytest
from spying import assert_same_result

import oms
from oms import InputError, TabularEnvironment, agents, models
from oms import environments as envs

START = [(1.0, 0, 0)]


def test_a_step_that_draws_in_place_of_listing():
    rng = random.Random(0)

    def step(state, action):
        reached = rng.randrange(2)
        return [(1.0, reached, reached, float(action == state))]

    with pytest.raises(InputError, match="must list every outcome with its probability, and not draw one"):
        TabularEnvironment.from_function(START, step, 2)
    assert TabularEnvironment.from_function(START, functools.cache(step), 2).warnings == ()
    noisy = TabularEnvironment.from_function(START, lambda s, a: [(0.5, t, t, rng.random()) for t in (0, 1)], 2)
    assert "only the first answers" in noisy.warnings[0]


@pytest.mark.parametrize(
    ("start", "answer", "message"),
    [
        (
            START,
            (1.0, 0, 0, 0.0),
            r"step\(0, 0\) must return a list of \(probability, next state, observation, reward\)",
        ),
        (START, [(1.0, 0, 0.0)], "must return a list of"),
        (START, None, "not None"),
        (START, [(1.0, [0], 0, 0.0)], "hashable states"),
        (START, [(1.0, 0, 0, "high")], "must return a list of"),
        ([(1.0, 0)], [], r"start must be a list of \(probability, state, observation\)"),
        (START, [], "the probabilities sum to 0"),
    ],
)
def test_malformed_outcomes(start, answer, message):
    with pytest.raises(InputError, match=message):
        TabularEnvironment.from_function(start, lambda state, action: answer, 1)


class Stateful(oms.Model):
    initial, previous = None, 0

    def update(self, memory, action, reward, observation):
        state, self.previous = (self.previous, observation), observation
        return state


class Drawing(oms.Model):
    def update(self, memory, action, reward, observation):
        return random.randrange(2)


class Forgetful(oms.Model):
    def update(self, memory, action, reward, observation):
        self.last = observation


class Listing(oms.Model):
    def update(self, memory, action, reward, observation):
        return [observation]


class ListedState(oms.Model):
    def update(self, memory, action, reward, observation):
        return observation

    def state(self, memory):
        return [memory]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Stateful, "keep nothing on self"),
        (Drawing, "draw no random numbers"),
        (Forgetful, "always returns None"),
        (Listing, "unhashable memory"),
        (ListedState, "unhashable state"),
    ],
)
def test_a_model_that_is_no_function_of_its_arguments(model, message):
    with pytest.raises(InputError, match=message):
        oms.inspect(envs.recall(), [model()])


def test_a_model_may_cache_on_itself():
    class Interning(oms.Model):
        def __init__(self):
            self.numbers = {}

        def update(self, memory, action, reward, observation):
            return self.numbers.setdefault(observation, len(self.numbers))

    assert oms.inspect(envs.recall(0), [Interning()])["models"][0]["markov"]


class History(oms.Model):
    """Appends to its first memory."""

    finite, initial = False, []

    def update(self, memory, action, reward, observation):
        memory.append(observation)
        return memory

    def state(self, memory):
        return tuple(memory[-2:]) if len(memory) > 300 else 0


def test_runs_share_nothing_that_a_model_changes():
    model = History()
    assert_same_result(*(oms.run(envs.recall(), [model], agents.TSDE(), horizon=600) for _ in range(2)))
    assert History.initial == []


class Coin(oms.LiveEnvironment):
    actions = 2

    def __init__(self, first=0, answer=None):
        self.first, self.answer = first, answer

    def reset(self, rng):
        self.rng = rng
        return self.first

    def step(self, action):
        return self.answer(self.rng)


@pytest.mark.parametrize(
    ("env", "message"),
    [
        (Coin(answer=lambda rng: (0, 1.0, False, False, {})), r"must return \(reward, observation\).*env=gymnasium"),
        (Coin(answer=lambda rng: ("heads", 1.0)), r"must return \(reward, observation\)"),
        (Coin(answer=lambda rng: 1.0), r"must return \(reward, observation\)"),
        (Coin(first=(0, {}), answer=lambda rng: (1.0, 0)), "the first observation alone"),
    ],
)
def test_a_live_environment_with_another_interface(env, message):
    with pytest.raises(InputError, match=message):
        oms.inspect(env, [models.Window(1)])
    with pytest.raises(InputError, match=message):
        oms.run(env, [models.Window(1)], agents.Random(), horizon=10)


def test_a_live_environment_that_ignores_its_generator():
    assert oms.inspect(Coin(answer=lambda rng: (rng.random(), object())), [models.Window(0)])["warnings"] == []
    np.random.seed(0)
    (warning,) = oms.inspect(Coin(answer=lambda rng: (np.random.random(), 0)), [models.Window(0)])["warnings"]
    assert "no run can be repeated" in warning
    assert np.random.random() == np.random.RandomState(0).random()


def test_a_stream_loses_nothing_to_an_unhashable_observation():
    streams = [oms.Stream([models.Window(k) for k in (0, 2)], agents.OMS(), actions=2) for _ in range(2)]
    for t in range(200):
        assert streams[0].act() == streams[1].act()
        if t > 2:
            with pytest.raises(InputError, match="unhashable state"):
                streams[0].observe(1.0, [t])
        for stream in streams:
            stream.observe(t % 3 / 2, t % 3)
