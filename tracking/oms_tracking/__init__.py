"""Runs in MLflow: writing them, reading them back, statistics and reports. Public are `load` and `Results`."""

from typing import TYPE_CHECKING, Any

from oms_tracking.quiet import silence_mlflow

if TYPE_CHECKING:
    from oms_tracking.results import Results, load

silence_mlflow()

__all__ = ["Results", "load"]


def __getattr__(name: str) -> Any:
    if name in __all__:  # imported late, because pandas and MLflow take seconds
        from oms_tracking import results

        return getattr(results, name)
    raise AttributeError(name)
