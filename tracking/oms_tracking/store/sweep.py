"""A sweep in the store: its manifest, its input files, and which of its jobs have runs."""

import shlex
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from mlflow.entities import Run, RunInfo

from oms import InputError
from oms_tracking.store import owner
from oms_tracking.store.client import Store
from oms_tracking.store.escaping import markdown_code
from oms_tracking.store.records import CONFIGURATION, DESCRIPTION, HOLDER, KIND, LONE, OWNER, SWEEP, SWEEP_KEY, Manifest

MANIFEST = "manifest.json"
_PREFERENCE = ("FINISHED", "RUNNING", "FAILED", "KILLED")


class Attempt(NamedTuple):
    info: RunInfo
    owner: str


@dataclass
class Sweep:
    """A run that was launched alone is a sweep of one job, and holds its own manifest."""

    store: Store
    experiment: str
    manifest: Manifest
    info: RunInfo | None = None  # None for a lone run that is yet to be written
    is_lone: bool = False

    @classmethod
    def of_run(cls, store: Store, run: Run) -> "Sweep":
        """The sweep that a sweep, a configuration or a run belongs to."""
        holder = run.data.tags.get(HOLDER)
        run = store.client.get_run(holder) if holder else run
        manifest = Manifest.from_json(store.read(run.info, MANIFEST))
        return cls(store, run.info.experiment_id, manifest, run.info, is_lone=run.data.tags[KIND] == "run")

    @classmethod
    def latest(cls, store: Store) -> "Sweep":
        for sweep in cls.all(store, limit=1) or cls.launches(store):
            return cls.of_run(store, sweep)
        raise InputError(f"there are no runs in {store.location.shown}")

    @staticmethod
    def all(store: Store, limit: int | None = None) -> list[Run]:
        """Newest first. The key is set last, so a sweep that has one is whole."""
        return list(store.search(f"tags.`{KIND}` = 'sweep' AND tags.`{SWEEP_KEY}` != ''", limit=limit))

    @classmethod
    def launches(cls, store: Store) -> list[Run]:
        """Sweeps and lone runs, newest first."""
        lone = store.search(f"tags.`{KIND}` = 'run' AND tags.`{LONE}` = 'true'")
        return sorted([*cls.all(store), *lone], key=lambda run: -run.info.start_time)

    @classmethod
    def open(cls, store: Store, experiment: str, manifest: Manifest, key: str, files: Mapping[str, bytes]) -> "Sweep":
        """The sweep with this key, or a new one."""
        with store.lock:
            for run in [] if manifest.fresh else store.search(f"tags.`{SWEEP_KEY}` = '{key}'", experiment, limit=1):
                return cls.of_run(store, run)
            info = store.create_run(experiment, manifest.name, "sweep", {})
            sweep = cls(store, experiment, manifest, info)
            store.put(info, sweep.holdings(files))
            note = f"Launched with:\n\n{markdown_code(manifest.command)}\n\nTo finish it:\n\n"
            note += markdown_code(sweep.command("resume"))
            tags = {DESCRIPTION: note, SWEEP_KEY: info.run_id if manifest.fresh else key}
            store.log(info.run_id, [], {"command": manifest.command}, tags)
            return sweep

    @property
    def id(self) -> str:
        assert self.info is not None
        return self.info.run_id

    def command(self, verb: str) -> str:
        return shlex.join(["oms", verb, self.id, *self.store.location.argument])

    def holdings(self, files: Mapping[str, bytes]) -> dict[str, str | bytes]:
        return {f"inputs/{name}": files[name] for name in self.manifest.all_files} | {MANIFEST: self.manifest.to_json()}

    def save_manifest(self) -> None:
        assert self.info is not None
        self.store.put(self.info, {MANIFEST: self.manifest.to_json()})

    def read_files(self) -> dict[str, bytes]:
        assert self.info is not None
        return {name: self.store.read(self.info, f"inputs/{name}") for name in self.manifest.all_files}

    def configuration_runs(self) -> dict[str, Run]:
        """The runs that stand for this sweep's configurations, by the configuration's key."""
        runs = self.store.search(f"tags.`{KIND}` = 'configuration' AND tags.`{SWEEP}` = '{self.id}'", self.experiment)
        return {run.data.tags[CONFIGURATION]: run for run in runs}

    def take_over(self) -> None:
        with self.store.lock:
            self.store.client.set_tag(self.id, OWNER, owner.this_process())
            self.store.client.update_run(self.id, status="RUNNING")

    def attempts(self, configurations: set[str] | None = None) -> dict[tuple[str, int], list[Attempt]]:
        """The runs of each job, the best first. Another sweep's runs count unless this one is fresh."""
        entries = [entry for entry in self.manifest.entries if configurations is None or entry[0].key in configurations]
        found: dict[tuple[str, int], list[Attempt]] = {(c.key, seed): [] for c, seeds in entries for seed in seeds}
        own = self.info and self.id
        for run in self.store.runs_of((configuration.key for configuration, _ in entries), self.experiment):
            tags = run.data.tags
            key = (tags[CONFIGURATION], int(tags["oms.seed"]))
            if key in found and (not self.manifest.fresh or own == tags.get(SWEEP, run.info.run_id)):
                found[key].append(Attempt(run.info, tags[OWNER]))
        for runs in found.values():
            runs.sort(key=lambda attempt: _PREFERENCE.index(attempt.info.status))
        return found

    def counts(self) -> Counter[str]:
        """How many jobs are FINISHED, RUNNING, FAILED or MISSING."""
        statuses = (runs[0].info.status if runs else "MISSING" for runs in self.attempts().values())
        return Counter("MISSING" if status == "KILLED" else status for status in statuses)
