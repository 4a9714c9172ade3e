"""Writing curves as MLflow metrics."""

import sqlite3
import time
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from mlflow.entities import Metric

_COLUMNS = {"key", "value", "timestamp", "run_uuid", "step", "is_nan"}


class Curve(NamedTuple):
    key: str
    values: Sequence[float]
    steps: Sequence[int]


def pending_metrics(curves: Sequence[Curve], run_id: str, database: Path | None) -> list[Metric]:
    """The points that are left for MLflow's client to log.

    The client spends 0.1 ms on each point, which would be most of a short run's time. So in an embedded store all
    but the last point of a curve go straight into MLflow's table, provided that it has the columns that we know.
    The last goes through the client, which keeps the table of latest values.
    """
    now, first_left = int(time.time() * 1000), 0
    if database and any(len(curve.values) > 1 for curve in curves):
        with closing(sqlite3.connect(database, timeout=60)) as connection, connection:
            if {row[1] for row in connection.execute("PRAGMA table_info(metrics)")} == _COLUMNS:
                first_left = -1
                connection.executemany(
                    "INSERT INTO metrics (key, value, step, timestamp, run_uuid, is_nan) VALUES (?, ?, ?, ?, ?, ?)",
                    [
                        (key, value if value == value else 0.0, step, now, run_id, value != value)
                        for key, values, steps in curves
                        for value, step in zip(values[:-1], steps[:-1], strict=True)
                    ],
                )
    return [
        Metric(key, value, now, step)
        for key, values, steps in curves
        for value, step in zip(values[first_left:], steps[first_left:], strict=True)
    ]
