"""`oms status`"""

import argparse
from datetime import datetime

from oms_sweeps.api.words import Words
from oms_tracking.report.text_table import Table
from oms_tracking.store.sweep import Sweep

_STATES = {"FINISHED": "finished", "RUNNING": "running", "FAILED": "failed", "KILLED": "stopped"}


def main(options: argparse.Namespace) -> int:
    store = Words.of(options.words, most_ids=0).store()
    rows = []
    for run in Sweep.launches(store):
        sweep, started = Sweep.of_run(store, run), datetime.fromtimestamp(run.info.start_time / 1000)
        counts = sweep.counts()
        numbers = [counts.total(), *(counts[status] for status in ("FINISHED", "RUNNING", "FAILED", "MISSING"))]
        facts = [sweep.id, f"{started:%Y-%m-%d %H:%M}", sweep.manifest.name, _STATES[run.info.status]]
        rows.append([*facts, *map(str, numbers)])
    header = ["id", "started", "name", "state", "jobs", "finished", "running", "failed", "missing"]
    print(Table("", header, rows, text_columns=4).plain() if rows else f"There are no runs in {store.location.shown}.")
    return 0
