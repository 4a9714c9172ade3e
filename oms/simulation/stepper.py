"""The step-by-step driver: the engine's rules, one step at a time, for streams that have no table."""

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from oms.agents.base import Agent
from oms.errors import InputError
from oms.experience import REWARD_LEVELS, JointEvents, Statistics
from oms.models.base import ModelSequence
from oms.problem import Models
from oms.simulation import kernel
from oms.simulation.driver import Driver
from oms.simulation.kernel import RANDOMISED, STARTING_UP
from oms.simulation.tally import Follower, Tally


class Stepper(Driver):
    """Of an unbounded sequence of models only the one in use is counted, which keeps memory bounded."""

    def __init__(
        self,
        agent: Agent,
        models: Models,
        *,
        actions: int,
        reward_range: tuple[float, float],
        seed: int,
        declared: Sequence[Sequence[Hashable] | None] | None = None,
    ) -> None:
        self.reward_range = reward_range
        self.sequence = models if isinstance(models, ModelSequence) else None
        listed = [models.model(0)] if isinstance(models, ModelSequence) else models
        self.followers = [Follower(*pair) for pair in zip(listed, declared or [None] * len(listed), strict=True)]
        self.joint: Counter[tuple[int, ...]] | None = Counter() if agent.reads_joint_events else None
        self.action: int | None = None
        self.known_allowance = 0.0
        super().__init__(agent, actions, seed)

    def begin(self, observation: Any, hidden: int | None = None) -> None:
        """Show the first observation; None if there is none before the first action."""
        for follower in self.followers:
            if follower.model.oracle:
                follower.update(None, None, (observation, hidden))
            elif observation is not None:
                follower.update(None, None, observation)
            follower.locate()

    def act(self) -> int:
        while self.action is None:
            if self.phase is None:
                self.begin_phase()
                self.known_allowance = self.rules.constant
            assert self.phase is not None
            state, rules = self.followers[self.phase.model].state, self.rules
            if state >= len(rules.action):
                self.end_phase("new_state")
                continue
            action = RANDOMISED if state == STARTING_UP else int(rules.action[state])
            if action == RANDOMISED:
                action = kernel.draw_action(rules.cumulative, state, self.actions, self.choices)
            pair = state * self.actions + action
            if state != STARTING_UP and self.visits[pair] >= rules.caps[pair]:
                self.end_phase("cap")
            else:
                self.action = action
        return self.action

    def observe(self, reward: float, observation: Any, hidden: int | None = None) -> None:
        if self.action is None or self.phase is None:
            raise InputError("call act() before observe()")
        low, high = self.reward_range
        if not low <= reward <= high:
            raise InputError(f"the reward {reward:g} at step {self.t} is outside reward_range [{low:g}, {high:g}]")
        action, active, unit = self.action, self.followers[self.phase.model], (reward - low) / (high - low)
        level, before = int(unit * REWARD_LEVELS + 0.5), [follower.state for follower in self.followers]
        # Every model sees the step before any is changed, so that a refused observation loses nothing.
        memories = [
            f.model.update(f.memory, action, reward, (observation, hidden) if f.model.oracle else observation)
            for f in self.followers
        ]
        for follower, state, memory in zip(self.followers, before, memories, strict=True):
            follower.memory = memory
            if (follower is active or not self.sequence) and STARTING_UP not in (follower.locate(), state):
                key = (state * self.actions + action, follower.state, level)
                if not self.sequence:
                    follower.all.add(key, unit)
                if follower is active:
                    follower.own.add(key, unit)
        if self.joint is not None:
            self.joint[(action, level, *before, *(follower.state for follower in self.followers))] += 1
        self.action = None
        self.t += 1
        if before[self.phase.model] == STARTING_UP:
            self.start_up_reward += unit
        else:
            self._count_in_phase(before[self.phase.model] * self.actions + action, unit)

    def _count_in_phase(self, pair: int, reward: float) -> None:
        rules = self.rules
        self.visits[pair] += 1
        self.steps += 1
        self.reward += reward
        if self.reward < self.steps * rules.rate - self.known_allowance:
            self.known_allowance = kernel.allowance(rules, self.visits, self.steps)
        if self.reward < self.steps * rules.rate - self.known_allowance:
            self.end_phase("test")
        elif not rules.caps_bind_lazily and self.visits[pair] >= rules.caps[pair]:
            self.end_phase("cap")
        elif self.steps == rules.length:
            self.end_phase("length")

    @property
    def is_unbounded(self) -> bool:
        return self.sequence is not None

    @property
    def names(self) -> list[str]:
        return [follower.model.name for follower in self.followers]

    @property
    def models(self) -> int:
        return len(self.followers)

    def states(self, model: int) -> int:
        follower = self.followers[model]
        if self.sequence:
            follower.locate()
        return follower.states

    def statistics(self, model: int = 0, *, own: bool = False) -> Statistics:
        follower = self.followers[model]
        return Statistics(self.states(model), self.actions, (follower.own if own else follower.all).events())

    def forget(self, model: int) -> None:
        self.followers[model].own = Tally()
        if self.sequence:
            self.followers[model].numbers.clear()

    def joint_events(self) -> list[JointEvents]:
        if self.joint is None:
            raise InputError("an agent that calls joint_events() must set reads_joint_events = True")
        keys = np.array(list(self.joint), dtype=np.int64).reshape(-1, 2 + 2 * self.models)
        state, next_state = np.hsplit(keys[:, 2:], 2)
        counts = np.array(list(self.joint.values()), dtype=np.int64)
        return [
            JointEvents(list(range(self.models)), state, next_state, keys[:, 0], keys[:, 1] / REWARD_LEVELS, counts)
        ]

    def take_on(self, models: int) -> int:
        while self.sequence and self.models < models:
            self.followers.append(Follower(self.sequence.model(self.models), None))
        return min(models, self.models)
