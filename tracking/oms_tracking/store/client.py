"""An MLflow store, embedded or behind a server: finding runs, and their files."""

import contextlib
import os
import re
import sqlite3
import tempfile
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import starmap
from pathlib import Path
from typing import Any

from filelock import FileLock
from mlflow import MlflowClient
from mlflow.entities import Metric, Param, Run, RunInfo, RunTag
from mlflow.exceptions import MlflowException
from sqlalchemy.exc import SQLAlchemyError

from oms import InputError
from oms_tracking.store import owner
from oms_tracking.store.bulk import BulkWriter, Curve
from oms_tracking.store.escaping import mlflow_key
from oms_tracking.store.location import Location
from oms_tracking.store.records import (
    CONFIGURATION,
    FORMAT,
    FORMAT_TAG,
    KIND,
    OWNER,
    as_text,
    digest,
    flatten,
    require_readable,
)

STORE_ERRORS = (MlflowException, SQLAlchemyError, sqlite3.Error, OSError)
_QUERIES_BEFORE_SCAN = 200


def brief(error: BaseException) -> str:
    """The first line of an error, without the SQL and the connection pools that MLflow adds."""
    text = str(error)
    if "Max retries exceeded" in text or "Connection aborted" in text:
        return "the server does not answer"
    return re.sub(r"://[^/\s]*@", "://", (text.splitlines() or [type(error).__name__])[0][:200])


