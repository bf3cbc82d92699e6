"""Choosing rates, sampling patterns, delays and test tones before anything is built or measured.

Every function does a bounded amount of work, and gives the same answer each time.
"""

import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from functools import cmp_to_key
from numbers import Real
from typing import Any

import numpy as np

from tiadc._core import (
    HIGHEST_FREQUENCY,
    BandLike,
    Bands,
    TiadcError,
    as_bands,
    decibels,
    default_band,
    format_bands,
    format_frequency,
    good_tone,
    harmonics_on_spurs,
    is_degenerate,
    parse_frequency,
    require_whole,
)
from tiadc._sampling import (
    SINGULAR,
    Cell,
    aliasing_bounds,
    cell_noise_gain,
    coset_cells,
    find_delays,
    find_patterns,
    guarded_cells,
    measure,
    merged,
    nyquist_rate,
    overlap,
    read_support,
    scaled,
    spectral_cells,
    support_in_cycles,
    workable_rate,
)

__all__ = [
    "Arrangement",
    "Budget",
    "ConverterPlan",
    "SamplingPlan",
    "plan_converter",
    "plan_delays",
    "plan_pattern",
]

_MOST_BANDS = 16
_LONGEST_PERIOD = 128
_MOST_DELAYS = 64
_MOST_LISTED = 10
_NOISY = 10.0
_MISSES = 0.005  # Of random converters, once for images and once for offset spurs: 99 % meet the target.


