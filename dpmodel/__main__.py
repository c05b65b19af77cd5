"""`python -m dpmodel` is the `dpmodel` command."""

import sys

from dpmodel.cli import main

if __name__ == "__main__":
    sys.exit(main())
