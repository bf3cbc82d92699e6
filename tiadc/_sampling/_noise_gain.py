"""How much reconstruction from uneven delays amplifies white noise."""

import math

import numpy as np
from numpy.typing import ArrayLike

from tiadc._core import Bands, Floats, TiadcError
from tiadc._sampling._cells import cell_noise_gain, measure, mirrored, spectral_cells

SINGULAR = 1e6
"""A noise gain beyond 60 dB leaves nothing of any real converter."""


def as_delays(values: ArrayLike) -> Floats:
    """Return the delays as an array, or refuse them."""
    try:
        delays = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise TiadcError("The delays are not numbers. Give a list such as [0, 0.95, 2.05, 3.05].") from error
    if delays.ndim != 1 or not 1 <= delays.size <= 256 or not np.all(abs(delays) < 1e4):
        raise TiadcError("Give from 1 to 256 finite delays in sample periods, such as [0, 0.95, 2.05, 3.05].")
    return delays


def noise_gain(delays: ArrayLike) -> float:
    """Return the noise power after ideal reconstruction up to fs/2, relative to uniform sampling.

    This is A_ε of Seidner and Feder, "Noise Amplification of Periodic Nonuniform Sampling", equation (18).
    `delays` are the K sampling instants in a frame of K sample periods.
    """
    instants = as_delays(delays)
    count = len(instants)

    def log_sines(times: Floats) -> Floats:
        # The floor keeps a zero factor finite, so that it can be taken out of a product again.
        sines = np.sin(np.pi * (times[:, None] - instants) / count)
        return np.asarray(np.log(np.maximum(sines**2, 1e-200)))

    between, to_grid = log_sines(instants), log_sines(np.arange(count, dtype=float))
    np.fill_diagonal(between, 0)
    if between.min() < 2 * math.log(1e-12):
        first, second = sorted(np.unravel_index(np.argmin(between), between.shape))
        raise TiadcError(
            f"Branches {first} and {second} sample at the same instants, so one of them adds nothing. "
            f"The delays must differ modulo {count}."
        )
    logs = to_grid.sum(axis=1, keepdims=True) - to_grid - between.sum(axis=1)
    return float(np.exp(logs.clip(max=600)).sum() / count)


def band_noise_gain(delays: Floats, period: int, bands: Bands) -> float:
    """Return the in-band noise power after ideal reconstruction of real bands, per unit of input noise.

    Uniform sampling gives the share of the spectrum that the bands fill. Infinity means that aliases
    overlap in a way that these delays cannot undo. Bands are in cycles per sample.
    """
    support = mirrored(bands)
    if measure(support) * period > len(delays) + 1e-6:
        return math.inf
    return cell_noise_gain(delays, period, spectral_cells(support, period))


def workable_band(
    delays: Floats, period: int, within: tuple[float, float], holding: float
) -> tuple[float, float] | None:
    """Return a wide band inside `within` that holds a frequency and costs at most 3 dB of noise."""
    widest = min(within[1] - within[0], len(delays) / period / 2 - 0.04)
    for width in widest * 0.9 ** np.arange(30):
        low = float(np.clip(holding + 0.1 * width - width, within[0], within[1] - width))
        if width > 0 and band_noise_gain(delays, period, ((low, low + width),)) <= 2:
            return low, float(low + width)
    return None
