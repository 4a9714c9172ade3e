"""Checking that a model is what tabulating it assumes: a function of its arguments alone."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from oms.environments.tabular import NO_OBSERVATION, TabularEnvironment
from oms.errors import InputError
from oms.models.base import Model, own_copy

_STEPS = 200


def check_is_pure(env: TabularEnvironment, model: Model) -> None:
    """Follow a random history, then ask for its steps again in another order."""
    if type(model).__module__.startswith("oms."):
        return
    model, rng, steps = own_copy(model), np.random.default_rng(0), []
    memory = model.initial
    for facts in _random_history(env, rng, shows_hidden=model.oracle):
        following = model.update(memory, *facts)
        try:
            hash(following)
        except TypeError:
            raise unhashable_memory(model) from None
        steps.append((memory, facts, model.state(following)))
        memory = following
    if all(state is None for *_, state in steps) and memory is None and not _can_differ(env, model):
        raise InputError(f"model {model.name!r}: update() always returns None; it must return the next memory")
    for index in rng.permutation(len(steps)):
        memory, facts, state = steps[index]
        again = model.state(model.update(memory, *facts))
        if again != state and repr(again) != repr(state):
            raise InputError(
                f"model {model.name!r} gave the state {state!r:.60} and then {again!r:.60} "
                "for one memory and step. update() and state() must depend on their arguments alone: keep nothing on "
                "self, change nothing in place, draw no random numbers, and return what is to be remembered"
            )


def unhashable_memory(model: Model) -> InputError:
    return InputError(f"model {model.name!r} has an unhashable memory; use tuples, or set finite = False")


def _can_differ(env: TabularEnvironment, model: Model) -> bool:
    """Whether any step at all leads out of the memory None."""
    outcomes = env.possible_outcomes
    columns = (outcomes.action, outcomes.reward, outcomes.observation, outcomes.next_state)
    return any(
        model.update(None, action, reward, env.shown(observation, hidden, with_hidden=model.oracle)) is not None
        for action, reward, observation, hidden in zip(*(column.tolist() for column in columns), strict=True)
    )


def _random_history(env: TabularEnvironment, rng: np.random.Generator, *, shows_hidden: bool) -> Iterator[Any]:
    """Arguments for `update`. Every outcome is equally likely here, so that rare ones are tried too."""
    outcomes, hidden, first = env.outcomes, int(env.start.state[0]), int(env.start.observation[0])
    if shows_hidden or first != NO_OBSERVATION:
        yield None, None, env.shown(first, hidden, with_hidden=shows_hidden)
    for _ in range(_STEPS):
        outcome = rng.integers(env.state_start[hidden], env.state_start[hidden + 1])
        hidden = int(outcomes.next_state[outcome])
        shown = env.shown(int(outcomes.observation[outcome]), hidden, with_hidden=shows_hidden)
        yield int(outcomes.action[outcome]), float(outcomes.reward[outcome]), shown
