"""The time and memory of `assess` as the hours grow: up to 24 of 1,354 buses, and up to 240 of 118.

    python benchmarks/assess_scaling.py [--shrink 1] [--workers 2]

Each study is the preset `strict` on layout 0. It runs for 1 hour, which shows what starting costs, and then for half
and all of its hours. Both halves of a day have the same loads. Memory is the peak of all its processes together.
"""

import argparse
import contextlib
import json
import subprocess
import tempfile
import time
from pathlib import Path

import psutil
from assess_day import assess_command

HOURS = {"pglib_opf_case1354_pegase": 24, "pglib_opf_case118_ieee": 240}
_POLL_SECONDS = 0.1


def measured(command: list[str]) -> tuple[float, float, int]:
    """Its seconds, its peak memory in MB, and the pairs that it assessed."""
    start = time.perf_counter()
    peak_bytes = 0
    with tempfile.TemporaryFile() as printed:
        process = psutil.Popen(command, stdout=printed, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                family = [process, *process.children(recursive=True)]
                peak_bytes = max(peak_bytes, sum(member.memory_info().rss for member in family))
            time.sleep(_POLL_SECONDS)
        if process.returncode:
            raise SystemExit(f"This failed: {' '.join(command)}")
        printed.seek(0)
        return time.perf_counter() - start, peak_bytes / 1e6, json.load(printed)["totals"]["assessed"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--shrink", type=int, default=1, help="Divide the hours by this, for a quick try")
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    flags = ["--layout", "0", "--preset", "strict", "--workers", str(arguments.workers)]
    for case, all_hours in HOURS.items():
        most = max(all_hours // arguments.shrink, 4)
        runs = {}
        with tempfile.TemporaryDirectory() as folder:
            for hours in (1, most // 2, most):
                seconds, peak_mb, pairs = runs[hours] = measured(assess_command(case, hours, Path(folder), *flags))
                print(f"{case}, {hours:3} h: {pairs:6,} pairs, {seconds:5.1f} s, {peak_mb:5.0f} MB", flush=True)
        (first, _, _), (half, half_mb, _), (whole, whole_mb, _) = runs.values()
        per_hour = ((whole - first) / (most - 1)) / ((half - first) / (most // 2 - 1))
        print(f"  twice the hours: {per_hour:.2f} times the time per hour, {whole_mb / half_mb:.2f} times the memory")


if __name__ == "__main__":
    main()
