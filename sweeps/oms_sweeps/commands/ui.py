"""`oms ui`"""

import argparse
import sys

from oms_sweeps.api.words import Words
from oms_tracking.ui import serve


def main(options: argparse.Namespace) -> int:
    launches = Words.of(options.words, most_ids=0).launches()
    return serve(launches, options.port, open_browser=sys.stdout.isatty() and not options.no_browser)
