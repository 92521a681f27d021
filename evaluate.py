"""The same as `softsplit evaluate`."""

import sys

from softsplit.cli import main

if __name__ == "__main__":
    main(["evaluate", *sys.argv[1:]])
