"""Finding the number of branches from where the spurs are.

K branches put offset spurs at m·fs/K, and the images of a tone f at ±f + m·fs/K. Each K is scored by the log odds
against its places matching the peaks by chance. Derived here: a peak whose frequency is known to ±δ falls on one
of L places between 0 and fs/2 with probability 4·L·δ/fs, so

    score(K) = −Σ ln(min(4·L·δ·n / fs, 1)) − a cost that grows with K,

where the sum is over the peaks that match, and n is the number of unrelated peaks to expect.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from tiadc._core import (
    SEGMENT,
    Floats,
    Option,
    Samples,
    TiadcError,
    branch_distance,
    fold,
    images,
    is_degenerate,
    offset_spurs,
    repeat_period,
)
from tiadc._sinefit._basis import BranchGrid
from tiadc._sinefit._lines import NEGLIGIBLE_POWER, LineFit
from tiadc._sinefit._screening import require_signal
from tiadc._sinefit._search import DegenerateToneError, NoToneError, Setting, fit_tone
from tiadc._sinefit._spectrum import Peak, Spectrum, fast_length

_MOST_FOUND = 64  # Branches. More have so many places that most peaks would match one.
_INSPECTED, _INSPECTED_FOR_STEP = 2**22, 2**14  # Samples. These two and the next bound the time.
_MOST_PEAKS, _MOST_BLIND_PEAKS = 160, 64  # 64 branches make 95 spurs with a tone, and 32 without.
_PROMINENCE = 11.0  # Noise passes this in one bin of 60,000; the test of position removes those peaks.
_LEAKAGE_BINS, _TOLERANCE_BINS = 0.02, 2.0  # See `_tolerance`.
_SKIRT_BINS, _HARMONIC_SKIRT_BINS = (
    3.0,
    0.5,
)  # Peaks this near to DC or the tone, or to a harmonic, belong to it.
_SHORT_PERIOD = 20  # Samples. A tone that repeats so soon has harmonics on the spurs of the usual counts.
_AMBIGUOUS_POWER = 1e-8  # Of A²: a line above −77 dBc is then worth asking about.

_LOW_ORDERS = 9  # Harmonics up to this order are believed at any level.
_ROLL_OFF_ORDER = (
    6  # Empirical: harmonic n above those has at most (6/n)² of the power of the highest of them.
)
_SAMPLES_PER_ORDER, _LEAST_ORDERS = 32, 64  # Trying more orders would match too many peaks by chance.

# Empirical: these separate interleaved converters from single ones. The tests allow 1 % of false counts.
_LEAST_LOG_ODDS = 4.5
_NOISE_TAIL = 0.8  # Under 1, since the floor is estimated and so noise passes it more often than exp(−t).
_GROWTH_BY_HITS = (
    4,
    16,
)  # One peak can multiply the count by up to 4, two by up to 16, and three by any number.

_TONE_SHARE = 0.4  # A signal whose strongest line has less of its power is broadband.
_LEAST_BROADBAND_SAMPLES = 512  # Fewer give too few bins to find an empty band.
_SMOOTHED_CELLS, _LEAST_SMOOTHING = 1024, 16  # The level is averaged over fs/1024, and over at least 16 bins.
_EMPTY_LEVEL = 0.02  # Of the mean level: 17 dB down, where images can be seen and the signal is not.


def find_branches(samples: Samples, setting: Setting, *, blind: bool) -> int | None:
    """Return the smallest number of branches that explains the spurs, or None if there are none."""
    if len(samples) >= 2 * SEGMENT:
        with suppress(TiadcError):
            if quick := _find_branches(samples[:SEGMENT], setting, blind=blind):
                return quick
    return _find_branches(samples[:_INSPECTED], setting, blind=blind)


def _find_branches(samples: Samples, setting: Setting, *, blind: bool) -> int | None:
    require_signal(samples, 1)
    try:
        fit = fit_tone(samples, replace(setting, branches=1, dead=()), through_branches=False)
    except (NoToneError, DegenerateToneError):
        if not blind:
            raise
        return _count_from_empty_bands(samples)
    found = _count_from_lines(fit, 1)
    if found is None and blind and _is_broadband(samples):
        return _count_from_empty_bands(samples)
    if found is None:
        period = repeat_period(fit.frequency, len(samples)) or math.inf
        highest = max((peak.power for peak in fit.residual_spectrum.peaks(limit=1)), default=0)
        ambiguous = period <= _SHORT_PERIOD and highest > _AMBIGUOUS_POWER * abs(fit.phasors[0]) ** 2
    else:
        ambiguous = is_degenerate(fit.frequency, found, len(samples))
    if ambiguous:
        raise TiadcError(
            f"The tone, {setting.spell(fit.frequency)}, is at so simple a ratio to the sample rate that interleave "
            "spurs cannot be told from its harmonics. Give the number with ",
            Option("branches"),
            ", or move the tone.",
            code="branch_count_unknown",
        )
    return found


def better_branch_count(samples: Samples, setting: Setting) -> int | None:
    """Return the count that a tone's spurs show, if `setting.branches` leaves some of them unexplained."""
    try:
        fit = fit_tone(samples[:SEGMENT], setting, through_branches=True)
    except TiadcError:
        return None  # With no tone to fit, the spurs show nothing.
    fit.add_lines()
    return better_count_for(fit)


