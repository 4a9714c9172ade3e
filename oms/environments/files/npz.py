"""The user's own arrays, dense or sparse. docs/environments.md gives the two layouts."""

import io
import zipfile
import zlib
from pathlib import Path

import numpy as np

from oms import limits
from oms.arrays import Ints, offsets, ranges
from oms.environments.tabular import SUM_TOLERANCE, Outcomes, Start, TabularEnvironment
from oms.errors import InputError
from oms.text import read_bytes

_Arrays = dict[str, np.ndarray]
_DENSE = (("transitions", "rewards"), ("observations", "start"))
_SPARSE = (("state", "action", "next_state", "probability", "reward"), ("observation", "start"))
_UNPACKED_BYTES = 2_000_000_000


def read_npz(path: Path) -> TabularEnvironment:
    data = read_bytes(path)
    try:
        arrays = _load(data)
        outcomes, states, actions = _dense(arrays) if "transitions" in arrays else _sparse(arrays)
        is_mdp = not {"observation", "observations"} & set(arrays)
        start = arrays.get("start", np.full(states, 1 / states)).astype(np.float64)
        _require_shape("start", start, (states,))
        return TabularEnvironment.from_outcomes(
            outcomes,
            Start.over(start, observed=is_mdp),
            states=range(states),
            actions=actions,
            observations=range(states if is_mdp else int(outcomes.observation.max(initial=0)) + 1),
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _load(data: bytes) -> _Arrays:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked <= _UNPACKED_BYTES:
            with np.load(io.BytesIO(data), allow_pickle=False) as loaded:
                arrays = {name: np.asarray(loaded[name]) for name in loaded.files}
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, OSError, MemoryError, RuntimeError) as error:
        raise InputError(f"not an archive of plain arrays as numpy.savez writes it ({error})") from None
    limits.check("unpacked bytes", unpacked, _UNPACKED_BYTES)
    required, optional = _DENSE if "transitions" in arrays else _SPARSE
    if not set(required) <= set(arrays) <= {*required, *optional}:
        layouts = "; or ".join(
            f"{', '.join(needs)} and optionally {', '.join(may)}" for needs, may in (_DENSE, _SPARSE)
        )
        raise InputError(f"it holds {', '.join(arrays) or 'nothing'}, but needs {layouts}")
    for name, array in arrays.items():
        if array.dtype.kind not in "biuf" or array.size == 0:
            raise InputError(f"'{name}' must hold real numbers; it holds {array.size} of type {array.dtype}")
        if not np.isfinite(array).all():
            raise InputError(f"'{name}' is NaN or infinite at {np.argwhere(~np.isfinite(array))[0].tolist()}")
    return arrays


def _require_shape(name: str, array: np.ndarray, *shapes: tuple[int, ...]) -> None:
    if array.shape not in shapes:
        raise InputError(f"'{name}' has shape {array.shape}, but needs {' or '.join(map(str, shapes))}")


def _dense(arrays: _Arrays) -> tuple[Outcomes, int, int]:
    transitions, rewards = arrays["transitions"], arrays["rewards"]
    if transitions.ndim != 3 or transitions.shape[0] != transitions.shape[2]:
        raise InputError(f"'transitions' has shape {transitions.shape}, but needs (states, actions, states)")
    states, actions, _ = transitions.shape
    _require_shape("rewards", rewards, (states, actions), transitions.shape)
    limits.check("transitions", int(np.count_nonzero(transitions)), limits.OUTCOMES)
    state, action, reached = index = np.nonzero(transitions)
    probability, reward = transitions[index].astype(np.float64), rewards[index[: rewards.ndim]].astype(np.float64)
    outcomes = Outcomes(state, action, probability, reached, reached, reward)
    if "observations" in arrays:
        outcomes = _observed(outcomes, arrays["observations"], states, actions)
    return outcomes, states, actions


def _observed(moves: Outcomes, emissions: np.ndarray, states: int, actions: int) -> Outcomes:
    """Split each move by the observation that follows it."""
    width = emissions.shape[-1] if emissions.ndim else 1
    _require_shape("observations", emissions, (states, width), (states, actions, width))
    table = np.broadcast_to(emissions.reshape(states, -1, width), (states, actions, width)).reshape(-1, width)
    for faulty in np.flatnonzero((abs(table.sum(axis=1) - 1) > SUM_TOLERANCE) | (table < 0).any(axis=1))[:1]:
        raise InputError(f"'observations' of state {faulty // actions} are not probabilities that sum to 1")
    emitting, observation = np.nonzero(table)
    sizes = np.bincount(emitting, minlength=len(table))
    row = moves.next_state * actions + moves.action
    limits.check("transitions", int(sizes[row].sum()), limits.OUTCOMES)
    entry = ranges(offsets(sizes)[row], sizes[row])
    split = moves.take(np.repeat(np.arange(len(row)), sizes[row]))
    chance = table[emitting[entry], observation[entry]]
    return split._replace(probability=split.probability * chance, observation=observation[entry])


def _sparse(arrays: _Arrays) -> tuple[Outcomes, int, int]:
    for name, array in arrays.items():
        if name != "start":
            _require_shape(name, array, (arrays["state"].size,))
    state, action, reached = (_indices(arrays, name) for name in ("state", "action", "next_state"))
    observation = _indices(arrays, "observation") if "observation" in arrays else reached
    probability, reward = (arrays[name].astype(np.float64) for name in ("probability", "reward"))
    states = int(max(state.max(), reached.max())) + 1
    return Outcomes(state, action, probability, reached, observation, reward), states, int(action.max()) + 1


def _indices(arrays: _Arrays, name: str) -> Ints:
    array = arrays[name].astype(np.float64)
    if array.min() < 0 or (array != np.floor(array)).any():
        raise InputError(f"'{name}' must hold whole numbers from 0")
    limits.check(f"values of '{name}'", int(array.max()) + 1, limits.STATES)
    return array.astype(np.int64)
