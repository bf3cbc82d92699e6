"""`calibrate`: from captures to a calibration."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from tiadc._calibration._calibration import Calibration, from_model
from tiadc._core import (
    ERRORS,
    MOST_BRANCHES,
    PER_BRANCH,
    Bands,
    Capture,
    Mask,
    TiadcError,
    __version__,
    as_bands,
    as_capture,
    as_diagnostics,
    decibels,
    default_band,
    live_branches,
    nyquist_zone,
    require_same_rate,
    require_whole,
    sha256_of,
    stated_tone,
)
from tiadc._model import ConverterModel
from tiadc._monitoring import Alignment, align_by_dead_branches, align_sweep
from tiadc._options import CalibrateOptions, takes
from tiadc._sampling import workable_band
from tiadc._sinefit import Setting, find_branches
from tiadc.estimation import (
    Measurement,
    combine,
    distinct_tones,
    measure_blind,
    measure_tone,
    require_unshuffled,
    resolve_delays,
    review,
    smallest_period,
    trusted_band,
)
from tiadc.formats import doubt_sign

Source = Capture | ArrayLike
Tone = float | str | None


@takes(CalibrateOptions)
def calibrate(captures: Source | Sequence[Source], options: CalibrateOptions) -> Calibration:
    """Fit each branch's offset, gain and skew.

    Args:
        captures: A capture or array, or a list of them. Several tones make a sweep; repeats average.
            They may start on any branch: the first one defines branch 0, unless some state their own.
        options: …

    Raises:
        TiadcError: The captures cannot give a trustworthy answer.
    """
    return fit_calibration(captures, options)


def fit_calibration(captures: Source | Sequence[Source], options: CalibrateOptions) -> Calibration:
    """`calibrate`, with the options in one object."""
    branches, tone, band, blind = options.branches, options.tone, options.band, options.blind
    records = _as_captures(captures, options.sample_rate)
    rate = next((record.sample_rate for record in records if record.sample_rate), None)
    bands = None if band is None else as_bands(band, rate)
    settings = [
        Setting(1, rate, stated_tone(record, each, rate), bands, full_scale=record.full_scale)
        for record, each in zip(records, _one_for_each(tone, len(records)), strict=True)
    ]
    count = _branch_count(records, settings, branches, blind=blind)
    live = live_branches(count, options.dead_branches)
    if live.sum() < 2:
        raise TiadcError("Calibration compares branches, so at least two must work.")

    measurements, starts = _measure_each(records, settings, live, blind=blind)
    digests = [sha256_of(record) for record in records]
    measurements = [
        _shared_among(each, digests.count(digest)) for each, digest in zip(measurements, digests, strict=True)
    ]
    alignments = align_sweep(measurements, starts)
    warnings = _capture_warnings(records, measurements, alignments)
    measurements = [
        each.starting_on(start.first_branch) for each, start in zip(measurements, alignments, strict=True)
    ]
    swept = not blind and len(distinct_tones(measurements)) > 1
    if not blind and len(measurements) > 1:
        measurements = resolve_delays(measurements)
    merged, response = combine(measurements, sweep=swept)
    counted = branches is None and all(record.branches is None for record in records)
    if blind and counted and (period := smallest_period(merged)) < count:
        # The signal's own rhythm, a symbol rate say, had passed for more branches.
        return fit_calibration(records, replace(options, branches=_found(period)))
    if live.all():
        require_unshuffled(np.arange(count) + merged.skews, merged.skew_errors)

    tones = [] if blind else [measurement.frequency for measurement in measurements]
    if bands is None:
        bands = _default_bands(merged, tones, settings[0].zone)
        if response is not None:
            bands = (trusted_band(bands[0], response),)
    model = ConverterModel(
        **{name: getattr(merged, name) for name in PER_BRANCH},
        bands=bands,
        sample_rate=rate,
        method="blind" if blind else "sweep" if swept else "tone",
        tones=tuple(tones),
        dead_branches=tuple(np.flatnonzero(~live).tolist()),
        unit=records[0].unit,
        full_scale=records[0].full_scale,
        response=response,
    )
    model, reviewed = review(model, measurements)
    if len(measurements) > 1:
        warnings += merged.warnings
    return from_model(
        replace(model, warnings=as_diagnostics([*warnings, *reviewed])),
        **_noise_figures(merged, measurements),
        provenance=_provenance(records, digests, alignments),
    )


def _as_captures(captures: Source | Sequence[Source], sample_rate: float | str | None) -> list[Capture]:
    if isinstance(captures, list | tuple) and not captures:
        raise TiadcError("There are no samples to calibrate on. Pass at least one capture.")
    several = isinstance(captures, list | tuple) and isinstance(
        captures[0], Capture | np.ndarray | list | tuple
    )
    sources = cast(Sequence[Source], captures if several else [captures])
    records = [as_capture(source, sample_rate) for source in sources]
    rates = [record.sample_rate for record in records if record.sample_rate]
    for rate in rates:
        require_same_rate(
            rates[0], rate, "The captures are at different rates, {} and {}. Calibrate each rate by itself."
        )
    if {"V", "code"} <= {record.unit for record in records}:
        raise TiadcError("Some captures are in volts and some in codes. Save them all the same way.")
    return records


def _one_for_each(tone: Tone | Sequence[Tone], count: int) -> list[Tone]:
    if tone is None or isinstance(tone, str) or np.ndim(cast(ArrayLike, tone)) == 0:
        return [cast(Tone, tone)] * count
    tones = list(cast(Sequence[Tone], tone)) or [None]
    if len(tones) not in (1, count):
        raise TiadcError(
            f"There are {len(tones)} tones for {count} captures. Give one for all, or one for each."
        )
    return tones * (count // len(tones))


def _label(records: Sequence[Capture], index: int) -> str:
    if len(records) == 1:
        return ""
    name = records[index].name
    unique = name and [record.name for record in records].count(name) == 1
    return f"{name}: " if unique else f"Capture {index + 1}: "


@contextmanager
def _naming(records: Sequence[Capture], index: int) -> Iterator[None]:
    """Say which of several captures an error is about."""
    try:
        yield
    except TiadcError as error:
        error.about(_label(records, index))
        raise


def _branch_count(
    records: Sequence[Capture], settings: Sequence[Setting], given: int | None, *, blind: bool
) -> int:
    stated = {given} if given is not None else {record.branches for record in records} - {None}
    if len(stated) > 1:
        raise TiadcError("The captures state different branch counts. Use captures of one converter.")
    if stated:
        return require_whole(stated.pop(), "branches", 2, MOST_BRANCHES)
    counts: Counter[int] = Counter()
    for index, (record, setting) in enumerate(zip(records, settings, strict=True)):
        with _naming(records, index):
            counts[find_branches(record.samples, setting, blind=blind) or 1] += 1
    # A low tone may show only some of the spurs, and so a divisor of the true count.
    best = max(
        counts,
        key=lambda count: (sum(votes for other, votes in counts.items() if count % other == 0), -count),
    )
    return _found(best)


def _found(count: int) -> int:
    if count == 1:
        raise TiadcError(
            "No interleaving spurs were found, so the number of branches is unknown and there may be nothing "
            "to correct. If you know the number, give it with branches= (--branches)."
        )
    return count


def _measure_each(
    records: Sequence[Capture], settings: Sequence[Setting], live: Mask, *, blind: bool
) -> tuple[list[Measurement], list[Alignment | None]]:
    """Return each capture's measurement, and its first branch where that is known beforehand."""
    measure = measure_blind if blind else measure_tone
    measurements, starts = [], []
    for index, (record, setting) in enumerate(zip(records, settings, strict=True)):
        with _naming(records, index):
            start = _known_start(record, live, is_first=index == 0)
            dead = tuple(np.flatnonzero(~np.roll(live, -start.first_branch if start else 0)).tolist())
            measurements.append(measure(record.samples, replace(setting, branches=len(live), dead=dead)))
            starts.append(start)
    return measurements, starts


