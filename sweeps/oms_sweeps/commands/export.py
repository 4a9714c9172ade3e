"""`oms export`"""

import argparse
import sys
from pathlib import Path

from oms import InputError
from oms_sweeps.commands._selecting import selected_study
from oms_tracking.analysis.frames import Frames, as_csv, write_table


def main(options: argparse.Namespace) -> int:
    path = options.output and Path(options.output)
    if path and path.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"--output must end in .csv or .parquet, not {path.name!r}")
    table = getattr(Frames(selected_study(options)), options.table)
    if path:
        write_table(table, path)
        print(f"{path}: {len(table):,} rows")
    else:
        sys.stdout.write(as_csv(table))
    return 0