@dataclass(frozen=True)
class _Result:
    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain JSON values."""
        return dict(json.loads(json.dumps(asdict(self))))


@dataclass(frozen=True, kw_only=True)
class Arrangement(_Result):
    """When the branches sample, and Venkataramani and Bresler's constants for it.

    Attributes:
        delays: Within a frame, in periods of the plan's sample rate. A pattern's are whole numbers.
        psi_n: The noise gain: output noise power within the bands over that of a sample.
        psi_2: The rms error is at most this times the rms of whatever lies outside the bands.
        psi_inf: The peak error is at most this times the summed amplitudes outside the bands.
    """

    delays: tuple[float, ...]
    psi_n: float
    psi_2: float
    psi_inf: float


@dataclass(frozen=True, kw_only=True)
class SamplingPlan(_Result):
    """Ways to sample some bands. Rates are in the unit of the bands.

    Attributes:
        nyquist_rate: The lowest uniform rate that aliases nothing. None if it could not be found.
        landau_rate: The bands' total width, negative frequencies included. No scheme can go below it.
        sample_rate: Of the uniform grid that the delays refer to.
        period: The length of a frame on that grid.
        branches: The samples taken in each frame.
        average_rate: The samples taken in unit time.
        arrangements: Best first: by `psi_n`, then `psi_2`, then `psi_inf`.
        optimal: Whether the first is proved to be the quietest to 0.1 %, and not only the quietest found.
    """

    nyquist_rate: float | None
    landau_rate: float
    sample_rate: float
    period: int
    branches: int
    average_rate: float
    arrangements: tuple[Arrangement, ...]
    optimal: bool
    warnings: tuple[str, ...]

    @property
    def best(self) -> Arrangement:
        """The first arrangement."""
        return self.arrangements[0]


@dataclass(frozen=True, kw_only=True)
class Budget(_Result):
    """Mismatches that a converter can afford, as rms over its branches.

    Attributes:
        offset: As a share of the tone's peak amplitude.
        gain: As a share of the mean gain.
        skew: In sample periods.
        skew_seconds: The same, where the sample rate is known.
    """

    offset: float
    gain: float
    skew: float
    skew_seconds: float | None


@dataclass(frozen=True, kw_only=True)
class ConverterPlan(_Result):
    """How to calibrate a converter. Frequencies are in Hz, or in cycles per sample without a rate.

    Attributes:
        tones: Each has whole cycles in the record, and harmonics clear of the interleaving spurs.
        sfdr_dbc: The target. Without one, the budgets are None.
        frequency: The top of the bands, where skew costs most and the budgets hold.
        alone: Meets the target for any pattern of mismatch, if only one of the three kinds is present.
        together: Meets it for any pattern, with all three at their limits.
        random: Standard deviations of independent Gaussian mismatches at which 99 % of converters meet it.
    """

    branches: int
    sample_rate: float | None
    samples: int
    bands: Bands
    tones: tuple[float, ...]
    sfdr_dbc: float | None
    frequency: float
    alone: Budget | None
    together: Budget | None
    random: Budget | None
    warnings: tuple[str, ...]


def plan_pattern(
    band: BandLike,
    period: int | None = None,
    *,
    branches: int | None = None,
    sample_rate: float | str | None = None,
    real: bool = True,
    count: int = 5,
) -> SamplingPlan:
    """Choose which samples of each frame of a uniform grid to keep: multicoset sampling.

    Args:
        band: `(lo, hi)` or a list of up to 16 such, in any unit.
        period: The frame's length, up to 128. Left out, the shortest that nearly gives the lowest rate up to 32.
        branches: How many samples of each frame to keep. Left out, as few as the bands allow.
        sample_rate: Of the grid. Left out, the width from the lowest frequency to the highest.
        real: Whether the signal is real, and so has each band's mirror image too.
        count: How many patterns to list, up to 10.
    """
    support = read_support(band, real=real, most=_MOST_BANDS)
    count = require_whole(count, "count", 1, _MOST_LISTED)
    rate = support[-1][1] - support[0][0] if sample_rate is None else parse_frequency(sample_rate)
    cycles = support_in_cycles(support, rate)
    if period is None:
        if branches is not None:
            raise TiadcError("The samples to keep are counted in each period. Give period (--period) too.")
        shares = {each: overlap(coset_cells(cycles, each)) / each for each in range(1, 33)}
        period = next(each for each, share in shares.items() if share <= 1.05 * min(shares.values()))
    period = require_whole(period, "period", 1, _LONGEST_PERIOD)
    cells = coset_cells(cycles, period)
    fewest = overlap(cells)
    kept = fewest if branches is None else require_whole(branches, "branches", 1, period)
    if kept < fewest:
        raise TiadcError(
            f"With a period of {period}, up to {fewest} aliases fall on one frequency, and {kept} samples "
            f"cannot part them. Keep at least {fewest}, or try another period."
        )
    patterns, exhaustive = find_patterns(cells, period, kept, count)
    return _sampling_plan(support, rate, period, cells, patterns, exhaustive=exhaustive)


def plan_delays(
    band: BandLike, branches: int = 2, *, sample_rate: float | str | None = None, count: int = 5
) -> SamplingPlan:
    """Choose when each branch of a converter should sample, for real bands in any Nyquist zones.

    The aliasing bounds cover whatever else lies in the zones that the bands touch.

    Args:
        band: `(lo, hi)` or a list of up to 16 such.
        branches: Up to 64.
        sample_rate: Of all branches together. Left out, bands up to 500 are in cycles per sample;
            higher ones are in Hz, and get a low rate that works.
        count: How many sets of delays to list, up to 10.
    """
    support = read_support(band, real=True, most=_MOST_BANDS)
    branches = require_whole(branches, "branches", 1, _MOST_DELAYS)
    count = require_whole(count, "count", 1, _MOST_LISTED)
    if sample_rate is not None:
        rate = parse_frequency(sample_rate)
    else:
        rate = workable_rate(support, branches) if support[-1][1] > HIGHEST_FREQUENCY else 1.0
    cycles = support_in_cycles(support, rate)
    cells: Sequence[Cell] = ()
    if measure(cycles) < 1 + 1e-9:
        zones = merged(
            (math.floor(2 * low + 1e-9) / 2, math.ceil(2 * high - 1e-9) / 2) for low, high in cycles
        )
        cells = spectral_cells(cycles, branches, zones)
    if not cells or overlap(cells) > branches:
        raise TiadcError(
            f"At a sample rate of {rate:g}, more aliases fall on one frequency than any delays of {branches} "
            f"branches can part. The Landau rate is {measure(support):g}, and a sample rate of "
            f"{workable_rate(support, branches):g} would do."
        )
    return _sampling_plan(support, rate, branches, cells, find_delays(cycles, branches, count))


def _sampling_plan(
    support: Bands,
    rate: float,
    period: int,
    cells: Sequence[Cell],
    candidates: Iterable[tuple[float, ...]],
    *,
    exhaustive: bool = False,
) -> SamplingPlan:
    arrangements = []
    for delays in candidates:
        if (noise := cell_noise_gain(delays, period, cells)) <= SINGULAR:
            energy, peak = aliasing_bounds(delays, period, cells)
            arrangements.append(Arrangement(delays=delays, psi_n=noise, psi_2=energy, psi_inf=peak))
    if not arrangements:
        raise TiadcError("Nothing was found that raises the noise by less than 60 dB. Use more branches.")
    arrangements.sort(key=cmp_to_key(_compare))
    best, landau, nyquist = arrangements[0], measure(support), nyquist_rate(support)
    average = rate * len(best.delays) / period
    warnings = []
    if nyquist is None:
        warnings.append("The bands are too many and too narrow for their Nyquist rate to be found.")
    elif nyquist < average * (1 - 1e-9) and len(best.delays) < period:
        warnings.append(f"Uniform sampling at {nyquist:g} needs fewer samples than this plan.")
    if best.psi_n > _NOISY:
        warnings.append(
            f"Even the best raises the noise by {decibels(best.psi_n):.0f} dB. Use more branches."
        )
    guarded = guarded_cells(scaled(support, rate), period)
    if best.delays != tuple(range(period)) and cell_noise_gain(best.delays, period, guarded) > SINGULAR:
        warnings.append(
            "The best needs ideal filters: it leaves no room for an FIR filter's transitions. "
            "For one, plan with slightly wider bands."
        )
    return SamplingPlan(
        nyquist_rate=nyquist,
        landau_rate=landau,
        sample_rate=rate,
        period=period,
        branches=len(best.delays),
        average_rate=average,
        arrangements=tuple(arrangements),
        optimal=exhaustive or best.psi_n <= 1.001 * landau / average,
        warnings=tuple(warnings),
    )


def _compare(first: Arrangement, second: Arrangement) -> int:
    """Let the aliasing bounds decide between noise gains that are equal in practice."""
    for name in ("psi_n", "psi_2", "psi_inf"):
        one, other = getattr(first, name), getattr(second, name)
        if not math.isclose(one, other, rel_tol=1e-3):
            return -1 if one < other else 1
    return 0


def plan_converter(
    branches: int,
    *,
    sample_rate: float | str | None = None,
    samples: int = 65536,
    band: BandLike | None = None,
    tones: int = 5,
    sfdr_dbc: float | None = None,
) -> ConverterPlan:
    """Choose calibration tones, and say what mismatch a target SFDR allows.

    Args:
        branches: From 2 to 256.
        sample_rate: Of all branches together.
        samples: The length of each capture.
        band: `(lo, hi)` or a list of such. By default, DC to 0.45·fs.
        tones: How many to spread over the bands, up to 64. A single one goes high, where skew shows best.
        sfdr_dbc: How far below the tone every interleaving spur must be, from 20 to 200.
    """
    branches = require_whole(branches, "branches", 2, 256)
    samples = require_whole(samples, "samples", 16 * branches, 2**32)
    rate = None if sample_rate is None else parse_frequency(sample_rate)
    if rate is not None and not 1e-15 < rate < 1e18:
        raise TiadcError(f"The sample rate {rate:g} is not that of any converter. Give it in Hz.")
    bands = (default_band(1),) if band is None else as_bands(band, rate)
    chosen, warnings = _choose_tones(bands, branches, samples, require_whole(tones, "tones", 1, 64), rate)
    top, scale = bands[-1][1], rate or 1.0
    alone, together, random = (None,) * 3 if sfdr_dbc is None else _budgets(sfdr_dbc, branches, top, rate)
    return ConverterPlan(
        branches=branches,
        sample_rate=rate,
        samples=samples,
        bands=tuple((low * scale, high * scale) for low, high in bands),
        tones=tuple(tone * scale for tone in chosen),
        sfdr_dbc=None if sfdr_dbc is None else float(sfdr_dbc),
        frequency=top * scale,
        alone=alone,
        together=together,
        random=random,
        warnings=tuple(warnings),
    )


def _choose_tones(
    bands: Bands, branches: int, samples: int, count: int, rate: float | None
) -> tuple[list[float], list[str]]:
    ends = np.cumsum([0, *(high - low for low, high in bands)])
    places = ends[-1] * (np.linspace(0.04, 0.98, count) if count > 1 else np.array([0.8]))
    found = set()
    for place, home in zip(places, np.searchsorted(ends, places) - 1, strict=True):
        low, high = bands[home]
        near = low + place - ends[home]
        # The nearest good tone may lie outside a narrow band, and one nearer its middle inside.
        options = (
            good_tone(near + ((low + high) / 2 - near) * pull, branches, samples) for pull in (0, 0.3, 1)
        )
        usable = (
            tone
            for tone in options
            if low <= tone <= high
            and abs(tone * samples - round(tone * samples)) < 1e-3
            and not is_degenerate(tone, branches, samples)
        )
        if (tone := next(usable, None)) is not None:
            found.add(float(tone))
    if not found:
        raise TiadcError(
            f"A record of {samples} samples has no good tone in {format_bands(bands, rate)}. "
            "Use more samples or a wider band."
        )
    warnings = [
        f"A harmonic of {format_frequency(tone, rate)} falls on an interleaving spur. Use more samples."
        for tone in sorted(found)
        if harmonics_on_spurs(tone, branches, samples)
    ]
    if len(found) < count:
        warnings.append(f"The bands have room for only {len(found)} of the {count} tones. Use more samples.")
    return sorted(found), warnings


def _budgets(
    sfdr_dbc: object, branches: int, top: float, rate: float | None
) -> tuple[Budget, Budget, Budget]:
    """The spurs are the DFT of the mismatches over the branches, so by Parseval none exceeds their rms."""
    if not isinstance(sfdr_dbc, Real) or not 20 <= sfdr_dbc <= 200:  # type: ignore[operator]
        raise TiadcError(f"The target SFDR is {sfdr_dbc!r}. Give a positive number of dB, from 20 to 200.")
    spur = 10 ** (-float(sfdr_dbc) / 20)

    def budget(offset: float, image: float) -> Budget:
        skew = image / (2 * math.pi * top)
        return Budget(offset=offset, gain=image, skew=skew, skew_seconds=rate and skew / rate)

    # A random spur's power is exponential, with 1/K of the mismatches' power as its mean.
    random = budget(
        spur * math.sqrt(branches / 4 / math.log(branches // 2 / _MISSES)),
        spur * math.sqrt(branches / 2 / math.log((branches - 1) / _MISSES)),
    )
    shared = spur / math.sqrt(2)
    return budget(shared, spur), budget(shared, shared), random
