"""`python -m experiments`. Worker processes cannot import this module, so the work is elsewhere."""

import sys

from experiments.runner import main

if __name__ == "__main__":
    sys.exit(main())
