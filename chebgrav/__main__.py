"""`python -m chebgrav` is the `chebgrav` command."""

import sys

from chebgrav.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
