"""`oms report`"""

import argparse
from pathlib import Path

from oms_sweeps.commands._selecting import selected_study
from oms_tracking.report import page
from oms_tracking.store.files import write_atomically


def main(options: argparse.Namespace) -> int:
    study, folder = selected_study(options), Path(options.output)
    folder.mkdir(parents=True, exist_ok=True)
    files = page.build(study, options.metric)
    for stale in page.figures_of(folder):  # else an earlier report's figures could be taken for this one's
        stale.unlink(missing_ok=True)
    for name, data in files.items():
        write_atomically(folder / name, data)
    print(folder / "report.html")
    return 0