def _shared_among(measurement: Measurement, copies: int) -> Measurement:
    """Widen the errors of a capture that was given more than once, so that its copies weigh as one."""
    if copies == 1:
        return measurement
    wider = {name: getattr(measurement, name) * copies**0.5 for name in ERRORS}
    warning = f"The same samples were given {copies} times, and count once."
    return replace(measurement, **wider, warnings=(*measurement.warnings, warning))


def _known_start(record: Capture, live: Mask, *, is_first: bool) -> Alignment | None:
    """Return the first branch where it is known before fitting. Dead branches give it away."""
    if record.first_branch is not None:
        return Alignment(require_whole(record.first_branch, "first_branch", 0, len(live) - 1))
    if live.all():
        return None
    return Alignment(0) if is_first else align_by_dead_branches(record.samples, live)


def _capture_warnings(
    records: Sequence[Capture], measurements: Sequence[Measurement], alignments: Sequence[Alignment]
) -> list[str]:
    warnings = []
    for index, (measurement, alignment) in enumerate(zip(measurements, alignments, strict=True)):
        own = [*records[index].warnings, *_wrapping(records[index]), *measurement.warnings]
        if not alignment.fits:
            own.append(
                "Its mismatches do not fit the other captures' at any first branch. "
                "Check that all are from one converter."
            )
        warnings += [_label(records, index) + warning for warning in own]
    unsure = [
        f"{each.first_branch} for capture {index + 1}"
        for index, each in enumerate(alignments)
        if each.fits and not each.confident
    ]
    if unsure:
        warnings.append(
            f"The evidence is too weak to tell which branch comes first; assumed were {', '.join(unsure)}."
        )
    return warnings


def _wrapping(record: Capture) -> list[str]:
    """Give an array the check on its sign bit that a file gets when it is read."""
    head = record.samples[:4096]
    if "format" in record.metadata or record.full_scale or head.dtype.kind == "f" or len(head) < 64:
        return []
    return doubt_sign(head)


def _default_bands(merged: Measurement, tones: Sequence[float], stated_zone: int) -> Bands:
    zone = Counter(map(nyquist_zone, tones)).most_common(1)[0][0] if tones else stated_zone
    own_tones = [tone for tone in tones if nyquist_zone(tone) == zone]
    band = default_band(zone, own_tones)
    if not merged.live.all():
        delays = (np.arange(len(merged.live)) + merged.skews)[merged.live]
        band = workable_band(delays, len(merged.live), band, max(own_tones)) or band
    return (band,)


def _noise_figures(merged: Measurement, measurements: Sequence[Measurement]) -> dict[str, Any]:
    if merged.noise_variance is None or merged.jitter_variance is None:
        return {}
    jitter, error = merged.jitter_variance
    lowest = min(measurements, key=lambda each: each.frequency)
    return {
        "noise_rms": lowest.noise_rms,
        "jitter_rms": float(np.sqrt(jitter)) if jitter > 3 * error else None,
        "snr_ceiling_db": decibels(max(measurements, key=lambda each: each.frequency).snr),
    }


def _provenance(
    records: Sequence[Capture], digests: Sequence[str], alignments: Sequence[Alignment]
) -> dict[str, Any]:
    return {
        "version": __version__,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "captures": [
            {
                "name": record.name,
                "samples": len(record),
                "sha256": digest,
                "first_branch": alignment.first_branch,
            }
            for record, digest, alignment in zip(records, digests, alignments, strict=True)
        ],
    }
