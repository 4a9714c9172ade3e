"""The sweeps and lone runs that a command means when it is given no id."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cached_property

from mlflow.entities import Run, ViewType

from oms import InputError
from oms_tracking.redaction import warn
from oms_tracking.store import provenance
from oms_tracking.store.client import Store
from oms_tracking.store.records import (
    CHECK,
    CONFIGURATION,
    FOLDER,
    KIND,
    LEASE_UNTIL,
    LONE,
    RERUN_OF,
    SEED,
    SWEEP_KEY,
    USER,
)
from oms_tracking.store.sweep import Sweep


class Launches:
    """The user's own, unless `everyone`; of one experiment if that is named here or in MLFLOW_EXPERIMENT_NAME."""

    def __init__(self, store: Store, experiment: str | None = None, *, everyone: bool = False) -> None:
        self.store, self.everyone = store, everyone
        self.experiment = experiment or os.environ.get("MLFLOW_EXPERIMENT_NAME")
        self._is_from_environment = not experiment

    @cached_property
    def _all(self) -> list[Run]:
        """Newest first. A sweep's key is set last, so a sweep that has one is whole."""
        experiment = None
        if self.experiment:
            if self._is_from_environment:
                warn(f"looking only in the experiment {self.experiment!r}, which MLFLOW_EXPERIMENT_NAME names")
            found = self.store.client.get_experiment_by_name(self.experiment)
            if found is None or found.lifecycle_stage != "active":
                raise InputError(f"there is no experiment {self.experiment!r} in {self.store.location.shown}")
            experiment = found.experiment_id
        sweeps = self.store.search(f"tags.`{KIND}` = 'sweep' AND tags.`{SWEEP_KEY}` != ''", experiment)
        lone = self.store.search(f"tags.`{LONE}` = 'true'", experiment)
        return sorted([*sweeps, *lone], key=lambda run: -run.info.start_time)

    @cached_property
    def own(self) -> list[Run]:
        """The first release recorded no user. And a store in a folder, with nothing of ours, was handed to us."""
        own = [run for run in self._all if self.everyone or run.data.tags.get(USER) in (None, provenance.user())]
        return own or (self._all if self.store.location.database else [])

    @property
    def nearest(self) -> list[Run]:
        """A server holds all of a user's projects, so those launched from this folder are meant if there are any."""
        here = [run for run in self.own if run.data.tags.get(FOLDER) == provenance.folder()]
        return here if here and not self.store.location.database and not self.everyone else self.own

    @property
    def left_out(self) -> str:
        others = len(self._all) - len(self.own)
        return f"Other users have {others} more; --all includes them." if others else ""

    def opened(self, runs: Iterable[Run]) -> Iterator[tuple[Run, Sweep]]:
        """One that cannot be read does not keep the others from being."""
        for run in runs:
            try:
                yield run, Sweep.of_run(self.store, run)
            except InputError as error:
                warn(f"skipped {run.info.run_id}: {error}")

    def counted(self, runs: Iterable[Run]) -> Iterator[Sweep]:
        """Without the reruns that only check another run."""
        for run, sweep in self.opened(runs):
            if CHECK not in run.data.tags and not (
                RERUN_OF in run.data.tags and sweep.manifest.fresh and sweep.is_lone
            ):
                yield sweep

    def latest(self) -> Sweep:
        """The latest sweep, or else the latest lone run."""
        for sweep in self.counted(sorted(self.nearest, key=lambda run: run.data.tags[KIND] != "sweep")):
            return sweep
        raise InputError(f"there are no runs{' of yours' * bool(self.left_out)} in {self.store.location.shown}")

    def counts(self, run: Run, sweep: Sweep) -> Counter[str]:
        """As `Sweep.counts`, without listing the runs of a finished sweep of which none can have been deleted."""
        jobs = sweep.manifest.jobs
        if run.info.status == "FINISHED" and not any((job.key[0], str(job.seed)) in self._deleted for job in jobs):
            return Counter(FINISHED=len(jobs))
        return sweep.counts()

    def unfinished(self) -> Iterator[Run]:
        """The first release held no lease, so its running sweeps may be alive on their own machines."""
        candidates = (run for run in self.nearest if run.info.status != "RUNNING" or LEASE_UNTIL in run.data.tags)
        for run, sweep in self.opened(candidates):
            if run.info.status != "FINISHED" or self.counts(run, sweep)["FINISHED"] < len(sweep.manifest.jobs):
                yield run

    @cached_property
    def _deleted(self) -> set[tuple[str | None, str | None]]:
        condition = f"tags.`{KIND}` = 'run' AND attributes.status = 'FINISHED'"
        runs = self.store.search(condition, view=ViewType.DELETED_ONLY)
        return {(run.data.tags.get(CONFIGURATION), run.data.tags.get(SEED)) for run in runs}
