"""Show that reading a case takes time and memory in proportion to its size.

Run: python benchmarks/reader_scaling.py [BUSES ...]
"""

import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from softsplit.cases import Grid, load_case, write_matpower


def ring(n_bus: int) -> Grid:
    """A ring of buses with a generator at every tenth."""
    buses = np.arange(n_bus)
    ones = np.ones(n_bus)
    gens = np.arange(n_bus // 10)
    return Grid(
        "ring",
        bus_id=buses + 1,
        load_mw=12.5 * ones,
        shunt_mw=0 * ones,
        gen_id=gens + 1,
        gen_bus=10 * gens,
        gen_min_mw=np.zeros(len(gens)),
        gen_max_mw=np.full(len(gens), 200.0),
        segment_gen=gens,
        segment_slope=10.0 + gens % 7,
        segment_intercept=np.zeros(len(gens)),
        branch_id=buses + 1,
        branch_from=buses,
        branch_to=np.roll(buses, 1),
        susceptance_mw=1000 * ones,
        shift_rad=0 * ones,
        rating_mw=100 * ones,
    )


def measure(path: Path) -> tuple[float, int]:
    """Processor seconds and peak bytes, from two reads because tracing memory is slow."""
    start = time.process_time()
    load_case(path)
    seconds = time.process_time() - start
    tracemalloc.start()
    load_case(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


def main() -> None:
    sizes = [int(size) for size in sys.argv[1:]] or [4_000, 16_000, 64_000]
    print("Time and memory per bus, relative to the first size; 1.00 is linear.")
    print(f"{'buses':>9} {'file MB':>8} {'time':>6} {'memory':>7} {'peak / file':>12}")
    first = None
    with tempfile.TemporaryDirectory() as folder:
        for size in sizes:
            path = Path(folder, "ring.m")
            write_matpower(ring(size), path)
            seconds, peak = measure(path)
            first = first or (seconds / size, peak / size)
            file_bytes = path.stat().st_size
            print(
                f"{size:9,} {file_bytes / 1e6:8.1f} {seconds / size / first[0]:6.2f} "
                f"{peak / size / first[1]:7.2f} {peak / file_bytes:12.1f}"
            )


if __name__ == "__main__":
    main()
