"""Telling the user why runs with the same settings are not reused."""

import contextlib
import json
from collections.abc import Iterator, Sequence
from itertools import islice

from oms_tracking.store.records import CHECK, CONFIGURATION, KIND, MADE_WITH, SETTINGS, Job, changes
from oms_tracking.store.sweep import Sweep

_LOOKED_AT = 20


def reasons(sweep: Sweep, missing: Sequence[Job]) -> list[str]:
    return list(dict.fromkeys(_reasons(sweep, missing)))


def _reasons(sweep: Sweep, missing: Sequence[Job]) -> Iterator[str]:
    configurations = list({job.configuration.key: job.configuration for job in missing}.values())
    for configuration in [] if sweep.manifest.fresh else configurations[:_LOOKED_AT]:
        condition = f"tags.`{KIND}` = 'run' AND tags.`{SETTINGS}` = '{configuration.settings_key}'"
        runs = sweep.store.search(f"{condition} AND attributes.status = 'FINISHED'", sweep.experiment, limit=_LOOKED_AT)
        for run in islice((run for run in runs if CHECK not in run.data.tags), 1):
            if run.data.tags.get(CONFIGURATION) != configuration.key:
                with contextlib.suppress(ValueError, KeyError):
                    yield from changes(json.loads(run.data.tags[MADE_WITH]), configuration.ingredients)