def write_atomically(path: Path, data: str | bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_bytes(data.encode() if isinstance(data, str) else data)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


class Store:
    def __init__(self, uri: str | None, *, create: bool = False) -> None:
        self.location = location = Location.of(uri)
        if location.database and not create and not location.database.exists():
            raise InputError(
                f"there is no store at {location.shown}; `oms run` makes one, and tracking.uri names another"
            )
        self.lock = FileLock(location.state / "write.lock")
        try:
            if (
                create
                and location.database
                and location.database.exists()
                and not os.access(location.database, os.W_OK)
            ):
                raise PermissionError("it is read-only")
            if create or (location.database and os.access(location.folder, os.W_OK)):
                location.state.mkdir(parents=True, exist_ok=True)
                with self.lock:
                    if location.database and not location.database.exists():
                        location.create_database()
                    self.client = MlflowClient(location.uri)
                    if location.database:
                        location.follow_move()
            else:
                self.client = MlflowClient(location.uri)
            self.client.search_experiments(max_results=1)
        except (*STORE_ERRORS, ImportError) as error:
            advice = "set tracking.uri to a writable folder or to a running MLflow server"
            raise InputError(f"cannot use the store {location.shown}: {brief(error)}; {advice}") from None

    def experiment(self, name: str) -> str:
        """The id of an experiment, which is created if need be."""
        with self.lock:
            found = self.client.get_experiment_by_name(name)
            if found and found.lifecycle_stage != "active":
                raise InputError(f"the experiment {name!r} was deleted; restore it, or set tracking.experiment")
            if found:
                return found.experiment_id
            folder = None if self.location.is_server else self.location.artifacts / digest(name)[:12]
            if folder:
                folder.mkdir(parents=True, exist_ok=True)
            tags = {"mlflow.experimentKind": "custom_model_development"}  # else the UI opens in its GenAI mode
            return self.client.create_experiment(name, str(folder) if folder else None, tags)

    def create_run(self, experiment: str, name: str, kind: str, tags: Mapping[str, str]) -> RunInfo:
        tags = {KIND: kind, FORMAT_TAG: str(FORMAT), OWNER: owner.this_process(), **tags}
        return self.client.create_run(experiment, tags=tags, run_name=name[:250]).info

    def get(self, run_id: str) -> Run:
        """One of our runs, by its id or a unique start of it."""
        found: list[Run] = []
        if re.fullmatch(r"[0-9a-f]{4,32}", run_id):
            found = list(self.search(f"attributes.run_id LIKE '{run_id}%' AND tags.`{KIND}` != ''", limit=2))
        if len(found) != 1:
            problem = "several runs start with" if found else "there is no run or sweep"
            raise InputError(f"{problem} {run_id!r} in {self.location.shown}; `oms status` and `oms ui` show the ids")
        return found[0]

    def search(self, condition: str, experiment: str | None = None, limit: int | None = None) -> Iterator[Run]:
        """Newest first. Only our own words and digests ever go into a condition, never a user's text."""
        experiments = [experiment] if experiment else [e.experiment_id for e in self.client.search_experiments()]
        token = None
        while experiments:
            page = self.client.search_runs(experiments, condition, max_results=limit or 500, page_token=token)
            for run in page:
                require_readable(run.data.tags.get(FORMAT_TAG), f"run {run.info.run_id}")
                yield run
            token = page.token
            if limit or not token:
                return

    def of_kind(self, kind: str, experiment: str | None = None, limit: int | None = None) -> Iterator[Run]:
        return self.search(f"tags.`{KIND}` = '{kind}'", experiment, limit)

    def runs_of(self, configurations: Iterable[str], experiment: str) -> Iterator[Run]:
        keys = set(configurations)
        if len(keys) > _QUERIES_BEFORE_SCAN:
            yield from (run for run in self.of_kind("run", experiment) if run.data.tags[CONFIGURATION] in keys)
            return
        for key in keys:
            yield from self.search(f"tags.`{KIND}` = 'run' AND tags.`{CONFIGURATION}` = '{key}'", experiment)

    def repair(self, *, including_own: bool = False) -> None:
        """Mark as KILLED the runs whose process is gone. A store that cannot be written is left as it is."""
        with contextlib.suppress(*STORE_ERRORS):
            for run in list(self.search(f"attributes.status = 'RUNNING' AND tags.`{OWNER}` != ''")):
                name = run.data.tags[OWNER]
                if owner.is_gone(name) or (including_own and name == owner.this_process()):
                    with self.lock:
                        now = self.client.get_run(run.info.run_id)  # another process may have taken it over
                        if now.info.status == "RUNNING" and now.data.tags[OWNER] == name:
                            self.client.set_terminated(run.info.run_id, "KILLED")

    def log(
        self,
        run_id: str,
        curves: Sequence[Curve],
        params: dict[str, Any],
        tags: Mapping[str, str],
        status: str | None = None,
    ) -> None:
        """With a `status`, the run ends once the rest is in."""
        curves = [curve._replace(key=mlflow_key(curve.key)) for curve in curves]
        params = {mlflow_key(key): as_text(value)[:6000] for key, value in flatten(params).items()}
        tags, now = {key: value[:7000] for key, value in tags.items()}, int(time.time() * 1000)
        if self._bulk and self._bulk.knows_the_tables:
            self._bulk.write(run_id, curves, params, tags, now, status)
            return
        points = [
            (key, value, step) for key, values, steps in curves for value, step in zip(values, steps, strict=True)
        ]
        metrics = [Metric(key, value, now, step) for key, value, step in points]
        self.client.log_batch(
            run_id, metrics, list(starmap(Param, params.items())), list(starmap(RunTag, tags.items()))
        )
        if status:
            self.client.set_terminated(run_id, status)

    @cached_property
    def _bulk(self) -> BulkWriter | None:
        return BulkWriter(self.location.database) if self.location.database else None

    def put(self, run: RunInfo, files: Mapping[str, str | bytes]) -> None:
        folder = self.folder_of(run)
        with contextlib.nullcontext(folder) if folder else tempfile.TemporaryDirectory() as target:
            for name, data in files.items():
                write_atomically(Path(target) / name, data)
            if not folder:
                self.client.log_artifacts(run.run_id, str(target))

    def read(self, run: RunInfo, name: str) -> bytes:
        folder = self.folder_of(run)
        try:
            if folder:
                return (folder / name).read_bytes()
            with tempfile.TemporaryDirectory() as target:
                return Path(self.client.download_artifacts(run.run_id, name, target)).read_bytes()
        except STORE_ERRORS as error:
            raise InputError(f"cannot read {name} of run {run.run_id} from the store: {brief(error)}") from None

    def has(self, run: RunInfo, name: str) -> bool:
        return any(file.path == name for file in self.client.list_artifacts(run.run_id))

    def folder_of(self, run: RunInfo) -> Path | None:
        """Where a run's artifacts are, if they are on this machine."""
        if self.location.is_server or not run.artifact_uri.startswith("/"):
            return None
        recorded = Path(run.artifact_uri)
        beside_database = self.location.artifacts.joinpath(*recorded.parts[-3:])  # a read-only copy is not rewritten
        return beside_database if beside_database.parents[1].is_dir() else recorded
