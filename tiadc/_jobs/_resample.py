"""Resampling a file: the job behind `tiadc resample`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tiadc._core import BandLike, Progress
from tiadc.formats import (
    ReadOptions,
    read_timed,
    write,
)
from tiadc.reconstruction import resample


def resample_to_file(
    source: Path,
    times: Path | None,
    output: Path,
    reading: ReadOptions,
    *,
    band: BandLike | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Write a capture on a uniform grid, and return what was done as plain JSON values.

    The times are the first column of `times`, or else of `source`. The capture's rate, if any, is the grid's.
    """
    capture, stamps = read_timed(source, times, reading)
    rate = reading.sample_rate or capture.sample_rate
    result = resample(capture.samples, stamps, sample_rate=rate, band=band, progress=progress)
    write(
        output,
        replace(
            capture, samples=result.samples, sample_rate=result.sample_rate, branches=None, first_branch=None
        ),
    )
    return {
        "samples": len(result.samples),
        "sample_rate": result.sample_rate,
        "start": result.start,
        "noise_rms": result.noise_rms,
        "median_error": float(np.median(result.errors)),
        "largest_error": float(result.errors.max()),
        "warnings": [*capture.warnings, *result.warnings],
    }
