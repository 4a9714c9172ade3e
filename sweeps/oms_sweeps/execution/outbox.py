"""Results on their way to the store, and checkpoints. Both wait on the driver's disk."""

import contextlib
import json
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path

from oms_sweeps.execution import interrupts
from oms_sweeps.jobs.worker import Progress
from oms_tracking.store.client import STORE_ERRORS, brief, write_atomically
from oms_tracking.store.records import Job, RunData
from oms_tracking.store.writer import Writer

_RETRY_SECONDS = 5.0


class StoreDownError(Exception):
    """Results could not be stored. The message says what was kept."""


class Outbox:
    def __init__(self, writer: Writer, say: Callable[[str], None]) -> None:
        self.writer, self.say = writer, say
        self.folder = writer.store.location.state
        self.waiting: list[Job] = []
        self.outage: str | None = None
        self.next_try = 0.0

    def _path(self, job: Job, kind: str) -> Path:
        return self.folder / kind / f"{job.configuration.key}-{job.seed}"

    def recover(self, jobs: Sequence[Job]) -> list[Job]:
        """Store what an earlier launch computed but could not store. Returns the jobs that are still to be played."""
        kept = {path.name for path in (self.folder / "unsent").glob("*")}
        self.waiting = [job for job in jobs if self._path(job, "unsent").name in kept]
        if self.waiting:
            self.say(f"Storing {len(self.waiting)} results that were kept on disk.")
        self.flush()
        return [job for job in jobs if self._path(job, "unsent").name not in kept]

    def discard(self, job: Job) -> None:
        for kind in ("unsent", "checkpoints"):
            self._path(job, kind).unlink(missing_ok=True)

    def checkpoint(self, job: Job) -> bytes | None:
        with contextlib.suppress(OSError):
            return self._path(job, "checkpoints").read_bytes()
        return None

    def progress(self, job: Job, update: Progress) -> None:
        if update.checkpoint:
            with contextlib.suppress(OSError):  # a full disk is reported when a result cannot be kept
                write_atomically(self._path(job, "checkpoints"), update.checkpoint)
        self._try(lambda: self.writer.progress(job, update.data))

    def fail(self, job: Job, traceback: str) -> None:
        self._try(lambda: self.writer.fail(job, traceback))

    def finish(self, job: Job, data: RunData) -> None:
        if self._try(lambda: self.writer.finish(job, data)):
            self.discard(job)
            self.flush()
            return
        try:
            write_atomically(self._path(job, "unsent"), json.dumps(asdict(data)))
        except OSError as error:
            raise StoreDownError(
                f"neither the store ({self.outage}) nor {self.folder} ({error.strerror}) can take results. "
                "Those stored so far are safe. Free some disk space"
            ) from None
        self.waiting.append(job)

    def flush(self) -> None:
        while self.waiting and self._try(lambda: self._send(self.waiting[-1])):
            self.discard(self.waiting.pop())
            interrupts.check()

    def close(self) -> None:
        self.next_try = 0.0
        self.flush()
        if self.waiting:
            raise StoreDownError(
                f"the store {self.writer.store.location.shown} cannot be written ({self.outage}). "
                f"{len(self.waiting)} finished results are kept in {self.folder}. Bring the store back"
            )

    def _send(self, job: Job) -> None:
        with contextlib.suppress(FileNotFoundError):  # another sweep has sent it
            self.writer.finish(job, RunData(**json.loads(self._path(job, "unsent").read_bytes())))

    def _try(self, write: Callable[[], None]) -> bool:
        if time.monotonic() < self.next_try:
            return False
        try:
            with interrupts.held():
                write()
        except STORE_ERRORS as error:
            if not self.outage:
                self.say(f"warning: the store cannot be written ({brief(error)}); keeping results on disk until it can")
            self.outage, self.next_try = brief(error), time.monotonic() + _RETRY_SECONDS
            return False
        if self.outage:
            self.say("The store is back.")
        self.outage = None
        return True
