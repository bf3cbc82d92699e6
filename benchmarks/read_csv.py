"""Reading text: time against numpy.loadtxt, hex and one-line files against a decimal column, and peak memory.

Usage: python benchmarks/read_csv.py [ROWS]
"""

import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import tiadc

TARGET = 1.5
OTHER_TARGET = 3
BLOCK = 100_000
LAYOUTS = {
    "codes": ("code", "{code}"),
    "volts": ("value", "{volts:.6f}"),
    "index,code": ("index,code", "{index},{code}"),
    "time,volts": ("TIME,CH1", "{time:.8e},{volts:.8e}"),
}
# What stands before the samples, each sample, what ends the file, and the layout that it is compared with.
OTHERS = {
    "hex": ("", "{word:04x}\n", "", "codes"),
    "0x hex": ("", "0x{word:X}\n", "", "codes"),
    "index,hex": ("", "{index},{word:04x}\n", "", "index,code"),
    "one line": ("", "{code},", "\n", "codes"),
    "list": ("[", "{code}, ", "]", "codes"),
    "line, volts": ("", "{volts:.6f},", "\n", "volts"),
}


def make(path: Path, heading: str, row: str, rows: int, ending: str = "") -> None:
    with path.open("w") as file:
        file.write(heading)
        for start in range(0, rows, BLOCK):
            indices = np.arange(start, min(start + BLOCK, rows))
            codes = np.rint(2000 * np.sin(0.7391 * indices)).astype(int)
            file.writelines(
                row.format(index=index, code=code, time=index * 4e-10, volts=code / 4096, word=code & 0xFFFF)
                for index, code in zip(indices.tolist(), codes.tolist(), strict=True)
            )
        file.write(ending)


def seconds(job: Callable[[], object]) -> float:
    start = time.process_time()
    job()
    return time.process_time() - start


def best_of_three(*jobs: Callable[[], object]) -> list[float]:
    """Return each job's best time. They take turns, so that a busy machine slows them alike."""
    return [min(times) for times in zip(*([seconds(job) for job in jobs] for _ in range(3)), strict=True)]


def bytes_a_sample(path: Path, rows: int) -> float:
    tracemalloc.start()
    assert len(tiadc.read(path)) == rows
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / rows


def main() -> int:
    rows = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000_000
    missed, peaks = False, {}
    with tempfile.TemporaryDirectory() as folder:
        print(f"{rows} rows; target: at most {TARGET} times numpy.loadtxt")
        for name, (heading, row) in LAYOUTS.items():
            make(path := Path(folder, name), heading + "\n", row + "\n", rows)
            loadtxt = partial(np.loadtxt, path, delimiter=",", skiprows=1)
            ours, theirs = best_of_three(partial(tiadc.read, path), loadtxt)
            peaks[name] = bytes_a_sample(path, rows)
            missed |= ours > TARGET * theirs
            print(f"{name:11} {ours:5.2f} s, {ours / theirs:.2f} times loadtxt; {peaks[name]:.0f} B a sample")
        print(f"Target: at most {OTHER_TARGET} times the time and the memory of decimal columns")
        for name, (heading, row, ending, like) in OTHERS.items():
            make(path := Path(folder, "other"), heading, row, rows, ending)
            ours, theirs = best_of_three(partial(tiadc.read, path), partial(tiadc.read, Path(folder, like)))
            peak = bytes_a_sample(path, rows)
            missed |= max(ours / theirs, peak / peaks[like]) > OTHER_TARGET
            memory = f"{peak:.0f} B a sample, {peak / peaks[like]:.2f} times"
            print(f"{name:11} {ours:5.2f} s, {ours / theirs:.2f} times {like}; {memory}")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
