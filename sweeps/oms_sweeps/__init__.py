"""Sweeps: Hydra turns overrides into jobs, Ray plays them, and one writer stores them in MLflow.

The public API is what `__all__` lists. Each function does what the `oms` command of its name does.
"""

from oms_sweeps.api.functions import rerun, resume, run, tune
from oms_sweeps.errors import SweepError

__all__ = ["SweepError", "rerun", "resume", "run", "tune"]
