import sys

from oms_sweeps.cli import main

sys.exit(main())
