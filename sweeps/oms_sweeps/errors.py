"""The error of a sweep that began."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from oms_tracking import Results


class SweepError(RuntimeError):
    """Some runs have no result, a rerun differs from its original, or the store failed. The message says how to go on.

    Attributes:
        results: the sweep with the runs that did finish; None if it could not be read.
    """

    results: "Results | None" = None
