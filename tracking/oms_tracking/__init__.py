"""Runs in MLflow: writing them, reading them back, statistics and reports. The public API is `load`."""

from typing import TYPE_CHECKING, Any

from oms_tracking.quiet import silence_mlflow

if TYPE_CHECKING:
    from oms_tracking.analysis.frames import Results, load

silence_mlflow()

__all__ = ["Results", "load"]


def __getattr__(name: str) -> Any:
    if name in __all__:  # imported late, because pandas and MLflow take seconds
        from oms_tracking.analysis import frames

        return getattr(frames, name)
    raise AttributeError(name)
