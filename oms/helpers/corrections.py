"""The faults of numerics 1 that have been mended, and a record of which of them a run would have met."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal

Correction = Literal["start_up", "reach", "planning", "ground_truth", "reward_range", "gymnasium", "drawn", "shared"]

EXPLANATIONS: dict[Correction, str] = {
    "start_up": "a model that stays in start-up no longer holds a phase open",
    "reach": "agents give up on states that are out of reach",
    "planning": "extended value iteration takes long strides where its sweeps stall",
    "ground_truth": "the gain, the gaps or a Markov verdict needed more precision",
    "reward_range": "rewards that cannot occur no longer widen the reward range",
    "gymnasium": "the Gymnasium environment's table or observations were misread",
    "drawn": "an environment or a model that is random when built is drawn from a fixed seed",
    "shared": "runs no longer share what a model changes in place",
}

_record: ContextVar[set[Correction] | None] = ContextVar("corrections", default=None)


def note(correction: Correction) -> None:
    """Say that what is being computed would have come out otherwise under numerics 1."""
    record = _record.get()
    if record is not None:
        record.add(correction)


@contextmanager
def recording(record: set[Correction]) -> Iterator[None]:
    token = _record.set(record)
    try:
        yield
    finally:
        _record.reset(token)
