"""`oms status`"""

import argparse
from datetime import datetime

from oms import InputError
from oms_sweeps.api.words import Words
from oms_tracking.redaction import warn
from oms_tracking.report.text_table import Table
from oms_tracking.store.records import USER

_STATES = {"FINISHED": "finished", "RUNNING": "running", "FAILED": "failed"}


def main(options: argparse.Namespace) -> int:
    words, rows = Words.of(options.words, most_ids=0), []
    launches = words.launches()
    for run, sweep in launches.opened(launches.own):
        try:
            counts = launches.counts(run, sweep)
        except InputError as error:
            warn(f"skipped {sweep.id}: {error}")
            continue
        numbers = [counts.total(), *(counts[status] for status in ("FINISHED", "RUNNING", "FAILED", "MISSING"))]
        state = _STATES.get(run.info.status, "stopped")
        state = "incomplete" if state == "finished" and counts["FINISHED"] < counts.total() else state
        started, user = (
            datetime.fromtimestamp(run.info.start_time / 1000),
            [run.data.tags.get(USER, "")] * words.everyone,
        )
        name = sweep.manifest.name if sweep.is_lone else run.info.run_name
        rows.append([sweep.id, f"{started:%Y-%m-%d %H:%M}", *user, name, state, *map(str, numbers)])
    facts = ["id", "started", *["user"] * words.everyone, "name", "state"]
    table = Table("", [*facts, "jobs", "finished", "running", "failed", "missing"], rows, text_columns=len(facts))
    print(
        table.plain()
        if rows
        else f"There are no runs{' of yours' * bool(launches.left_out)} in {launches.store.location.shown}."
    )
    if launches.left_out:
        print(launches.left_out)
    return 0
