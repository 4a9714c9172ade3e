"""Extended value iteration: the best policy in the best of a set of plausible MDPs."""

from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np

from oms.arrays import Floats, Ints
from oms.errors import InputError, PlanningError
from oms.experience import Statistics
from oms.planning import evi_kernel

_ENTRIES_PER_CALL = 20_000_000  # so that signals are seen
_MAX_ENTRIES = 4_000_000_000  # a minute or two of work


@dataclass(eq=False, slots=True)
class PlausibleSet:
    """Plausible MDPs around the empirical one. Build it with `l1`, `kl` or `box`; rewards are capped at 1."""

    statistics: Statistics
    kind: int
    reward: Floats
    lower: Floats
    upper: Floats
    width: Floats
    support_scale: float = 0.0

    @classmethod
    def l1(cls, statistics: Statistics, *, reward_radius: Floats, radius: Floats) -> "PlausibleSet":
        """‖p − p̂‖₁ ≤ radius, for each (state, action)."""
        p = statistics.frequencies
        return cls._around(statistics, evi_kernel.L1, reward_radius, p, p, radius)

    @classmethod
    def kl(cls, statistics: Statistics, *, reward_radius: Floats, radius: Floats) -> "PlausibleSet":
        """KL(p̂ ‖ p) ≤ radius, for each (state, action)."""
        p = statistics.frequencies
        return cls._around(statistics, evi_kernel.KL, reward_radius, p, p, np.maximum(radius, 1e-300))

    @classmethod
    def box(
        cls,
        statistics: Statistics,
        *,
        reward_radius: Floats,
        lower: Floats,
        upper: Floats,
        unseen_upper: Floats,
        support_scale: float | None = None,
    ) -> "PlausibleSet":
        """lower ≤ p ≤ upper for each of `statistics.successors`, and p ≤ unseen_upper for a pair's other states.

        With `support_scale`, the support is chosen as in UCRL3, with κ = support_scale · sp(u) · successors.
        """
        if not np.shape(lower) == np.shape(upper) == statistics.frequencies.shape:
            raise InputError("lower and upper need one entry for each of statistics.successors")
        kind = evi_kernel.BOX if support_scale is None else evi_kernel.SUPPORT_BOX
        ends = np.maximum(lower, 0.0), np.minimum(upper, 1.0), np.minimum(unseen_upper, 1.0)
        return cls._around(statistics, kind, reward_radius, *ends, float(support_scale or 0.0))

    @classmethod
    def _around(
        cls,
        statistics: Statistics,
        kind: int,
        reward_radius: Floats,
        lower: Floats,
        upper: Floats,
        width: Floats,
        support_scale: float = 0.0,
    ) -> "PlausibleSet":
        width = np.asarray(width, np.float64)
        if width.shape != statistics.n.shape:
            width = np.broadcast_to(width, statistics.n.shape).copy()
        reward = np.minimum(1.0, statistics.mean_reward + reward_radius)
        return cls(statistics, kind, reward, lower, upper, width.ravel(), support_scale)

    def best_expectations(self, values: Floats) -> Floats:
        """The largest plausible mean of `values` at the next state, for each (state, action)."""
        states, floor, out = self.statistics.states, values.min(), np.empty(self.reward.size)
        kind, row_start, successors, lower, upper, width, support_scale = self.transitions()
        # The kernel sorts the rows in place, and a ball's `lower` and `upper` are one array.
        arguments = kind, row_start, successors.copy(), lower.copy(), upper.copy(), width, support_scale
        scratch = np.arange(states), np.zeros(states, dtype=bool), np.zeros(len(out), dtype=np.int64)
        evi_kernel.best_expectations(*arguments, values - floor, *scratch, out)
        return out.reshape(self.reward.shape) + floor

    def transitions(self) -> tuple[int, Ints, Ints, Floats, Floats, Floats, float]:
        rows = self.statistics.row_start, self.statistics.successors
        return self.kind, *rows, self.lower, self.upper, self.width, self.support_scale


class Plan(NamedTuple):
    policy: np.ndarray
    gain: float  # min (Lu − u): the optimistic gain is at most `precision` above it
    span: float  # of the bias u
    bias: Floats
    values: Floats  # Lu, before any truncation


def extended_value_iteration(plausible: PlausibleSet, precision: float, *, span_cap: float = inf) -> Plan:
    """Iterate from u = 0, which keeps sp(u) within the diameter of any plausible MDP.

    With `span_cap`, values are truncated to that span in each sweep, as in SCAL's ScOpt.
    """
    statistics = plausible.statistics
    entries, u = plausible.reward.size + len(statistics.successors) + 10, np.zeros(statistics.states)
    sweeps = _ENTRIES_PER_CALL // entries + 1
    for _ in range(_MAX_ENTRIES // _ENTRIES_PER_CALL):
        converged, least, greatest, span, policy, values = evi_kernel.iterate(
            *plausible.transitions(), plausible.reward, statistics.visits, float(precision), float(span_cap), u, sweeps
        )
        if converged:
            return Plan(policy, least, span, u, values)
        if not np.isfinite(u).all():
            raise PlanningError("extended value iteration met a radius or a reward that is not a number")
    raise PlanningError(
        f"extended value iteration did not reach precision {precision:.3g} (it is at {greatest - least:.3g}): "
        "the plausible MDPs hardly communicate, which a larger radius cures"
    )
