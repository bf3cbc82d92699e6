"""Correcting a whole capture in flat memory: the job behind `tiadc correct` and the service's route."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from tiadc._calibration import Calibration, FirstBranch, stated_or_auto
from tiadc._capture import Capture
from tiadc._errors import TiadcError
from tiadc._files import PathLike
from tiadc._types import Progress, Samples
from tiadc.formats._chunks import read_chunks
from tiadc.formats._write import write_chunks

_CHUNK = 2**21


@dataclass(frozen=True, kw_only=True)
class CorrectionOptions:
    """The arguments of `Calibration.correct`, and `track` to follow drift as `Calibration.tracker` does.

    Left out, `first_branch` is what the capture states, or else "auto".
    """

    taps: int | None = None
    first_branch: FirstBranch = None
    dead_branches: Sequence[int] | None = None
    upsample: int = 1
    track: bool = False


def correct_to_file(
    calibration: Calibration,
    capture: Capture,
    path: PathLike,
    options: CorrectionOptions,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Write the corrected capture, and return what was done as plain JSON values."""
    capture = calibration._accept(capture)
    if not len(capture):
        raise TiadcError("The capture holds no samples. Check the file.")
    first_branch = stated_or_auto(options.first_branch, capture)
    corrector = calibration.corrector(
        options.taps, dead_branches=options.dead_branches, upsample=options.upsample
    )
    alignment = calibration._alignment(capture, first_branch, options.dead_branches)
    if options.track and (options.upsample != 1 or options.dead_branches):
        raise TiadcError("Tracking works without upsampling, and with every branch working. Leave one out.")
    source = calibration.tracker(options.taps) if options.track else corrector
    rate = capture.sample_rate or calibration.sample_rate
    like = replace(
        capture,
        sample_rate=rate and rate * options.upsample,
        tone=capture.tone if capture.sample_rate else None,
        branches=calibration.branches if options.upsample == 1 else None,
        first_branch=None,
    )
    count = len(capture) * options.upsample
    chunks = _reporting(read_chunks(capture, _CHUNK // options.upsample), len(capture), progress)
    write_chunks(path, source.stream(chunks, alignment.first_branch), like=like, count=count)
    valid = corrector.valid(len(capture))
    return {
        "samples": count,
        "sample_rate": like.sample_rate,
        "taps": corrector.taps.shape[1],
        "latency": corrector.latency,
        "valid": [min(valid.start, count), min(valid.stop, count)],
        "noise_gain": corrector.noise_gain,
        "first_branch": alignment.first_branch,
        "first_branch_found": first_branch == "auto",
        "warnings": [*corrector.warnings, *alignment.warnings],
    }


def _reporting(chunks: Iterable[Samples], total: int, progress: Progress | None) -> Iterator[Samples]:
    done = 0
    for chunk in chunks:
        yield chunk
        done += len(chunk)
        if progress is not None:
            progress(done / total, "Correcting")
