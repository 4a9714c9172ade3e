"""A table with a row for each transition, as a program or a spreadsheet saves it."""

import csv
import dataclasses
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from oms.environments.episodes import restarted, with_final_states
from oms.environments.files.numbers import Cell, read_numbers
from oms.environments.tabular import Outcomes, Start, TabularEnvironment
from oms.errors import InputError
from oms.helpers import limits
from oms.helpers.arrays import Ints

_REQUIRED = ("state", "action", "next_state", "probability", "reward")
_SPELLINGS = {
    "state": ("state", "s", "from", "fromstate", "currentstate"),
    "action": ("action", "a"),
    "next_state": ("nextstate", "s'", "next", "to", "tostate", "newstate"),
    "probability": ("probability", "prob", "p"),
    "reward": ("reward", "r"),
    "observation": ("observation", "obs", "o"),
}
_DELIMITERS = ",;\t|"
_ROWS_ABOVE_HEADER = 50
_WHOLE = re.compile(r"([-+]?[0-9]{1,18})(?:[.,]0{1,2})?")


class _Header(NamedTuple):
    delimiter: str
    line: int
    titles: list[str]
    places: dict[str, int]


def has_header(text: str) -> bool:
    return set(_REQUIRED) <= _best_header(text).places.keys()


def read_csv(text: str, tolerance: float, *, restart: bool) -> TabularEnvironment:
    text = unicodedata.normalize("NFC", text)  # an accent can be typed in two ways
    header = _best_header(text)
    if missing := [name for name in _REQUIRED if name not in header.places]:
        found = f"line {header.line} lacks {', '.join(missing)}" if len(header.places) > 1 else "none was found"
        raise InputError(f"it needs a header with {', '.join(_REQUIRED)} and optionally observation; {found}")
    cells = _cells(text, header)
    numbers = read_numbers(cells["probability"] + cells["reward"], expects_point=header.delimiter != ";")
    probability, reward = np.array(numbers).reshape(2, -1)
    for row in np.flatnonzero((probability < 0) | (probability > 1 + tolerance))[:1]:
        cell = cells["probability"][row]
        raise InputError(f"line {cell.line}: {cell.text!r:.40} is not a probability between 0 and 1")

    states, numbered = _numbered(cells["state"] + cells["next_state"])
    (state, next_state), (actions, action) = numbered.reshape(2, -1), _numbered(cells["action"])
    is_mdp = "observation" not in cells
    observations, observation = (states, next_state) if is_mdp else _numbered(cells["observation"])
    outcomes = Outcomes(state, action, probability, next_state, observation, reward)
    start = Start.over(np.full(len(states), 1 / len(states)), observed=is_mdp)
    if restart:
        outcomes = restarted(with_final_states(outcomes, len(actions)), start)
    _check_every_pair(states, actions, outcomes.state * len(actions) + outcomes.action, cells)
    env = TabularEnvironment.from_outcomes(
        outcomes,
        start,
        states=states,
        actions=len(actions),
        observations=observations,
        action_names=() if actions == list(range(len(actions))) else list(map(str, actions)),
        tolerance=tolerance,
    )
    ignored = [title for place, title in enumerate(header.titles) if title and place not in header.places.values()]
    warnings = [f"the columns {ignored!r:.120} are ignored"] if ignored else []
    warnings += _lookalikes(observations)
    return dataclasses.replace(env, warnings=tuple(warnings))


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Those that hold anything, with their line numbers."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != "\t")
    try:
        for row in reader:
            cells = [cell.strip().strip("\u200b\ufeff") for cell in row]
            if any(cells):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}; is a quotation mark left open?") from None


def _places(titles: Sequence[str]) -> dict[str, int]:
    """A column's full name wins over a short one."""
    keys = [re.sub(r"[\s_.#-]", "", title.lower()).replace("’", "'") for title in titles]
    found = {name: [keys.index(key) for key in spellings if key in keys] for name, spellings in _SPELLINGS.items()}
    return {name: places[0] for name, places in found.items() if places}


def _best_header(text: str) -> _Header:
    headers = [
        _Header(delimiter, line, titles, _places(titles))
        for delimiter in _DELIMITERS
        for line, titles in islice(_rows(text[:100_000], delimiter), _ROWS_ABOVE_HEADER)
    ]
    return max(headers, key=lambda header: len(header.places), default=_Header(",", 1, [], {}))


def _cells(text: str, header: _Header) -> dict[str, list[Cell]]:
    for name, place in header.places.items():
        if _places([*header.titles[:place], "", *header.titles[place + 1 :]]).get(name, -1) > place:
            raise InputError(f"line {header.line}: two columns could be the {name}; rename one")
    cells: dict[str, list[Cell]] = {name: [] for name in header.places}
    width = max(place for place, title in enumerate(header.titles) if title) + 1
    for line, row in _rows(text, header.delimiter):
        if line <= header.line or row == header.titles or (row[0].startswith("#") and not any(row[2:])):
            continue
        if any(row[width:]):
            hint = "; a number with a decimal comma needs quotes, or semicolons between the cells"
            raise InputError(f"line {line} has more cells than the header{hint * (header.delimiter == ',')}")
        for name, place in header.places.items():
            if place >= len(row) or not row[place]:
                raise InputError(f"line {line} has no {name}")
            cells[name].append(Cell(line, name, row[place]))
    if not cells["state"]:
        raise InputError("it has a header and no transitions")
    limits.check("transitions", len(cells["state"]), limits.OUTCOMES)
    return cells


def _numbered(cells: Sequence[Cell]) -> tuple[list[Any], Ints]:
    """The distinct values, sorted so that the order of the rows changes nothing, and each cell's place among them."""
    matches = {cell.text: _WHOLE.fullmatch(cell.text) for cell in cells}
    whole = {text: int(match[1]) for text, match in matches.items() if match}
    spellings = {re.sub("[.,].*", "", text) for text in whole}
    is_numeric = len(whole) == len(matches) and len(spellings) == len(set(whole.values()))  # 01 and 1 are two names
    values: dict[str, Any] = whole if is_numeric else {text: text for text in matches}
    place = {value: index for index, value in enumerate(sorted(set(values.values())))}
    return list(place), np.array([place[values[cell.text]] for cell in cells])


def _check_every_pair(states: list[Any], actions: list[Any], pairs: Ints, cells: dict[str, list[Cell]]) -> None:
    limits.check("state-action pairs", len(states) * len(actions), limits.OUTCOMES)
    for pair in np.flatnonzero(np.bincount(pairs, minlength=len(states) * len(actions)) == 0)[:1]:
        state, action = states[pair // len(actions)], actions[pair % len(actions)]
        advice = "every state needs every action: let a barred one stay put; for a final state set env.restart=true"
        slips = _lookalikes(states) + _lookalikes(actions)
        slips += _lone_name(cells["state"] + cells["next_state"]) + _lone_name(cells["action"])
        raise InputError(
            f"there is no row for state {state!r} and action {action!r}; {'; '.join([*slips[:1], advice])}"
        )


def _lone_name(cells: Sequence[Cell]) -> list[str]:
    counts = Counter(cell.text for cell in cells)
    return [f"{cell.text!r:.40} stands only in line {cell.line}" for cell in cells if counts[cell.text] == 1][:1]


def _lookalikes(names: Sequence[Any]) -> list[str]:
    seen: dict[str, Any] = {}
    for name in names:
        if (other := seen.setdefault(str(name).casefold(), name)) != name:
            return [f"{other!r} and {name!r} differ only in case, and count as two"]
    return []
