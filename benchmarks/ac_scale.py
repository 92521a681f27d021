"""The AC check of a large grid: its time, and its memory against 2 GB.

python benchmarks/ac_scale.py plan.json     solves pglib_opf_case1354_pegase in mode dcc, unless the file exists

The check runs as `softsplit verify --ac` in one process of its own, so that the solve does not count.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

CASE = "pglib_opf_case1354_pegase"
MOST_BYTES = 2e9
COMMAND = [sys.executable, "-m", "softsplit.cli"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("plan", type=Path)
    plan = parser.parse_args().plan
    if not plan.exists():
        subprocess.run([*COMMAND, "solve", CASE, "--mode", "dcc", "--out", plan], check=True, stdout=subprocess.DEVNULL)
    began = time.perf_counter()
    with subprocess.Popen(
        [*COMMAND, "verify", plan, "--ac", "--json", "--workers", "1"], stdout=subprocess.PIPE
    ) as process:
        assert process.stdout is not None
        found = json.load(process.stdout)["ac"]
        usage = os.wait4(process.pid, 0)[2]
    peak_bytes = usage.ru_maxrss * 1024
    print(f"{found['states']} states, {found['converged']} converge, {found['clean']} clean")
    print(f"{time.perf_counter() - began:.0f} s ({usage.ru_utime + usage.ru_stime:.0f} s of CPU)")
    print(f"at most {peak_bytes / 1e9:.2f} GB ({peak_bytes / MOST_BYTES:.0%} of 2 GB)")
    if peak_bytes > MOST_BYTES:
        raise SystemExit("Missed: the check takes too much memory.")


if __name__ == "__main__":
    main()