def better_count_for(fit: LineFit) -> int | None:
    """`better_branch_count`, for a fit to which the lines have been added."""
    unexplained = len(fit.nonharmonics) or _credible_harmonics(fit) != fit.orders
    return _count_from_lines(fit, fit.grid.branches) if unexplained else None


def _count_from_lines(fit: LineFit, known: int) -> int | None:
    """Return the branch count that the lines beside a tone call for, if `known` does not explain them."""
    plain = fit if not len(fit.line_frequencies) else LineFit(fit.grid, fit.frequency, through_branches=False)
    spectrum, tone = plain.residual_spectrum, plain.frequency
    floor = NEGLIGIBLE_POWER * plain.tone_power
    peaks = [peak for peak in spectrum.peaks(_MOST_PEAKS, _PROMINENCE) if peak.power > floor]
    peaks = _without_harmonics(peaks, tone, spectrum.length, _quantisation_noise(fit.grid))
    parents = tone * np.array([0, 1, *_credible_harmonics(fit)])
    return _best_count(_without_images(peaks, parents, known, spectrum.length), spectrum.length, tone)


def _credible_harmonics(fit: LineFit) -> list[int]:
    """Return the fitted orders, less any high one that is above all the low ones and so may be a spur."""
    if max(fit.orders, default=0) <= _LOW_ORDERS:
        return fit.orders
    powers = dict(zip(fit.orders, fit.line_powers(), strict=False))
    low = max((power for order, power in powers.items() if order <= _LOW_ORDERS), default=0)
    return [order for order, power in powers.items() if power <= low]


def _without_images(peaks: Sequence[Peak], parents: Floats, branches: int, length: int) -> list[Peak]:
    """Drop the peaks that so many branches would make of other lines, and those lines' own skirts."""
    reach = np.where(np.arange(len(parents)) < 2, _SKIRT_BINS, _HARMONIC_SKIRT_BINS) / length
    return [peak for peak in peaks if np.all(branch_distance(peak.frequency, parents, branches) > reach)]


def _quantisation_noise(grid: BranchGrid) -> float:
    """Return q²/12 for the step q between codes: the most power that quantisation can give to a harmonic."""
    levels = np.unique(grid.values.reshape(-1)[: min(grid.count, _INSPECTED_FOR_STEP)])
    steps = np.diff(levels)
    if abs(levels).max() < 2**53 and np.array_equal(levels, np.rint(levels)):
        return float(np.gcd.reduce(steps.astype(np.int64))) ** 2 / 12
    return float(steps.min()) ** 2 / 12 if steps.size else 0.0


def _tolerance(peak: Peak, length: int) -> float:
    """Three and a half standard errors of the peak's frequency, and a little for its neighbours' leakage."""
    return (_LEAKAGE_BINS + _TOLERANCE_BINS / math.sqrt(peak.prominence)) / length


