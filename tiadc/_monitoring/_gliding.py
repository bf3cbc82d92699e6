"""Correction with a model that changes slowly, without a new filter for each block.

A filter's taps are linear in small changes of the mismatches. So two filters are designed, for now and for a time
ahead, and their outputs are blended along the way. They are designed again only when the model leaves that line.
"""

from collections.abc import Callable

import numpy as np

from tiadc._core import Floats, Samples
from tiadc._model import ConverterModel
from tiadc.reconstruction import Corrector, Filterbanks, Window, render_window

_STRAYED_SIGMAS = 0.5  # A filter that is off by this much of the errors adds 1 dB to the spurs at most.
_NEGLIGIBLE = 1e-6  # Of a gain, a sample period or the signal. Its spurs are near −115 dBc.
_LONGEST_GLIDE = 2e-4  # In gain or sample periods. A blend over so much is exact to its square, −140 dBc.
_MOST_BLOCKS, _LEAST_BLOCKS = (
    64,
    4,
)  # The length of a glide. A filter that would last fewer blocks is not held.


class GlidingCorrector:
    """Corrects the windows of one stream, in order."""

    def __init__(self, model: ConverterModel, corrector: Corrector, first_branch: int) -> None:
        self._first_branch, self._length = first_branch, corrector.taps.shape[1]
        self._near, self._values, self._since = corrector, _values(model), 0.0
        self._far: Corrector | None = None
        self._slope, self._span = np.zeros_like(self._values), np.inf

    def render(
        self, window: Window, model_at: Callable[[float], ConverterModel], wanted: ConverterModel
    ) -> Samples:
        """Correct a window. `wanted` is the model at its middle, and `model_at` carries that to any sample."""
        middle = (window.first + window.last) / 2
        planned = self._values + self._slope * (middle - self._since)
        if middle - self._since > self._span or np.any(_size(_values(wanted) - planned) > _tolerance(wanted)):
            self._plan(middle, window.last - window.first, model_at, wanted)
        near = render_window(self._near, window, self._first_branch)
        if self._far is None:
            return near
        blend = render_window(self._far, window, self._first_branch)
        blend -= near
        blend *= (np.arange(len(near), dtype=near.dtype) + (window.first - self._since)) * (1 / self._span)
        return np.asarray(np.add(near, blend, out=blend))

    def _plan(
        self, now: float, block: int, model_at: Callable[[float], ConverterModel], model: ConverterModel
    ) -> None:
        self._near, self._values, self._since = (
            Filterbanks(model).corrector(self._length),
            _values(model),
            now,
        )
        each_block = _size(_values(model_at(now + block)) - self._values)
        if np.all(_LEAST_BLOCKS * each_block <= _tolerance(model)):
            self._far, self._slope, self._span = None, np.zeros_like(self._values), np.inf
            return
        self._span = block * float(np.clip(_LONGEST_GLIDE / (each_block[1:].max() + 1e-300), 1, _MOST_BLOCKS))
        ahead = model_at(now + self._span)
        self._far, self._slope = (
            Filterbanks(ahead).corrector(self._length),
            (_values(ahead) - self._values) / self._span,
        )


def _values(model: ConverterModel) -> Floats:
    applied = model.applied
    return np.array([applied.offsets, applied.gains, applied.skews])


def _size(rows: Floats) -> Floats:
    return np.asarray(np.sqrt(np.mean(rows**2, axis=1)))


def _tolerance(model: ConverterModel) -> Floats:
    errors = _size(np.array([model.offset_errors, model.gain_errors, model.skew_errors]))
    scales = np.array([model.signal_amplitude or model.offsets.std(), 1, 1])
    return np.asarray(np.maximum(_STRAYED_SIGMAS * errors, _NEGLIGIBLE * scales))
