"""What an agent asks for, and what it hears back."""

from dataclasses import dataclass
from math import nan
from typing import Literal

import numpy as np

from oms.helpers.arrays import Floats, Ints

Ending = Literal["test", "cap", "length", "new_state"]


@dataclass(kw_only=True)
class RewardTest:
    """Fails after a step if the phase's reward is below ℓ · rate − allowance, where ℓ is its length so far and

        allowance = constant + per_root_step · √ℓ + Σ (per_root_visit · √v + per_visit · v),

    summed over the visits v(s, a) of the phase. Only `constant` may be negative, so the allowance never shrinks.
    """

    rate: float
    constant: float = 0.0
    per_root_step: float = 0.0
    per_root_visit: float = 0.0
    per_visit: Floats | None = None  # (states, actions)


@dataclass(kw_only=True)
class Phase:
    """Follow `policy` in the states of `model` until the test fails, a cap is reached or `length` steps are done.

    Steps taken while the model is still starting up are random, and do not count as part of the phase. Once its
    `start_up_steps` are over, such a step ends the phase, as a state does that the policy does not cover.
    """

    model: int = 0
    policy: np.ndarray  # (states,) actions, or (states, actions) probabilities
    length: int | None = None
    caps: Ints | None = None  # (states, actions), each at least 1: the most visits in this phase
    caps_bind_lazily: bool = False  # end only when a pair at its cap is about to be played again, as UCRL2 does
    test: RewardTest | None = None

    # For the record only. Rewards are in [0, 1], as the agent sees them.
    new_episode: bool = True  # False for a further run of the same episode
    gain: float = nan
    penalty: float = nan
    span: float = nan
    gains: Floats | None = None  # of every model; NaN for those that were not considered
    penalties: Floats | None = None


@dataclass(frozen=True)
class Outcome:
    """How a phase went."""

    phase: Phase
    length: int
    reward: float  # the sum, with rewards in [0, 1]
    visits: Ints  # (states, actions)
    ending: Ending
