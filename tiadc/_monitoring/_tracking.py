"""Correction that follows slow drift, with no test tone.

Each block gives a blind measurement z, with variance R, of each mismatch. A Kalman filter follows its level and
its rate of change, x. This is the white-noise acceleration model (Bar-Shalom, Li and Kirubarajan, "Estimation with
Applications to Tracking and Navigation", 2001). After T samples,

    x ← F·x,   P ← F·P·Fᵀ + Q,      F = [[1, T], [0, 1]],   Q = q·[[T³/3, T²/2], [T²/2, T]],
    G = P[:, 0] / (P[0, 0] + R),    x ← x + G·(z − x[0]),   P ← P − G·P[0, :].
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from tiadc._core import Diagnosed, Diagnostic, Floats, Option, Samples, TiadcError, require_whole
from tiadc._model import ConverterModel
from tiadc._sinefit import Setting
from tiadc.estimation import LEAST_PER_BRANCH, measure_blind, require_blind_setting
from tiadc.reconstruction import Filterbanks, render_window, windows

# For gains and skews. Both are empirical: they trade lag on a drifting converter against noise on a steady one.
_LIKELY_RATE = 1.5e-10  # The prior rms rate of drift, per sample.
_PROCESS_NOISE = 5e-28  # q: the variance that this rate gains in each sample.
_STEP_SIGMAS = 6  # An innovation this large is a step, or a stale calibration, and not drift.
_LONGEST_BLOCK = 2**24  # Samples. This bounds the memory.
# Offsets drift by this share of the signal's rms as gains do by 1. It is small, since a signal that
# covers fs/K hides them, and following that would only add spurs.
_OFFSET_SCALE = 0.01


class _Trend:
    """A Kalman filter on the level and the rate of change of one quantity, for all branches alike."""

    def __init__(self, level: Floats, errors: Floats) -> None:
        self._state = np.array([level, np.zeros(len(level))])
        self._covariance = np.diag([np.mean(errors**2), 0.0])
        self._started = False

    @property
    def level(self) -> Floats:
        return np.asarray(self._state[0])

    @property
    def errors(self) -> Floats:
        return np.full(len(self.level), np.sqrt(self._covariance[0, 0]))

    def update(self, measured: Floats, errors: Floats, elapsed: int, scale: float) -> None:
        if not self._started:
            self._covariance[1, 1], self._started = (_LIKELY_RATE * scale) ** 2, True
        transition = np.array([[1.0, elapsed], [0.0, 1.0]])
        growth = np.array([[elapsed**3 / 3, elapsed**2 / 2], [elapsed**2 / 2, elapsed]])
        state = transition @ self._state
        covariance = transition @ self._covariance @ transition.T + growth * _PROCESS_NOISE * scale**2
        innovation = measured - state[0]
        innovation -= innovation.mean()
        noise = float(np.mean(errors**2))
        # A step is outside the model, so widen the covariance until the measurement is believed.
        if np.mean(innovation**2) > _STEP_SIGMAS**2 * (covariance[0, 0] + noise):
            covariance += np.diag([np.mean(innovation**2), (_LIKELY_RATE * scale) ** 2])
        gain = covariance[:, 0] / (covariance[0, 0] + noise)
        self._state = state + np.outer(gain, innovation)
        self._covariance = covariance - np.outer(gain, covariance[0])


class ModelTracker(Diagnosed):
    """A streaming corrector that estimates blind from each block, and then corrects that block.

    Where a block cannot show the mismatches, the last estimate holds.

    Attributes:
        latency: The most samples that a stream holds back.
        warnings: Says where a block first could not show the mismatches, and why.
    """

    def __init__(self, model: ConverterModel, taps: int | None, block: int) -> None:
        self._setting = Setting(
            model.branches, model.sample_rate, bands=model.bands, dead=model.dead_branches
        )
        require_blind_setting(self._setting)
        self._block = require_whole(block, Option("block"), LEAST_PER_BRANCH * model.branches, _LONGEST_BLOCK)
        self._length = Filterbanks(model).corrector(taps).taps.shape[1]
        self._model = model
        self.warnings = self.notes = ()
        self.latency = self._block + self._length // 2

    def stream(self, chunks: Iterable[ArrayLike], first_branch: int = 0) -> Iterator[Samples]:
        """Correct a record that comes in chunks of any size. Joined, the outputs are as long as the input."""
        require_whole(first_branch, Option("first_branch"), 0, self._model.branches - 1)
        start = self._model
        trends = {
            name: _Trend(getattr(start, f"{name}s"), getattr(start, f"{name}_errors"))
            for name in ("offset", "gain", "skew")
        }
        updated, filterbanks = 0, Filterbanks(start)
        for window in windows(chunks, self._length // 2, self._block):
            # Begin on branch 0, so that positions are branches.
            first = window.first + -(window.first + first_branch) % start.branches
            block = window.samples[first - window.start : window.last - window.start]
            try:
                self._learn(block, trends, window.last - updated)
                updated, filterbanks = window.last, Filterbanks(self._model)
            except TiadcError as error:
                if not self.warnings and not (window.final and updated):
                    held = f"Tracking held its last estimate at sample {window.first}. "
                    self.warnings = (Diagnostic.warning("tracking_held", held, error.diagnostic),)
            yield render_window(filterbanks.corrector(self._length), window, first_branch)

    def _learn(self, samples: Samples, trends: dict[str, _Trend], elapsed: int) -> None:
        now = self._model
        seen = measure_blind(samples, self._setting, known=now.responses)
        trends["gain"].update(now.gains * seen.gains, seen.gain_errors, elapsed, 1)
        trends["skew"].update(now.skews + seen.skews, seen.skew_errors, elapsed, 1)
        # The input's own DC passes through each branch's gain, and is no offset.
        offsets = seen.offsets - now.gains * (seen.offsets.mean() - now.offsets.mean())
        trends["offset"].update(offsets, seen.offset_errors, elapsed, _OFFSET_SCALE * seen.power**0.5)
        offset, gain, skew = trends.values()
        self._model = replace(
            now,
            offsets=offset.level,
            gains=gain.level,
            skews=skew.level,
            offset_errors=offset.errors,
            gain_errors=gain.errors,
            skew_errors=skew.errors,
        )
