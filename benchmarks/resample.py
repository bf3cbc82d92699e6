"""Resampling from known times: time and peak memory for each sample, as the record grows sixteenfold.

Usage: python benchmarks/resample.py [LONGEST]
"""

import sys
import time
import tracemalloc

import numpy as np

from tiadc.reconstruction.jitter import resample

TARGET = 1.5
FREQUENCY = 0.4371


def measure(count: int) -> tuple[float, float, float]:
    grid = np.arange(count)
    times = grid + np.random.default_rng(0).uniform(-0.3, 0.3, count)
    samples = np.cos(2 * np.pi * FREQUENCY * times)
    start = time.process_time()
    uniform = resample(samples, times, sample_rate=1).samples
    seconds = time.process_time() - start
    tracemalloc.start()
    resample(samples, times, sample_rate=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    error = abs(uniform - np.cos(2 * np.pi * FREQUENCY * grid))[64:-64].max()
    return seconds / count, peak / count, error


def main() -> int:
    longest = int(sys.argv[1]) if len(sys.argv) > 1 else 2**20
    results = []
    for count in (longest // 16, longest // 4, longest):
        seconds, memory, error = measure(count)
        print(
            f"{count:>10,} samples: {1e6 * seconds:5.1f} us and {memory:4.0f} bytes each, error {error:.1e}"
        )
        results.append((seconds, memory))
    time_ratio, memory_ratio = np.divide(results[-1], results[0])
    print(
        f"Per sample, longest over shortest: time {time_ratio:.2f}, memory {memory_ratio:.2f} (at most {TARGET})"
    )
    return int(max(time_ratio, memory_ratio) > TARGET)


if __name__ == "__main__":
    sys.exit(main())
