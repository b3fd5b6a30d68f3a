"""``python -m jrp_lib`` is the same as ``jrp``."""

import sys

from jrp_lib.cli import main

if __name__ == "__main__":
    sys.exit(main())
