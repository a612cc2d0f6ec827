"""The same as `ecgjax analyze`."""

import sys

from ecgjax.cli import main

if __name__ == "__main__":
    main(["analyze", *sys.argv[1:]])
