"""The same as `ecgjax train`."""

import sys

from ecgjax.cli import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
