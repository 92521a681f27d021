"""The same as `softsplit train`."""

import sys

from softsplit.cli import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
