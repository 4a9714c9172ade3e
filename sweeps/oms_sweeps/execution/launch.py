"""A sweep from opening to summary."""

import contextlib
import shlex
from collections.abc import Iterator, Mapping
from functools import lru_cache

from filelock import FileLock, Timeout

from oms import InputError
from oms.hosting import NUMERICS
from oms_sweeps.config.schema import Settings, config_yaml
from oms_sweeps.errors import SweepError
from oms_sweeps.execution import interrupts
from oms_sweeps.execution.executor import Executor
from oms_sweeps.execution.outbox import Outbox, StoreDownError
from oms_sweeps.execution.outcome import Outcome
from oms_sweeps.execution.pools import InProcess, Pool, RayPool
from oms_sweeps.execution.progress import say
from oms_tracking.analysis.means import write_means
from oms_tracking.analysis.study import Study
from oms_tracking.store.client import STORE_ERRORS, Store, brief
from oms_tracking.store.records import Job, Manifest, digest
from oms_tracking.store.sweep import Sweep
from oms_tracking.store.writer import Writer


class Launch:
    """One operation's use of a store and a pool."""

    def __init__(self, settings: Settings, *, on_ray: bool, store: Store | None = None) -> None:
        self.settings = settings
        self.pool: Pool = RayPool(settings.ray) if on_ray or settings.ray.address else InProcess()
        self.store = store or Store(settings.tracking.uri, create=True)
        self.store.repair()

    def open(self, manifest: Manifest, files: Mapping[str, bytes], *, is_lone: bool = False) -> Sweep:
        """The same jobs, asked for again, open the same sweep."""
        experiment = self.store.experiment(self.settings.tracking.experiment)
        if is_lone:
            return Sweep(self.store, experiment, manifest, is_lone=True)
        jobs = sorted((configuration.key, sorted(seeds)) for configuration, seeds in manifest.entries)
        key = digest([jobs, manifest.tuning, self.settings.sweep.name])
        with interrupts.held():
            return Sweep.open(self.store, experiment, manifest, key, files)

    def run(self, sweep: Sweep, files: Mapping[str, bytes], *, from_scratch: bool = False) -> Outcome:
        """Play the jobs that are missing, and sum up."""
        with self.attending(sweep, files) as executor:
            for job in sweep.manifest.jobs if from_scratch else []:
                executor.outbox.discard(job)
            jobs, missing = len(sweep.manifest.jobs), executor.outbox.writer.missing()
            if len(missing) < jobs:
                say(f"{jobs - len(missing)} of {jobs} runs are in the store already; sweep.fresh=true runs them again.")
            executor.execute(missing)
            self.pool.close()
            return self.conclude(sweep, executor, has_changed=bool(missing))

    @contextlib.contextmanager
    def attending(self, sweep: Sweep, files: Mapping[str, bytes]) -> Iterator[Executor]:
        """Hold the sweep; and if it stops short, tidy up and say how to go on."""
        for configuration, _ in sweep.manifest.entries:
            if configuration.numerics > NUMERICS:
                raise InputError(f"this sweep has numerics {configuration.numerics}, not {NUMERICS}; upgrade OMS")
        yaml_of = lru_cache(maxsize=64)(config_yaml)

        def job_yaml(job: Job) -> str:
            return f"{yaml_of(job.configuration, self.settings.tracking.experiment)}seed: {job.seed}\n"

        with self._exclusive(sweep):
            try:
                if not sweep.is_lone:
                    sweep.take_over()
                    say(f"Sweep {sweep.id} ({sweep.manifest.name}) in {self.store.location.shown}")
                yield Executor(self.pool, Outbox(Writer(sweep, files, job_yaml), say), self.settings)
            except (KeyboardInterrupt, StoreDownError, *STORE_ERRORS, InputError) as error:
                self.pool.close()
                with interrupts.held():
                    self.store.repair(including_own=True)
                how = f"run:\n  {sweep.command('resume')}" if sweep.info else "run the same command again."
                if isinstance(error, KeyboardInterrupt):
                    say(f"Stopped. To go on, {how}")
                    raise
                if isinstance(error, InputError):
                    raise
                cause = error if isinstance(error, StoreDownError) else f"the store failed ({brief(error)}). Mend that"
                raise SweepError(f"{cause}, then {how}") from None
            except BaseException:
                self.pool.close()
                raise

    @contextlib.contextmanager
    def _exclusive(self, sweep: Sweep) -> Iterator[None]:
        name = digest([sweep.experiment, sweep.manifest.jobs[0].key]) if sweep.is_lone else sweep.id
        lock = FileLock(self.store.location.state / "locks" / name)
        try:
            lock.acquire(blocking=False)
        except Timeout:
            say("Another process is running these same jobs; waiting for it.")
            lock.acquire()
        try:
            yield
        finally:
            lock.release()

    def conclude(self, sweep: Sweep, executor: Executor, *, has_changed: bool) -> Outcome:
        study = Study.of_sweep(sweep)
        outcome, lost = Outcome(study), sum(len(group.failed) + len(group.missing) for group in study.groups)
        for group in study.groups:
            if group.outdated:
                say(f"warning: {group.label}: {group.outdated}.")
        if not sweep.is_lone:
            write_means(executor.outbox.writer, study)
            if self.settings.tracking.report:
                outcome.notes.append(f"Report: {self._report(sweep, study, has_changed=has_changed)}")
            self.store.client.set_terminated(sweep.id, "FAILED" if lost else "FINISHED")
        if lost or executor.outbox.writer.superseded:
            self.store.repair(including_own=True)
        if sweep.is_lone and sweep.info:
            outcome.notes.append(f"Run {sweep.id}")
        if lost:
            again = sweep.command("resume") if sweep.info else sweep.manifest.command
            outcome.failures.append(
                f"{lost} of {len(sweep.manifest.jobs)} runs have no result. To try them again:\n  {again}"
            )
        outcome.notes.append(f"Browse: {shlex.join(['oms', 'ui', *self.store.location.argument])}")
        return outcome

    def _report(self, sweep: Sweep, study: Study, *, has_changed: bool) -> str:
        """Returns where it is, or the command that gives it."""
        assert sweep.info is not None
        if has_changed or sweep.info.status != "FINISHED" or not self.store.has(sweep.info, "report.html"):
            from oms_tracking.report import page  # Matplotlib takes a second to import

            self.store.put(sweep.info, page.build(study))
        folder = self.store.folder_of(sweep.info)
        return str(folder / "report.html") if folder else sweep.command("report")
