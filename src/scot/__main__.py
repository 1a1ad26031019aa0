"""`python -m scot` is the same as `scot`."""

import sys

from scot._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
