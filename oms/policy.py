"""A policy in the environment's own words, for people to read."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from oms.environments.live import Environment
from oms.environments.tabular import NO_OBSERVATION
from oms.errors import InputError
from oms.helpers.arrays import Floats, Ints, group
from oms.models.base import Model, StartingUp
from oms.models.labels import action_names, value_text

FORMAT = 1


class Steps(NamedTuple):
    """Kinds of step in a model's states."""

    state: Ints
    action: Ints
    next_state: Ints
    observation: Ints  # an index, or NO_OBSERVATION where it is not known
    reward: Floats


@dataclass(frozen=True, repr=False)
class Policy:
    """What is played in the states of one model. `print` it for a table."""

    model: str
    actions: list[str]
    states: list[str]
    probabilities: list[list[float]]  # for each state, of each action
    visits: list[list[int]] | None  # for each state and action, over the whole run; None if it was never played
    moves: list[tuple[int, int, str]]  # a state, a state that the policy leads to, and on which observations
    omitted: int = 0  # rarely visited states that are left out

    def choice(self, state: int) -> str:
        """The action, or those among which it draws."""
        played = sorted((-p, action) for action, p in enumerate(self.probabilities[state]) if p > 0)
        if len(played) == 1:
            return self.actions[played[0][1]]
        if len(played) == len(self.actions) and played[0][0] == played[-1][0]:
            return "at random"
        return ", ".join(f"{self.actions[action]} {-100 * p:.3g}%" for p, action in played[:5]) + ", …" * (
            len(played) > 5
        )

    def __str__(self) -> str:
        onward = defaultdict(list)
        for state, target, symbols in self.moves:
            onward[state].append(f"{symbols} → {target}" if symbols else f"→ {target}")
        columns = {
            "": [str(state) for state in range(len(self.states))],
            f"state of {self.model}": self.states,
            "action": [self.choice(state) for state in range(len(self.states))],
        }
        columns |= {"visits": [f"{sum(row):,}" for row in self.visits]} if self.visits is not None else {}
        columns |= {"then": ["; ".join(onward[state]) for state in range(len(self.states))]} if self.moves else {}
        cells = [[" ".join(cell.split()) for cell in (title, *column)] for title, column in columns.items()]
        widths = [max(map(len, column)) for column in cells]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in zip(*cells, strict=True)]
        return "\n".join(lines + [f"… and {self.omitted:,} rarely visited states"] * bool(self.omitted))

    def __repr__(self) -> str:
        return f"<Policy on {len(self.states) + self.omitted:,} states of {self.model}>"

    def as_data(self) -> dict[str, Any]:
        return {"format": FORMAT, **vars(self), "moves": list(map(list, self.moves))}

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> "Policy":
        if data.get("format") != FORMAT:
            raise InputError(f"a policy has format {data.get('format')}, and this release reads {FORMAT}; upgrade OMS")
        fields: dict[str, Any] = {name: value for name, value in data.items() if name != "format"}
        fields["moves"] = list(map(tuple, fields["moves"]))
        return cls(**fields)


def policy_of(
    env: Environment,
    model: Model,
    labels: dict[int, Hashable],
    policy: np.ndarray,
    steps: Steps | None,
    visits: Ints | None = None,
    omitted: int = 0,
) -> Policy:
    """On the states that have `labels`, in that order. `policy` holds actions or probabilities, as a phase's does."""
    shown = list(labels)
    probabilities = policy[shown] if policy.ndim == 2 else (policy[shown, None] == np.arange(env.actions)) * 1.0
    texts = ["starting up" if isinstance(s, StartingUp) else model.state_text(s, env) for s in labels.values()]
    moves = [] if steps is None else _moves(env, shown, probabilities, steps)
    counts = None if visits is None else visits[shown].tolist()
    return Policy(model.name, action_names(env), texts, probabilities.tolist(), counts, moves, omitted)


def _moves(env: Environment, shown: Sequence[int], probabilities: Floats, steps: Steps) -> list[tuple[int, int, str]]:
    """A reward or an action is named only where the observation does not settle the next state."""
    row = {state: index for index, state in enumerate(shown)}
    kept = np.isin(steps.state, shown) & np.isin(steps.next_state, shown)
    columns = [column[kept] for column in steps]
    distinct = group(*columns)[0]
    played = [
        (row[state], action, row[target], observation, reward)
        for state, action, target, observation, reward in zip(*(c[distinct].tolist() for c in columns), strict=True)
        if probabilities[row[state], action] > 0
    ]
    targets: dict[tuple[Any, ...], set[int]] = defaultdict(set)
    for state, _, target, observation, reward in played:
        for key in ((state,), (state, observation), (state, observation, reward)):
            targets[key].add(target)
    symbols: dict[tuple[int, int], dict[str, None]] = defaultdict(dict)
    for state, action, target, observation, reward in played:
        text = ""
        if observation != NO_OBSERVATION and env.observations is not None and len(targets[state,]) > 1:
            text = value_text(env.observations[observation])
            if len(targets[state, observation, reward]) > 1:
                text = f"{text} after {action_names(env)[action]}"
            elif len(targets[state, observation]) > 1:
                text = f"{text} with reward {reward:g}"
        symbols[state, target][text] = None
    return [(state, target, " or ".join(texts)) for (state, target), texts in sorted(symbols.items())]
