"""Naming what was asked for."""

import shlex
from collections.abc import Sequence

from oms_sweeps.config.expansion import Request
from oms_sweeps.execution.outcome import Outcome
from oms_sweeps.jobs.freezing import Entries
from oms_tracking.redaction import redact
from oms_tracking.store.labels import labels, settings_of, varying_keys
from oms_tracking.store.records import Manifest


def manifest_of(request: Request, entries: Entries, command: str) -> Manifest:
    configurations = [configuration for configuration, _ in entries]
    keys = [key.removesuffix(".name") for key in varying_keys(list(map(settings_of, configurations)))]
    name = request.settings.sweep.name or (f"sweep of {', '.join(keys[:4])}" if keys else labels(configurations)[0])
    return Manifest(name, command, entries, request.settings.stored(), request.settings.sweep.fresh)


def dry_run(entries: Entries) -> Outcome:
    jobs = sum(len(seeds) for _, seeds in entries)
    return Outcome(
        notes=[f"{jobs} jobs in {len(entries)} configurations, all valid. Nothing was run."], planned=entries
    )


def command_line(command: str, arguments: Sequence[str]) -> str:
    """As it was typed, without the store's address, any password, or a trust that was given for once."""
    words = (word for word in arguments if not word.lstrip("+").startswith("tracking.uri=") and word != "--trust")
    return shlex.join(["oms", command, *map(redact, words)])
