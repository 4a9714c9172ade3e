"""Gymnasium environments as endless streams: an episode's end is followed at once by a restart."""

import contextlib
import dataclasses
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from oms.environments.live import Environment, LiveEnvironment
from oms.environments.tabular import TabularEnvironment
from oms.errors import InputError
from oms.planning.exact import solve
from oms.planning.mdp import MDP

# Any other wrapper might change what the transition table says.
_HARMLESS_WRAPPERS = {"TimeLimit", "OrderEnforcing", "PassiveEnvChecker"}


def convert(
    env_id: str, kwargs: dict[str, Any], reward_range: tuple[float, float] | None, optimal_gain: float | None
) -> Environment:
    try:
        env = gymnasium.make(env_id, **kwargs)
    except (gymnasium.error.Error, ImportError, TypeError, KeyError) as error:
        raise InputError(f"cannot make the Gymnasium environment {env_id!r}: {error}") from None
    with contextlib.closing(env):
        if not isinstance(env.action_space, spaces.Discrete):
            raise InputError(f"{env_id} has the action space {env.action_space}; OMS needs Discrete actions")
        if not _has_table(env):
            return GymnasiumStream(env, env_id, kwargs, reward_range or (0.0, 1.0), optimal_gain)
        if optimal_gain is not None:
            raise InputError(f"{env_id} has a transition table, so its optimal gain is computed; unset optimal_gain")
        return _tabulate(env.unwrapped, int(env.action_space.n), reward_range)


def _has_table(env: Any) -> bool:
    while isinstance(env, gymnasium.Wrapper):
        if type(env).__name__ not in _HARMLESS_WRAPPERS:
            return False
        env = env.env
    # Taxi's fickle passenger acts outside the table.
    return hasattr(env, "P") and hasattr(env, "initial_state_distrib") and not getattr(env, "fickle_passenger", False)


def _tabulate(env: Any, actions: int, reward_range: tuple[float, float] | None) -> TabularEnvironment:
    start = [(float(p), state, state) for state, p in enumerate(env.initial_state_distrib) if p > 0]

    def tabulate(finishing_cost: float, declared: tuple[float, float] | None) -> TabularEnvironment:
        def step(state: int, action: int) -> list[tuple[float, int, int, float]]:
            outcomes = []
            for p, reached, reward, terminated in env.P[state][action]:
                following = start if terminated else [(1.0, int(reached), int(reached))]
                outcomes += [(p * q, s, o, reward - finishing_cost * terminated) for q, s, o in following]
            return outcomes

        return TabularEnvironment.from_function(start, step, actions, reward_range=declared)

    converted, taxed = tabulate(0.0, reward_range), tabulate(1.0, None)
    if solve(MDP.of(converted)).gain - solve(MDP.of(taxed)).gain > 1e-9:
        return converted
    warning = (
        "as a continuing task, every policy that avoids the penalties earns the same: "
        "finishing an episode is worth no more than never finishing one"
    )
    return dataclasses.replace(converted, warnings=(warning,))


class GymnasiumStream(LiveEnvironment):
    # Many Gymnasium environments pickle only their constructor's arguments and would silently start afresh.
    can_be_pickled = False

    def __init__(
        self,
        env: Any,
        env_id: str,
        kwargs: dict[str, Any],
        reward_range: tuple[float, float],
        optimal_gain: float | None,
    ) -> None:
        self.env_id, self.kwargs = env_id, kwargs
        self.reward_range, self.optimal_gain = reward_range, optimal_gain
        self.actions, self.first_action = int(env.action_space.n), int(env.action_space.start)
        space = env.observation_space
        if isinstance(space, spaces.Discrete):
            self.observations = range(int(space.start), int(space.start + space.n))
        elif isinstance(space, spaces.Box):
            self.bounds = list(zip(space.low.ravel().tolist(), space.high.ravel().tolist(), strict=True))

    def reset(self, rng: np.random.Generator) -> Any:
        self.env = gymnasium.make(self.env_id, **self.kwargs)
        return _plain(self.env.reset(seed=int(rng.integers(2**63)))[0])

    def step(self, action: int) -> tuple[float, Any]:
        observation, reward, terminated, truncated, _ = self.env.step(self.first_action + action)
        if terminated or truncated:
            observation, _ = self.env.reset()
        return float(reward), _plain(observation)


def _plain(observation: Any) -> Any:
    """A hashable form: a number, or a tuple."""
    if isinstance(observation, np.ndarray):
        return tuple(observation.ravel().tolist())
    if isinstance(observation, dict | tuple):
        return tuple(map(_plain, observation.values() if isinstance(observation, dict) else observation))
    return observation.item() if isinstance(observation, np.generic) else observation
