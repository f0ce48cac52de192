"""`python -m scorefit`."""

import sys

from scorefit.cli import main

if __name__ == "__main__":
    sys.exit(main())
