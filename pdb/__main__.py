"""`python -m probdb` is the `probdb` command."""

import sys

from .shell.main import main

if __name__ == "__main__":
    sys.exit(main())
