"""Reading 10 million rows of CSV: time against numpy.loadtxt, and peak memory for each sample.

Usage: python benchmarks/read_csv.py [ROWS]
"""

import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np

import tiadc

TARGET = 1.5
BLOCK = 100_000
LAYOUTS = {
    "codes": ("code", "{code}"),
    "volts": ("value", "{volts:.6f}"),
    "index,code": ("index,code", "{index},{code}"),
    "time,volts": ("TIME,CH1", "{time:.8e},{volts:.8e}"),
}


def make(path: Path, heading: str, row: str, rows: int) -> None:
    with path.open("w") as file:
        file.write(heading + "\n")
        for start in range(0, rows, BLOCK):
            indices = np.arange(start, min(start + BLOCK, rows))
            codes = np.rint(2000 * np.sin(0.7391 * indices)).astype(int)
            file.writelines(
                row.format(index=index, code=code, time=index * 4e-10, volts=code / 4096) + "\n"
                for index, code in zip(indices.tolist(), codes.tolist(), strict=True)
            )


def seconds(job: Callable[[], object]) -> float:
    start = time.process_time()
    job()
    return time.process_time() - start


def measure(path: Path, rows: int) -> tuple[float, float, float]:
    """Return the best of three times for each reader, taken in turn, and our peak bytes for each sample."""
    pairs = [
        (seconds(lambda: tiadc.read(path)), seconds(lambda: np.loadtxt(path, delimiter=",", skiprows=1)))
        for _ in range(3)
    ]
    tracemalloc.start()
    assert len(tiadc.read(path)) == rows
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    ours, theirs = map(min, zip(*pairs, strict=True))
    return ours, theirs, peak / rows


def main() -> int:
    rows = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000_000
    print(f"{rows} rows; target: at most {TARGET} times numpy.loadtxt")
    worst = 0.0
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "capture.csv")
        for name, (heading, row) in LAYOUTS.items():
            make(path, heading, row, rows)
            ours, theirs, peak = measure(path, rows)
            worst = max(worst, ours / theirs)
            print(
                f"{name:11} {ours:5.2f} s, loadtxt {theirs:5.2f} s, ratio {ours / theirs:.2f}, {peak:.0f} B a sample"
            )
    return int(worst > TARGET)


if __name__ == "__main__":
    sys.exit(main())
