"""``python -m rms_ot``."""

import sys

from rms_ot.cli import main

if __name__ == "__main__":
    sys.exit(main())
