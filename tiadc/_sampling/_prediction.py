"""The spurs that a model's standard errors are expected to leave after correction.

Errors δg_k and δτ_k leave a tone at f with K − 1 images, whose amplitudes are the DFT over the branches of
δg_k + 2πj·f·δτ_k. By Parseval's theorem they share the power mean(δg²) + (2πf)²·mean(δτ²), which uneven
delays raise by their noise gain.
"""

import numpy as np

from tiadc._core import Floats
from tiadc._model import ConverterModel
from tiadc._sampling._noise_gain import noise_gain

_LEAST_POWER = 1e-40  # -400 dB, so that a model without errors gives a finite level.


def image_power(model: ConverterModel, frequencies: Floats) -> Floats:
    """Return the mean power of each image, relative to the tone."""
    gain_growth, skew_growth = model.error_growth(frequencies)
    gain = np.mean(model.gain_errors**2) * gain_growth**2
    skew = np.mean(model.skew_errors**2) * skew_growth**2
    if (response := model.response) is not None:
        gain += response.unknown_change(response.gain, frequencies) ** 2
        skew += response.unknown_change(response.skew, frequencies) ** 2
    total = (gain + skew * (2 * np.pi * frequencies) ** 2) * noise_gain(model.delays)
    return np.asarray(total / max(model.branches - 1, 1))


def worst_image_dbc(model: ConverterModel, frequencies: Floats) -> Floats:
    """Return the expected level of the highest image."""
    # Each image's power is exponential, and the largest of n such has 1 + 1/2 + … + 1/n times their mean.
    worst_of_many = np.sum(1 / np.arange(1, model.branches))
    return np.asarray(10 * np.log10(image_power(model, frequencies) * worst_of_many + _LEAST_POWER))


def edge_spur_dbc(model: ConverterModel) -> float | None:
    """Return the worst of those levels at the edges of the bands, or None if nothing was measured."""
    return float(worst_image_dbc(model, np.ravel(model.bands)).max()) if model.skew_errors.any() else None
