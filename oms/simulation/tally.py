"""One model followed along a live stream."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from oms import limits
from oms.errors import InputError
from oms.experience import Events
from oms.models.base import Model
from oms.simulation.kernel import STARTING_UP


class Tally:
    """Counts by (pair, next state, reward level), with running means so that no reward is rounded."""

    def __init__(self) -> None:
        self.entries: dict[tuple[int, int, int], list[float]] = {}

    def add(self, key: tuple[int, int, int], reward: float) -> None:
        entry = self.entries.get(key)
        if entry is None:
            self.entries[key] = [reward, reward * reward, 1]
        else:
            entry[2] += 1
            entry[0] += (reward - entry[0]) / entry[2]
            entry[1] += (reward * reward - entry[1]) / entry[2]

    def events(self) -> Events:
        keys = np.array(list(self.entries), dtype=np.int64).reshape(-1, 3)
        order = np.lexsort(keys.T[::-1])
        pair, next_state, _ = keys[order].T.copy()
        reward, square, count = np.array(list(self.entries.values()), dtype=np.float64).reshape(-1, 3)[order].T.copy()
        return Events(pair, next_state, reward, square, count.astype(np.int64))


class Follower:
    """Numbers a model's states as they are met, unless they were declared."""

    def __init__(self, model: Model, declared: Sequence[Hashable] | None) -> None:
        self.model, self.memory, self.state = model, model.initial, STARTING_UP
        self.is_declared = declared is not None
        self.numbers: dict[Hashable, int] = {state: index for index, state in enumerate(declared or ())}
        self.all, self.own = Tally(), Tally()

    @property
    def states(self) -> int:
        return max(1, len(self.numbers))

    def update(self, action: int | None, reward: float | None, observation: Any) -> None:
        self.memory = self.model.update(self.memory, action, reward, observation)

    def locate(self) -> int:
        """Set and return the number of the current state."""
        label = self.model.state(self.memory)
        try:
            self.state = self.numbers.get(label, STARTING_UP)
        except TypeError:
            raise InputError(f"model {self.model.name!r} has the unhashable state {label!r:.80}; use tuples") from None
        if self.state == STARTING_UP and label is not None and not self.is_declared:
            limits.check(f"states in model {self.model.name!r}", len(self.numbers) + 1, limits.STATES)
            self.state = self.numbers[label] = len(self.numbers)
        return self.state
