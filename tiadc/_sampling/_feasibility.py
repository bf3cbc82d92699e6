"""Whether a set of delays can reconstruct a set of bands at all, and at what cost in noise."""

from collections.abc import Iterable

import numpy as np

from tiadc._core import Bands, Floats, Mask, TiadcError, decibels, default_band, format_bands, nyquist_zone
from tiadc._model import ConverterModel
from tiadc._sampling._arrangements import find_delays
from tiadc._sampling._cells import measure, mirrored, overlap, spectral_cells
from tiadc._sampling._noise_gain import SINGULAR, band_noise_gain, noise_gain, workable_band

_COSTLY = 2.0  # 3 dB.
_MOST_SUGGESTED = 64


def check_sampling(delays: Floats, live: Mask, bands: Bands, sample_rate: float | None) -> list[str]:
    """Refuse bands that the live branches cannot rebuild, and warn of those that cost much noise."""
    period = len(delays)
    gain = band_noise_gain(delays[live], period, bands)
    if gain <= _COSTLY:
        return []
    named = format_bands(bands, sample_rate)
    if gain <= SINGULAR:
        return [
            f"{_cause(delays, live)}, so correction over {named} raises the noise by {decibels(gain):.1f} dB."
        ]
    support = mirrored(bands)
    if live.all() and measure(support) < 1 + 1e-9 and overlap(spectral_cells(support, period)) <= period:
        raise TiadcError(
            f"These delays are singular for {named}: aliases overlap in a way that they cannot undo. "
            f"{_better_delays(bands, period)}"
        )
    zone = default_band(nyquist_zone(bands[0][0]))
    example = workable_band(delays[live], period, zone, zone[0])
    raise TiadcError(
        f"{live.sum()} working branches of {period} cannot rebuild {named}. The bands must total under "
        f"{live.sum() / period / 2:.4g} fs, with at most {live.sum()} of their aliases on any one frequency. "
        "Calibrate with a narrower band= (--band)"
        + (f"; {format_bands((example,), sample_rate)} would do." if example else ".")
    )


def check_model(model: ConverterModel, more_dead: Iterable[int] | None = None) -> list[str]:
    """Apply `check_sampling` to a converter's own delays and bands."""
    noise_gain(model.delays)  # Refuses two branches that sample together.
    return check_sampling(model.delays, model.live(more_dead), model.bands, model.sample_rate)


def _better_delays(bands: Bands, period: int) -> str:
    if period <= _MOST_SUGGESTED:
        delays = find_delays(mirrored(bands), period, 1, budget=1e8)[0]
        if (gain := band_noise_gain(np.array(delays), period, bands)) <= SINGULAR:
            return (
                f"Change the band, or use the delays ({', '.join(f'{delay:.10g}' for delay in delays)}), "
                f"whose noise gain is {gain:.3g}. `tiadc plan delays` lists more."
            )
    return "Change the band or the delays; `tiadc plan delays` suggests some."


def _cause(delays: Floats, live: Mask) -> str:
    if not live.all():
        return f"Only {live.sum()} of {len(live)} branches work"
    order = np.argsort(delays % len(delays))
    gaps = np.diff(delays[order] % len(delays), append=delays[order[0]] % len(delays) + len(delays))
    nearest = int(np.argmin(gaps))
    if gaps[nearest] > 0.7:
        return "The delays suit this band poorly"
    pair = order[nearest], order[(nearest + 1) % len(order)]
    return f"Branches {pair[0]} and {pair[1]} sample only {gaps[nearest]:.3g} of a period apart"
