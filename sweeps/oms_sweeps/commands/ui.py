"""`oms ui`"""

import argparse
import sys

from oms_sweeps.api.words import Words
from oms_tracking.ui import serve


def main(options: argparse.Namespace) -> int:
    store = Words.of(options.words, most_ids=0).store()
    return serve(store, options.port, open_browser=sys.stdout.isatty() and not options.no_browser)
