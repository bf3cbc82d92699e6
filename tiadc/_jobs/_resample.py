"""Resampling a file: the job behind `tiadc resample`."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tiadc._core import Progress
from tiadc._jobs._written import Written
from tiadc._options import ResampleOptions
from tiadc.formats import ReadOptions, read_timed, write
from tiadc.reconstruction import resample


@dataclass(frozen=True, kw_only=True)
class ResampledFile(Written):
    """What `Resampled` says of the uniform samples, with the median and the largest of their rms errors."""

    sample_rate: float
    start: float
    noise_rms: float
    median_error: float
    largest_error: float


def resample_to_file(
    source: Path,
    times: Path | None,
    output: Path,
    reading: ReadOptions,
    options: ResampleOptions,
    progress: Progress | None = None,
) -> ResampledFile:
    """Write a capture on a uniform grid.

    The times are the first column of `times`, or else of `source`. The capture's rate, if any, is the grid's.
    """
    capture, stamps = read_timed(source, times, reading)
    rate = reading.sample_rate or capture.sample_rate
    result = resample(capture.samples, stamps, sample_rate=rate, progress=progress, **vars(options))
    uniform = replace(capture, samples=result.samples, sample_rate=result.sample_rate)
    write(output, replace(uniform, branches=None, first_branch=None))
    return ResampledFile(
        samples=len(result.samples),
        sample_rate=result.sample_rate,
        start=result.start,
        noise_rms=result.noise_rms,
        median_error=float(np.median(result.errors)),
        largest_error=float(result.errors.max()),
        warnings=(*capture.diagnostics, *result.diagnostics),
    )
