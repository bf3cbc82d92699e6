"""Correction that follows slow drift, with no test tone.

Every few blocks, the samples since the last estimate give a blind measurement of the mismatches. `_trend` smooths
those, and `_gliding` corrects with the result. What a signal cannot show is left as it was.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from tiadc._core import SEGMENT, Diagnosed, Diagnostic, Floats, Option, Samples, TiadcError, require_whole
from tiadc._model import ConverterModel
from tiadc._monitoring._gliding import GlidingCorrector
from tiadc._monitoring._trend import Trend
from tiadc._sinefit import Setting
from tiadc.estimation import (
    LEAST_PER_BRANCH,
    Measurement,
    hidden_offsets_warning,
    measure_blind,
    require_blind_setting,
    stray_modes,
)
from tiadc.reconstruction import Filterbanks, Window, windows

_LONGEST_BLOCK = 2**24  # Samples. This bounds the memory.
_MOST_BLOCKS = 4  # Between estimates. Solving costs about as much as transforming so many blocks.
# A block that gives gains and skews to this leaves spurs near −105 dBc, so the blocks before it are not needed.
_PRECISE = 4e-6
# Offsets drift by this share of the signal's rms as gains do by 1. It is small, since a signal that
# covers fs/K hides them, and following that would only add spurs.
_OFFSET_SCALE = 0.01
_OFFSET_JUMP = 0.05  # Of the offsets' rms. A larger jump in one mode alone is a line in the signal.
_BIASING = frozenset(
    {"signal_locked", "clipped"}
)  # A measurement with these may be worse than its errors say.


class ModelTracker(Diagnosed):
    """A streaming corrector that follows drift by blind estimates.

    Where the signal cannot show the mismatches, the last estimate holds.

    Attributes:
        latency: The most samples that a stream holds back.
        warnings: Says where the signal first could not show the mismatches, and why.
    """

    def __init__(self, model: ConverterModel, taps: int | None, block: int) -> None:
        self._setting = Setting(
            model.branches,
            model.sample_rate,
            bands=model.bands,
            dead=model.dead_branches,
            full_scale=model.full_scale,
        )
        require_blind_setting(self._setting)
        self._block = require_whole(block, Option("block"), LEAST_PER_BRANCH * model.branches, _LONGEST_BLOCK)
        self._filterbanks, self._designed_for = Filterbanks(model), model
        self._taps, self._model = taps, model
        corrector = self._filterbanks.corrector(taps)
        self._length = corrector.taps.shape[1]
        self.warnings = self.notes = ()
        self.latency = self._block + corrector.latency

    def stream(self, chunks: Iterable[ArrayLike], first_branch: int = 0) -> Iterator[Samples]:
        """Correct a record that comes in chunks of any size.

        Args:
            chunks: Arrays of consecutive samples.
            first_branch: The branch that took the first sample.

        Yields:
            Corrected samples, a block at a time. Joined, they are as long as the input.

        Raises:
            TiadcError: A sample is not finite, or there is no such branch.
        """
        start = self._model
        require_whole(first_branch, Option("first_branch"), 0, start.branches - 1)
        if start is self._designed_for:
            first = self._filterbanks.corrector(self._taps)
        else:
            first = Filterbanks(start).corrector(self._length)
        corrector = GlidingCorrector(start, first, first_branch)
        follower = _Follower(start, self._setting, first_branch, self._block)
        if start.curves is not None:
            chunks = start.curves.stream(chunks, first_branch)
        for window in windows(chunks, self._length // 2, self._block):
            if (reason := follower.take(window)) and not self.warnings:
                held = f"Tracking held its last estimate at sample {window.first}. "
                self.warnings = (Diagnostic.warning("tracking_held", held, reason),)
            middle = (window.first + window.last) / 2
            self._model = follower.model_at(middle)
            yield corrector.render(window, follower.model_at, self._model)


class _Follower:
    """The estimates of one stream."""

    def __init__(self, start: ConverterModel, setting: Setting, first_branch: int, block: int) -> None:
        self._start, self._setting, self._first_branch = start, setting, first_branch
        self._offsets = Trend(start.offsets, start.offset_errors)
        self._gains = Trend(start.gains, start.gain_errors)
        self._skews = Trend(start.skews, start.skew_errors)
        self._most_blocks = int(np.clip(SEGMENT // block, 1, _MOST_BLOCKS))
        self._waiting: list[Samples] = []
        self._due, self._precise, self._measured, self._held_at = 1, False, False, np.inf

    def model_at(self, time: float) -> ConverterModel:
        """Return the model for a sample number. While estimates fail, drift is not extrapolated."""
        trends = {"offset": self._offsets, "gain": self._gains, "skew": self._skews}
        fields: dict[str, Floats] = {}
        for kind, trend in trends.items():
            fields[f"{kind}s"], fields[f"{kind}_errors"] = trend.at(min(time, self._held_at))
        unchanged = all(value is getattr(self._start, name) for name, value in fields.items())
        return self._start if unchanged else replace(self._start, **fields)  # type: ignore[arg-type]

    def take(self, window: Window) -> Diagnostic | None:
        """Take in a block, and estimate if that is due. Return the reason if anything had to be held."""
        self._waiting.append(window.samples[window.first - window.start : window.last - window.start].copy())
        if len(self._waiting) < self._due and not window.final:
            return None
        samples = np.concatenate(self._waiting[-1:] if self._precise and not window.final else self._waiting)
        # Begin on branch 0, so that positions are branches.
        samples = samples[-(window.last - len(samples) + self._first_branch) % self._start.branches :]
        self._waiting, self._due = [], min(2 * self._due, self._most_blocks)
        time = window.last - len(samples) / 2
        now = self.model_at(time)
        try:
            seen = measure_blind(samples, self._setting, known=now.responses)
            refusal = next((each for each in seen.warnings if each.code in _BIASING), None)
        except TiadcError as error:
            refusal = error.diagnostic
        if refusal is None:
            return self._learn(seen, now, time)
        self._precise, self._held_at = False, min(self._held_at, window.first)
        return None if window.final and self._measured else refusal

    def _learn(self, seen: Measurement, now: ConverterModel, time: float) -> Diagnostic | None:
        self._gains.update(now.gains * seen.gains, seen.gain_errors, time, seen.hidden_images)
        self._skews.update(now.skews + seen.skews, seen.skew_errors, time, seen.hidden_images)
        # The input's own DC passes through each branch's gain, and is no offset.
        level = seen.offsets.mean() - now.offsets.mean()
        offsets = seen.offsets - now.gains * seen.gains * level
        errors = np.hypot(seen.offset_errors, seen.gain_errors * level)
        jump, usual = offsets - self._offsets.predicted(time), _OFFSET_JUMP * float(now.offsets.std())
        hidden = seen.hidden_offsets | stray_modes(
            jump, np.hypot(errors, now.offset_errors), usual, or_alone=True
        )
        self._offsets.update(offsets, errors, time, hidden, _OFFSET_SCALE * seen.power**0.5)
        self._precise = max(seen.gain_errors.max(), seen.skew_errors.max()) < _PRECISE
        self._measured, self._held_at = True, np.inf
        if self._gains.stepped or self._skews.stepped:
            self._due = 1
        return hidden_offsets_warning(hidden, now.branches) if hidden else None
