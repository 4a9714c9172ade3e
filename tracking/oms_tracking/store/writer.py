"""The one writer: turns a sweep's results into MLflow runs.

A run becomes FINISHED only after all else is written, so a half-written one is never taken for a result.
"""

import shlex
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from mlflow.entities import RunInfo

from oms_tracking.store import owner
from oms_tracking.store.bulk import Curve
from oms_tracking.store.client import STORE_ERRORS
from oms_tracking.store.escaping import markdown_code
from oms_tracking.store.labels import labels
from oms_tracking.store.records import (
    CONFIGURATION,
    DESCRIPTION,
    HOLDER,
    LONE,
    PARENT,
    SWEEP,
    Configuration,
    Job,
    RunData,
    as_text,
)
from oms_tracking.store.sweep import Attempt, Sweep

_AGAINST = {
    "optimal_gain": "Regret is measured against the exact optimal gain.",
    "upper_bound": "**Regret is measured against an upper bound**: the gain with the hidden state revealed.",
    "bracket": "**Regret is measured against an upper bound** on the optimal gain. `regret_slack` is how much of it "
    "the bracket's width could be.",
    "nothing": "No optimal gain is known, so there is no regret.",
}
_GAINS = ("optimal_gain", "gain_low", "gain_high", "random_gain", "fully_observed_gain")
_TRUTHS = (*_GAINS, "regret_bound", "bound_informative_from")


@dataclass
class _OpenRun:
    info: RunInfo
    points: int = 0
    has_truth: bool = False


