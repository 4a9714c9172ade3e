"""Environments without a transition table, which run on the step-by-step driver."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from oms.environments.tabular import TabularEnvironment
from oms.helpers.settings import settings


class LiveEnvironment(ABC):
    """An endless stream. Each run works on its own deep copy, and draws from the generator given to `reset`.

    Attributes:
        actions: how many actions there are.
        reward_range: the least and the greatest reward.
        optimal_gain: regret is recorded only if this is known.
        observations: all of them, if they are few.
        bounds: (low, high) for each coordinate, if observations are vectors.
        is_discrete: True if those vectors hold whole numbers, and so can repeat.
        action_names: for policies and automata.
        warnings: shown by `oms inspect`, and kept with every run.
        can_be_pickled: False if a pickled copy would not go on exactly as the original.
    """

    actions: int
    reward_range: tuple[float, float] = (0.0, 1.0)
    optimal_gain: float | None = None
    observations: Sequence[Hashable] | None = None
    bounds: Sequence[tuple[float, float]] | None = None
    is_discrete: bool = False
    action_names: Sequence[str] = ()
    warnings: Sequence[str] = ()
    can_be_pickled: bool = True

    @abstractmethod
    def reset(self, rng: np.random.Generator) -> Any:
        """Begin the stream and return the first observation."""

    @abstractmethod
    def step(self, action: int) -> tuple[float, Any]:
        """Return the reward and the next observation."""

    def gap(self, action: int) -> float | None:
        """The optimality gap of taking `action` now, if it is known. Their sum is `pseudo_regret`."""
        return None


Environment = TabularEnvironment | LiveEnvironment


@settings
class Circle(LiveEnvironment):
    """A point x on a circle of length 1. The two actions move it by ∓0.1 plus uniform noise of up to 0.15.

    The mean reward is built backwards from the optimality equation, r = ρ* + h(x) − E h(x′) − gap(x, a), with
    h(x) = 0.15 cos 2πx. So the gain and the gaps are exact, and rewards and transitions are Lipschitz in x.
    """

    def __post_init__(self) -> None:
        self.actions = 2
        self.optimal_gain = 0.7
        self.bounds = [(0.0, 1.0)]

    def reset(self, rng: np.random.Generator) -> tuple[float]:
        self.rng = rng
        self.x = rng.random()
        return (self.x,)

    def step(self, action: int) -> tuple[float, tuple[float]]:
        centre = self.x + (0.1 if action else -0.1)
        smoothing = math.sin(math.tau * 0.15) / (math.tau * 0.15)
        bias_now, bias_next = 0.15 * math.cos(math.tau * self.x), 0.15 * smoothing * math.cos(math.tau * centre)
        mean = 0.7 + bias_now - bias_next - self.gap(action)
        reward = float(self.rng.random() < mean)
        self.x = (centre + 0.3 * (self.rng.random() - 0.5)) % 1.0
        return reward, (self.x,)

    def gap(self, action: int) -> float:
        # The best action changes at x = 0.3 and x = 0.8, which no dyadic grid hits.
        side = math.sin(math.tau * (self.x - 0.3))
        return 0.5 * max(0.0, side if action else -side)
