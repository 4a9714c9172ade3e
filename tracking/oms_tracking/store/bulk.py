"""Writing a run's metrics, params, tags and status straight into an embedded store.

MLflow's client spends 0.1 ms on each point and commits several times a batch, which would be most of a short run's
time. This takes one transaction, and is used only if MLflow's tables have exactly the columns that we know.
"""

import sqlite3
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

_POINT = ("key", "value", "step", "timestamp", "is_nan", "run_uuid")
_ENTRY = ("key", "value", "run_uuid")
_TABLES = {"metrics": _POINT, "latest_metrics": _POINT, "params": _ENTRY, "tags": _ENTRY}


class Curve(NamedTuple):
    """Its steps rise, and come after any that the run already has under this key."""

    key: str
    values: Sequence[float]
    steps: Sequence[int]


class BulkWriter:
    def __init__(self, database: Path) -> None:
        self.connection = sqlite3.connect(database, timeout=60)
        self.knows_the_tables = all(
            {row[1] for row in self.connection.execute(f"PRAGMA table_info({table})")} == set(columns)
            for table, columns in _TABLES.items()
        )

    def write(
        self,
        run_id: str,
        curves: Sequence[Curve],
        params: Mapping[str, str],
        tags: Mapping[str, str],
        now: int,
        status: str | None,
    ) -> None:
        points = [
            [
                (key, value if value == value else 0.0, step, now, value != value)
                for value, step in zip(values, steps, strict=True)
            ]
            for key, values, steps in curves
        ]
        rows: dict[str, Sequence[tuple[object, ...]]] = {
            "metrics": [point for curve in points for point in curve],
            "latest_metrics": [curve[-1] for curve in points if curve],
            "params": list(params.items()),
            "tags": list(tags.items()),
        }
        with self.connection:
            for table, columns in _TABLES.items():
                statement = (
                    f"INSERT OR REPLACE INTO {table} ({', '.join(columns)}) VALUES ({', '.join('?' * len(columns))})"
                )
                self.connection.executemany(statement, [(*row, run_id) for row in rows[table]])
            if status:
                update = "UPDATE runs SET status = ?, end_time = ? WHERE run_uuid = ?"
                self.connection.execute(update, (status, now, run_id))