def _without_harmonics(peaks: Sequence[Peak], tone: float, length: int, quantisation: float) -> list[Peak]:
    """Drop the harmonics. A high one must also be as weak as the low ones make likely."""
    orders = np.arange(2, max(length // _SAMPLES_PER_ORDER, _LEAST_ORDERS))
    places = fold(orders * tone)
    matches = [orders[abs(places - peak.frequency) < _tolerance(peak, length)] for peak in peaks]
    lowest = [int(found[0]) if found.size else 0 for found in matches]
    distortion = max(
        (peak.power for peak, order in zip(peaks, lowest, strict=True) if 0 < order <= _LOW_ORDERS), default=0
    )
    return [
        peak
        for peak, order in zip(peaks, lowest, strict=True)
        if not order
        or (
            order > _LOW_ORDERS
            and peak.power > max(distortion * (_ROLL_OFF_ORDER / order) ** 2, quantisation)
        )
    ]


def _best_count(peaks: Sequence[Peak], length: int, tone: float | None) -> int | None:
    """Take the count that the peaks' positions support best, then any multiple that explains more of them."""
    if not peaks:
        return None
    places = np.array([peak.frequency for peak in peaks])
    tolerances = np.array([_tolerance(peak, length) for peak in peaks])
    # One unrelated line is allowed for, and as many peaks as noise would make at each one's height.
    unrelated = 1 + length / 2 * np.exp(-_NOISE_TAIL * np.array([peak.prominence for peak in peaks]))
    found, open_peaks = 1, np.ones(len(peaks), dtype=bool)
    while True:
        best: tuple[float, int, Samples] | None = None
        for count in range(2 * found, _MOST_FOUND + 1, found):
            lines = np.append(offset_spurs(count), [] if tone is None else images(tone, count))
            hits = open_peaks & (abs(places[:, None] - lines).min(axis=1) < tolerances)
            expected = unrelated * (1 + (open_peaks & ~hits).sum() / 2)
            odds = -np.log(np.minimum(4 * len(lines) * tolerances * expected, 1))[hits].sum()
            # The prior: most converters have a small power of two.
            margin = odds - _LEAST_LOG_ODDS - math.log(count / found) * (1 if count & (count - 1) == 0 else 2)
            enough = hits.sum() > sum(count > growth * found for growth in _GROWTH_BY_HITS)
            if enough and margin > (0 if best is None else best[0]):
                best = margin, count, hits
        if best is None:
            return found if found > 1 else None
        found, open_peaks = best[1], open_peaks & ~best[2]
        if tone is not None:
            # The harmonics have images too.
            apart = branch_distance(places[:, None], tone * np.arange(2, _LOW_ORDERS + 1), found).min(axis=1)
            open_peaks &= apart > tolerances


def _is_broadband(samples: Samples) -> bool:
    varying = samples - samples.mean()
    return Spectrum(varying).strongest().power < _TONE_SHARE * float(np.mean(varying**2))


def _count_from_empty_bands(samples: Samples) -> int | None:
    """Mismatch copies the signal into its empty bands, shifted by m·fs/K; their product has lines at m·fs/K."""
    if len(samples) < _LEAST_BROADBAND_SAMPLES:
        return None
    length = fast_length(len(samples))
    values = samples[:length].astype(float)
    bins = np.fft.rfft((values - values.mean()) * np.sqrt(np.hanning(length)))
    width = max(length // _SMOOTHED_CELLS, _LEAST_SMOOTHING)
    level: Floats = np.convolve(abs(bins) ** 2, np.ones(width) / width, "same")
    occupied = np.convolve(level > _EMPTY_LEVEL * level.mean(), np.ones(2 * width), "same") > 0
    if occupied.all():
        return None
    copies = np.fft.irfft(np.where(occupied, 0, bins / np.sqrt(level + 1e-300)), length)
    signal = np.where(occupied, bins, 0)
    # A gain error copies the signal in phase and a skew in quadrature; the analytic signal catches both.
    products = [Spectrum(copies * np.fft.irfft(signal * turn, length)) for turn in (1, 1j)]
    peaks = {
        round(peak.frequency * length): peak for part in products for peak in part.peaks(_MOST_BLIND_PEAKS)
    }
    return _best_count(list(peaks.values()), length, None)
