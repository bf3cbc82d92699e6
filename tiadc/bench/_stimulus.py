"""Captures of a tone, at the right level, and checked to be that tone."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tiadc._core import (
    BenchError,
    Capture,
    Diagnostic,
    Mask,
    Progress,
    TiadcError,
    branch_distance,
    decibels,
    format_quantity,
    require_same_rate,
)
from tiadc._sinefit import Spectrum, find_glitch
from tiadc.bench._file import BenchFile
from tiadc.bench._protocols import Instruments

# The first tone is this far under the limit, which is safe before the path's gain is known.
_START_BELOW_MAX_DB = 20.0
# Nearer than this, another step would cost a capture and gain almost no SNR.
_LEVEL_TOLERANCE_DB = 0.5
# A clipped capture does not show how far over it is, so the level falls in steps.
_CLIPPED_STEP_DB = 4.0
# Enough of those steps to come down by 40 dB, and then to settle.
_LEVEL_ATTEMPTS = 12
# Keeps the highest sample just off the rail.
_HIGHEST_PEAK_DBFS = -0.05
# Generator and converter need not share a reference.
_CLOCK_TOLERANCE = 3e-4
# More samples than this would read the level no better.
_INSPECTED = 2**18
# Fewer samples of each branch give no usable level.
_FEWEST_ROUNDS = 16
# The window's main lobe reaches this far, so nearer lines cannot be told apart.
_LOBE_BINS = 3
# A clear tone holds this share of the power. Behind cables of unequal length the power is spread over its
# images, and the strongest of K then has at least 1/K of what noise leaves.
_CLEAR_SHARE, _IMAGES_SHARE = 0.25, 0.8


@dataclass(frozen=True)
class _Reading:
    frequency: float
    is_clear: bool
    is_expected: bool
    level_dbfs: float
    peak_dbfs: float
    clipped: bool


class Stimulus:
    """Drives the source and the digitizer together. This is the only code that chooses a level."""

    def __init__(
        self,
        bench: BenchFile,
        instruments: Instruments,
        count: int | None,
        checkpoint: Callable[[], None],
        warn: Callable[[Diagnostic], None],
    ) -> None:
        self._bench, self._instruments, self._count, self._checkpoint = bench, instruments, count, checkpoint
        self._ceiling = bench.source.max_level_dbm if bench.source else -math.inf
        start = bench.source.start_level_dbm if bench.source else None
        self._level = self._ceiling - _START_BELOW_MAX_DB if start is None else start
        self._levels: dict[float, float] = {}
        self._playing: tuple[float, float] | None = None
        self._warn = warn
        self.progress: Progress | None = None

    def as_it_is(self) -> Capture:
        """Capture whatever is at the input."""
        self._checkpoint()
        digitizer, bench = self._instruments.digitizer, self._bench
        capture = digitizer.capture(self._count, progress=self.progress)
        if self._count not in (None, len(capture)):
            raise BenchError(
                f"{digitizer.identity} gave {len(capture)} samples in place of {self._count}.",
                code="instrument_refused",
            )
        try:
            require_same_rate(capture.sample_rate, bench.device.sample_rate, "sampled at {}, not at {}")
        except TiadcError as error:
            raise BenchError(
                f"{digitizer.identity} {error}. Check device.sample_rate.", code="sample_rate_differs"
            ) from None
        facts = {"instrument": digitizer.identity, "serial": bench.device.serial}
        return replace(
            capture,
            sample_rate=bench.device.sample_rate,
            branches=bench.branches,
            first_branch=bench.first_branch,
            metadata={**capture.metadata, **{key: value for key, value in facts.items() if value}},
        )

    def tone(self, frequency: float, *, backoff_db: float = 0.0) -> Capture:
        """Capture a tone, with its peak at the bench file's level less `backoff_db`."""
        target = self._bench.calibration.level_dbfs - backoff_db
        level = self._levels.get(frequency, self._level + backoff_db) - backoff_db
        for _ in range(_LEVEL_ATTEMPTS):
            level = min(round(level, 2), self._ceiling)
            capture, reading = self._take(frequency, level)
            # Offsets and gain mismatch bring the peak nearer to a rail than the amplitude says.
            change = min(target - reading.level_dbfs, _HIGHEST_PEAK_DBFS - reading.peak_dbfs)
            if reading.clipped:
                change = -_CLIPPED_STEP_DB
            elif change > _LEVEL_TOLERANCE_DB and level >= self._ceiling:
                self._warn(
                    Diagnostic.warning(
                        "level_too_low",
                        f"max_level_dbm of {self._ceiling:g} is too low to bring every tone to "
                        f"{target + backoff_db:g} dBFS, which raises the noise in the figures. The record lists "
                        "each capture's level.",
                    )
                )
                break
            elif abs(change) <= _LEVEL_TOLERANCE_DB:
                break
            level += change
        else:
            raise BenchError(
                f"The level at {format_quantity(frequency, 'Hz')} does not settle at {target:g} dBFS. Check "
                "the converter's input range and offset, a board's packing.signed, and that nothing in the "
                "path compresses.",
                code="level_not_settled",
            )
        self._level = level
        self._levels[frequency] = level + backoff_db
        return self._unbroken(capture, reading.frequency)

    def again(self) -> Capture:
        """Capture the tone that is playing once more, leaving its level alone."""
        assert self._playing is not None
        capture, reading = self._take(*self._playing)
        if reading.clipped:
            raise BenchError(
                "The converter clipped while a trim was moved. Lower calibration.level_dbfs.", code="clipped"
            )
        return self._unbroken(capture, reading.frequency)

    def _take(self, frequency: float, level: float) -> tuple[Capture, _Reading]:
        source = self._instruments.source
        assert source is not None
        if self._playing != (frequency, level):
            self._checkpoint()
            source.set_tone(frequency, level)
            self._playing = frequency, level
        capture = self.as_it_is()
        rate = self._bench.device.sample_rate
        reading = _read(capture, frequency / rate, self._bench.calibration.dead_branches)
        # Raising the level to look for a tone that is not there could damage whatever it is really fed to.
        if not (reading.is_clear and reading.is_expected):
            seen = format_quantity(reading.frequency * rate, "Hz")
            raise BenchError(
                f"{source.identity} is set to {format_quantity(frequency, 'Hz')} at {level:g} dBm, but the "
                f"capture from {self._instruments.digitizer.identity} "
                f"{f'is strongest at {seen}' if reading.is_clear else 'holds no clear tone'}. Check the "
                "cable and channel, device.sample_rate and a board's packing, or raise "
                "source.start_level_dbm.",
                code="tone_not_found",
            )
        facts = {"source": source.identity, "level_dbm": level, "level_dbfs": round(reading.level_dbfs, 2)}
        return replace(capture, tone=frequency, metadata={**capture.metadata, **facts}), reading

    def _unbroken(self, capture: Capture, frequency: float) -> Capture:
        """Take a capture again if it has a glitch: a link with no checksum can garble a sample unnoticed."""
        branches = capture.branches or 1
        dead = tuple(np.flatnonzero(~_live(capture, self._bench.calibration.dead_branches)).tolist())
        for attempt in range(3):
            index = find_glitch(capture.samples, frequency, branches, dead)
            if index is None:
                return capture
            self._warn(
                Diagnostic.warning(
                    "capture_retaken",
                    f"A capture had a glitch near sample {index}, and was taken again. Either the link garbled "
                    "it, or the converter has sparkle codes.",
                )
            )
            if attempt < 2 and self._playing:
                capture, _ = self._take(*self._playing)
        raise BenchError(
            f"Three captures in a row from {self._instruments.digitizer.identity} have a glitch, the last "
            f"near sample {index}. Check the link, board.depth and packing, and the converter's data timing.",
            code="glitch",
        )


