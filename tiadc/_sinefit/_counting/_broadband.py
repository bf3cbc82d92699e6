"""The spectrum in which a broadband signal shows the number of branches."""

import numpy as np

from tiadc._core import Floats, Samples
from tiadc._sinefit._spectrum import Spectrum, fast_length

_TONE_SHARE = 0.4  # A signal whose strongest line has less of its power is broadband.
_LEAST_SAMPLES = 512  # Fewer give too few bins to find an empty band.
_SMOOTHED_CELLS, _LEAST_SMOOTHING = 1024, 16  # The level is averaged over fs/1024, and over at least 16 bins.
_EMPTY_LEVEL = 0.02  # Of the mean level: 17 dB down, where images can be seen and the signal is not.


def is_broadband(samples: Samples) -> bool:
    """Say whether no line holds much of the power."""
    varying = samples - samples.mean()
    return Spectrum(varying).strongest().power < _TONE_SHARE * float(np.mean(varying**2))


def image_products(samples: Samples) -> list[Spectrum]:
    """Mismatch copies the signal into its empty bands, shifted by m·fs/K; their product has lines at m·fs/K."""
    if len(samples) < _LEAST_SAMPLES:
        return []
    length = fast_length(len(samples))
    values = samples[:length].astype(float)
    bins = np.fft.rfft((values - values.mean()) * np.sqrt(np.hanning(length)))
    width = max(length // _SMOOTHED_CELLS, _LEAST_SMOOTHING)
    level: Floats = np.convolve(abs(bins) ** 2, np.ones(width) / width, "same")
    occupied = np.convolve(level > _EMPTY_LEVEL * level.mean(), np.ones(2 * width), "same") > 0
    if occupied.all():
        return []
    copies = np.fft.irfft(np.where(occupied, 0, bins / np.sqrt(level + 1e-300)), length)
    signal = np.where(occupied, bins, 0)
    # A gain error copies the signal in phase and a skew in quadrature; the analytic signal catches both.
    return [Spectrum(copies * np.fft.irfft(signal * turn, length)) for turn in (1, 1j)]