class Writer:
    def __init__(self, sweep: Sweep, files: Mapping[str, bytes], config_yaml: Callable[[Job], str]) -> None:
        self.sweep, self.store, self.client = sweep, sweep.store, sweep.store.client
        self.files, self.config_yaml = files, config_yaml
        self.open_runs: dict[tuple[str, int], _OpenRun] = {}
        self.superseded: dict[tuple[str, int], list[RunInfo]] = {}
        self.parents: dict[str, str] = {}
        if not sweep.is_lone:
            self.parents = {key: run.info.run_id for key, run in sweep.configuration_runs().items()}
        # Writers on this machine list what they finish here, so that overlapping sweeps store each job once.
        self.ledger = self.store.location.state / "finished.log"
        self.ledger.touch()
        self.ledger_read = self.ledger.stat().st_size
        self.finished_elsewhere: dict[tuple[str, int], list[str]] = {}

    def missing(self, configurations: set[str] | None = None) -> list[Job]:
        """The jobs, of these configurations or all, that have no finished run."""
        entries = self.sweep.manifest.entries
        self.labels = dict(zip((c.key for c, _ in entries), labels([c for c, _ in entries]), strict=True))
        attempts = self.sweep.attempts(configurations)
        for key, runs in attempts.items():
            if stale := [attempt.info for attempt in runs if _is_stale(attempt)]:
                self.superseded[key] = stale
        done = {key: runs[0].info for key, runs in attempts.items() if runs and runs[0].info.status == "FINISHED"}
        for key, info in done.items():
            self._drop_superseded(key)
            if self.sweep.is_lone:
                self.sweep.info = info
        return [job for job in self.sweep.manifest.jobs if job.key in attempts and job.key not in done]

    def name(self, job: Job) -> str:
        return f"{self.labels[job.configuration.key]} seed={job.seed}"

    def progress(self, job: Job, data: RunData) -> None:
        """Show a run that is under way, and the points that it has added."""
        self._write(job, data, None, {})

    def finish(self, job: Job, data: RunData) -> None:
        with self.store.lock:
            if self._is_finished_elsewhere(job):
                if run := self.open_runs.pop(job.key, None):
                    self.client.delete_run(run.info.run_id)
                return
            self._write(job, data, "FINISHED", data.files)

    def fail(self, job: Job, traceback: str) -> None:
        cause = {"oms.error": traceback.strip().splitlines()[-1]}
        self._write(job, None, "FAILED", {"traceback.txt": traceback}, **cause)

    def _write(self, job: Job, data: RunData | None, status: str | None, files: dict[str, str], **tags: str) -> None:
        with self.store.lock:
            run, params, curves = self.open_runs.get(job.key), {}, []
            try:
                if run is None:
                    run, params = self._create(job), job.configuration.config | {"seed": job.seed}
                    tags |= {DESCRIPTION: self._description(run.info, "")} | (
                        {LONE: "true"} if self.sweep.is_lone else {}
                    )
                if data:
                    curves = [
                        Curve(name, values[run.points :], data.t[run.points :]) for name, values in data.curves.items()
                    ]
                    curves += _final_values(data) if status else []
                    if not run.has_truth:
                        against = _AGAINST["bracket" if "regret_slack" in data.curves else data.regret_against]
                        tags |= _truth_tags(data) | {DESCRIPTION: self._description(run.info, against)}
                    run.points, run.has_truth = max(run.points, len(data.t)), True
                if status:
                    self._prepare_to_end(job, run.info, status, files)
                self.store.log(run.info.run_id, curves, params, tags, status)
                if status:
                    del self.open_runs[job.key]
            except STORE_ERRORS:
                if abandoned := self.open_runs.pop(job.key, None):  # we cannot know how much of it arrived
                    self.superseded.setdefault(job.key, []).append(abandoned.info)
                raise

    def _create(self, job: Job) -> _OpenRun:
        sweep = self.sweep
        tags = {CONFIGURATION: job.configuration.key, "oms.seed": str(job.seed)}
        if not sweep.is_lone:
            tags |= {SWEEP: sweep.id, HOLDER: sweep.id, PARENT: self.parent(job.configuration)}
        run = _OpenRun(self.store.create_run(sweep.experiment, self.name(job), "run", tags))
        self.open_runs[job.key] = run
        self.store.put(
            run.info, {"config.yaml": self.config_yaml(job)} | (sweep.holdings(self.files) if sweep.is_lone else {})
        )
        if sweep.is_lone:
            sweep.info = run.info
        self._drop_superseded(job.key)
        return run

    def _prepare_to_end(self, job: Job, info: RunInfo, status: str, files: dict[str, str]) -> None:
        self.store.put(info, files)
        if status == "FINISHED":
            with self.ledger.open("a") as ledger:
                ledger.write(f"\n{self.sweep.experiment} {job.configuration.key} {job.seed} {info.run_id}\n")
                self.ledger_read = ledger.tell()

    def parent(self, configuration: Configuration, *, renew: bool = False) -> str:
        """The id of the run that stands for a configuration in this sweep."""
        if renew or configuration.key not in self.parents:
            sweep = self.sweep
            tags = {CONFIGURATION: configuration.key, SWEEP: sweep.id, HOLDER: sweep.id, PARENT: sweep.id}
            info = self.store.create_run(sweep.experiment, self.labels[configuration.key], "configuration", tags)
            self.parents[configuration.key] = info.run_id
        return self.parents[configuration.key]

    def _description(self, info: RunInfo, note: str) -> str:
        command = shlex.join(["oms", "rerun", info.run_id, *self.store.location.argument])
        return f"To run this again and compare:\n\n{markdown_code(command)}\n\n{note}"

    def _drop_superseded(self, key: tuple[str, int]) -> None:
        for info in self.superseded.get(key, []):
            with self.store.lock:
                self.client.delete_run(info.run_id)
        self.superseded.pop(key, None)

    def _is_finished_elsewhere(self, job: Job) -> bool:
        with self.ledger.open("rb") as ledger:
            ledger.seek(self.ledger_read)
            for fields in map(str.split, ledger.read().decode().splitlines()):
                if len(fields) == 4 and fields[0] == self.sweep.experiment and len(fields[3]) == 32:
                    self.finished_elsewhere.setdefault((fields[1], int(fields[2])), []).append(fields[3])
            self.ledger_read = ledger.tell()
        for run_id in [] if self.sweep.manifest.fresh else self.finished_elsewhere.get(job.key, []):
            info = self.client.get_run(run_id).info
            if (info.status, info.lifecycle_stage) == ("FINISHED", "active"):
                self.sweep.info = info if self.sweep.is_lone else self.sweep.info
                return True
        return False


def _is_stale(attempt: Attempt) -> bool:
    status = attempt.info.status
    return status in ("FAILED", "KILLED") or (status == "RUNNING" and owner.is_gone(attempt.owner))


def _truth_tags(data: RunData) -> dict[str, str]:
    truth = data.truth
    tags = {f"oms.version.{package}": version for package, version in data.versions.items()}
    tags["oms.regret_against"] = data.regret_against
    tags["oms.markov_models"] = as_text([model["name"] for model in truth["models"] if model["markov"]])
    return tags | ({"oms.warnings": "; ".join(truth["warnings"])} if truth["warnings"] else {})


def _final_values(data: RunData) -> list[Curve]:
    values = {"steps_per_second": data.steps_per_second}
    figures = data.truth | dict(zip(("gain_low", "gain_high"), data.truth.get("gain_bounds") or (), strict=False))
    values |= {f"truth/{name}": figures[name] for name in _TRUTHS if figures.get(name) is not None}
    return [Curve(name, [value], data.t[-1:]) for name, value in values.items()]
