"""Correcting a whole capture in flat memory: the job behind `tiadc correct` and the service's route."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from tiadc._calibration import Calibration, Tracker, model_of
from tiadc._core import Capture, FirstBranch, PathLike, Progress, Samples, TiadcError
from tiadc._model import require_compatible
from tiadc._monitoring import find_alignment, stated_or_auto
from tiadc.formats import read_chunks, write_chunks
from tiadc.reconstruction import Corrector, Filterbanks, mix_down

_CHUNK = 2**21
_PERIODIC = (
    "The DFT method takes the record to be one period of the signal. If it is not, the first and last "
    "thousand or so samples are off; the FIR method has no such limit."
)


@dataclass(frozen=True, kw_only=True)
class CorrectionOptions:
    """The arguments of `Calibration.correct`, with flags for `Calibration.tracker` and `Calibration.baseband`.

    Left out, `first_branch` is what the capture states, or else "auto".
    """

    taps: int | None = None
    first_branch: FirstBranch = None
    dead_branches: Sequence[int] | None = None
    upsample: int = 1
    method: Literal["fir", "dft"] = "fir"
    track: bool = False
    baseband: bool = False
    centre: float | str | None = None

    def __post_init__(self) -> None:
        modes = {
            "upsample": self.upsample != 1,
            "method dft": self.method != "fir",
            "track": self.track,
            "baseband": self.baseband,
        }
        if len(chosen := [name for name, wanted in modes.items() if wanted]) > 1:
            raise TiadcError(f"{' and '.join(chosen)} do not go together. Choose one.")
        if self.track and self.dead_branches:
            raise TiadcError("Tracking needs every branch to work. Leave out track or the dead branches.")
        if self.centre is not None and not self.baseband:
            raise TiadcError(
                "centre is the frequency that baseband output is mixed down by. Ask for baseband too."
            )


def correct_to_file(
    calibration: Calibration,
    capture: Capture,
    path: PathLike,
    options: CorrectionOptions,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Write the corrected capture, and return what was done as plain JSON values."""
    model = model_of(calibration)
    require_compatible(model, capture)
    if not len(capture):
        raise TiadcError("The capture holds no samples. Check the file.")
    if options.baseband and Path(path).suffix.lower() != ".npy":
        raise TiadcError("Complex baseband is written as .npy. End the output's name in that.")
    first_branch = stated_or_auto(options.first_branch, capture)
    alignment = find_alignment(model, capture, first_branch, options.dead_branches)
    rate, count = capture.sample_rate or calibration.sample_rate, len(capture) * options.upsample
    tracker = calibration.tracker(options.taps) if options.track else None
    corrector, outputs = _outputs(calibration, capture, alignment.first_branch, options, tracker, progress)
    like = replace(
        capture,
        sample_rate=rate and rate * options.upsample,
        tone=capture.tone if capture.sample_rate else None,
        branches=calibration.branches if options.upsample == 1 else None,
        first_branch=None,
    )
    write_chunks(path, outputs, like=like, count=count)
    edge = min(corrector.latency * options.upsample, count) if corrector else 0
    return {
        "samples": count,
        "sample_rate": like.sample_rate,
        "taps": corrector.taps.shape[1] if corrector else 0,
        "latency": corrector.latency if corrector else 0,
        "valid": [edge, max(count - edge, edge)],
        "noise_gain": corrector.noise_gain if corrector else calibration.noise_gain,
        "first_branch": alignment.first_branch,
        "first_branch_found": first_branch == "auto",
        "warnings": [
            *(corrector.warnings if corrector else [_PERIODIC]),
            *alignment.warnings,
            *(tracker.warnings if tracker else ()),
        ],
    }


def _outputs(
    calibration: Calibration,
    capture: Capture,
    first_branch: int,
    options: CorrectionOptions,
    tracker: Tracker | None,
    progress: Progress | None,
) -> tuple[Corrector | None, Iterable[Samples]]:
    taps, dead = options.taps, options.dead_branches
    if options.method != "fir":
        whole = calibration.correct(
            capture, taps=taps, first_branch=first_branch, dead_branches=dead, method=options.method
        )
        return None, [whole]
    if options.baseband:
        corrector, mixer = Filterbanks(model_of(calibration)).demodulator(options.centre, taps, dead)
    else:
        corrector = calibration.corrector(taps, dead_branches=dead, upsample=options.upsample)
    chunks = _reporting(read_chunks(capture, _CHUNK // options.upsample), len(capture), progress)
    outputs = (tracker or corrector).stream(chunks, first_branch)
    return corrector, _mixed_down(outputs, corrector.mean_offset, mixer) if options.baseband else outputs


def _mixed_down(outputs: Iterable[Samples], mean_offset: float, mixer: float) -> Iterator[Samples]:
    done = 0
    for pairs in outputs:
        yield mix_down(pairs, mean_offset, mixer, done)
        done += len(pairs) // 2


def _reporting(chunks: Iterable[Samples], total: int, progress: Progress | None) -> Iterator[Samples]:
    done = 0
    for chunk in chunks:
        yield chunk
        done += len(chunk)
        if progress is not None:
            progress(done / total, "Correcting")
