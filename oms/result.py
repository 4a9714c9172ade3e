"""What a run produces."""

from dataclasses import dataclass

import numpy as np

from oms.helpers.arrays import Floats, Ints
from oms.policy import Policy


@dataclass(frozen=True, eq=False)
class Result:
    """Plain data, in the environment's own units. docs/tracking.md describes every curve and column."""

    t: Ints  # the steps at which the curves were read
    curves: dict[str, Floats]
    episodes: dict[str, np.ndarray]  # columns, with a row for each run of each episode
    episodes_stride: int  # above 1 if the table was thinned to every n-th row
    endings: dict[str, int]  # how many runs ended for each reason; never thinned
    gain: float | None  # what regret is measured against
    regret_against: str  # "optimal_gain", "upper_bound" or "nothing"
    policy: Policy | None = None  # the last one played; None until the run is finished

    @property
    def final(self) -> dict[str, float]:
        """The last value of each curve."""
        return {name: float(curve[-1]) for name, curve in self.curves.items()}