def _live(capture: Capture, dead: Sequence[int]) -> Mask:
    """Say which places in each round of the branches hold samples that count."""
    branches = capture.branches or 1
    return ~np.isin((np.arange(branches) + (capture.first_branch or 0)) % branches, dead)


def _read(capture: Capture, tone: float, dead: Sequence[int]) -> _Reading:
    """Measure the strongest line, which should be `tone`, in cycles per sample."""
    if capture.full_scale is None:
        raise BenchError(
            "The digitizer's captures state no full_scale, so the level cannot be set.",
            code="instrument_refused",
        )
    low, high = capture.full_scale
    branches = capture.branches or 1
    live = _live(capture, dead)
    rounds = capture.samples[: len(capture) // branches * branches].reshape(-1, branches)
    if len(rounds) < _FEWEST_ROUNDS:
        raise BenchError(
            f"{len(capture)} samples are too few to set a level by. Ask for more.", code="too_few_samples"
        )
    least, most = float(rounds.min(axis=0)[live].min()), float(rounds.max(axis=0)[live].max())

    rounds = rounds[: _INSPECTED // branches].astype(float)
    slack = _LOBE_BINS / rounds.size + _CLOCK_TOLERANCE * tone
    # A tone at a multiple of fs/K looks like offsets, and would go with them.
    like_offsets = branch_distance(tone, 0, branches) * rounds.size < _LOBE_BINS
    rounds = (rounds - (rounds[:, live].mean() if like_offsets else rounds.mean(axis=0))) * live
    spectrum = Spectrum(rounds.reshape(-1))
    line = spectrum.strongest()
    room = max(high - low - abs(most + least - high - low), 1e-12)
    return _Reading(
        frequency=line.frequency,
        is_clear=bool(line.power > min(_CLEAR_SHARE, _IMAGES_SHARE / branches) * spectrum.variance),
        is_expected=bool(branch_distance(line.frequency, tone, branches) <= slack),
        level_dbfs=decibels(2 * float(rounds[:, live].var()) / ((high - low) / 2) ** 2),
        peak_dbfs=decibels(((most - least) / room) ** 2),
        clipped=least <= low or most >= high,
    )
