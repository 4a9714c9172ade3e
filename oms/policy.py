"""A policy in the environment's own words, for people to read."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from oms.errors import InputError

FORMAT = 1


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
