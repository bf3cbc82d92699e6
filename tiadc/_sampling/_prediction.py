"""The spurs that are expected to remain after correction.

Errors δg_k and δτ_k leave a tone at f with K − 1 images, whose amplitudes are the DFT over the branches of
δg_k + 2πj·f·δτ_k. By Parseval's theorem they share the power mean(δg²) + (2πf)²·mean(δτ²), which uneven
delays raise by their noise gain. Offset errors leave lines at the multiples of fs/K in the same way.

Each δ has two parts: the estimate's standard error, and the part of the estimate that shrinkage does not apply.
"""

import numpy as np

from tiadc._core import Floats
from tiadc._model import ConverterModel
from tiadc._sampling._noise_gain import noise_gain

_LEAST_POWER = 1e-40  # -400 dB, so that a model without errors gives a finite level.


def image_power(model: ConverterModel, frequencies: Floats) -> Floats:
    """Return the mean power of each image, relative to the tone."""
    gain_growth, skew_growth = model.error_growth(frequencies)
    gain = np.mean(model.gain_errors**2) * gain_growth**2 + np.var(model.gains - model.applied.gains)
    skew = np.mean(model.skew_errors**2) * skew_growth**2 + np.var(model.skews - model.applied.skews)
    if (response := model.response) is not None:
        gain += response.unknown_change(response.gain, frequencies) ** 2
        skew += response.unknown_change(response.skew, frequencies) ** 2
    return np.asarray((gain + skew * (2 * np.pi * frequencies) ** 2) * _per_line(model))


def offset_power(model: ConverterModel) -> float:
    """Return the mean power in each bin of the offsets' DFT, in the square of their unit."""
    variance = np.mean(model.offset_errors**2) + np.var(model.offsets - model.applied.offsets)
    return float(variance * _per_line(model))


def worst_image_dbc(model: ConverterModel, frequencies: Floats) -> Floats:
    """Return the expected level of the highest image."""
    return _level(image_power(model, frequencies) * _largest_of(model.branches - 1))


def worst_spur_dbc(model: ConverterModel, frequencies: Floats) -> Floats:
    """Return the expected level of the highest interleave spur: an image, an offset spur or an unmodelled one.

    The tone is as strong as the signal that was fitted, or else at full scale.
    """
    images = image_power(model, frequencies) * _largest_of(model.branches - 1)
    amplitude = model.signal_amplitude or (model.full_scale and np.ptp(model.full_scale) / 2)
    # An offset spur is two bins, and the tone's power is half its amplitude squared.
    offsets = 4 * offset_power(model) * _largest_of(model.branches // 2) / amplitude**2 if amplitude else 0.0
    # The mean of the larger of two exponential variables, with means a and b, is a + b − a·b/(a + b).
    worst = images + offsets - images * offsets / (images + offsets + _LEAST_POWER)
    unmodelled = model.unmodelled_spur_dbc
    return _level(worst if unmodelled is None else np.maximum(worst, 10 ** (unmodelled / 10)))


def edge_spur_dbc(model: ConverterModel) -> float | None:
    """Return the worst of those levels at the edges of the bands, or None if a kind was not measured."""
    measured = model.skew_errors.any() or model.gain_errors.any() or model.offset_errors.any()
    if "gain" not in model.fitted and not model.gain_errors.any():
        return None
    return float(worst_spur_dbc(model, np.ravel(model.bands)).max()) if measured else None


def _per_line(model: ConverterModel) -> float:
    return noise_gain(model.delays) / max(model.branches - 1, 1)


def _largest_of(count: int) -> float:
    """Each line's power is exponential, and the largest of n such has 1 + 1/2 + … + 1/n times their mean."""
    return float(np.sum(1 / np.arange(1, count + 1)))


def _level(power: Floats) -> Floats:
    return np.asarray(10 * np.log10(power + _LEAST_POWER))
