"""Many measurements to one: repeats average, and a sweep gives each branch's response against frequency."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tiadc._core import Diagnostic, Floats
from tiadc._model import Curve, Response, curve_basis
from tiadc.estimation._measurement import Measurement, spread

_SAME_TONE = 0.004  # Cycles per sample. Tones closer than this are repeats.
_MOST_TERMS = 8


@dataclass(frozen=True)
class _Fit:
    terms: Floats
    covariance: Floats
    chi_square: float


def distinct_tones(measurements: Sequence[Measurement]) -> list[list[int]]:
    """Group the measurements' indices by frequency, lowest first."""
    groups: list[list[int]] = []
    for index in sorted(range(len(measurements)), key=lambda index: measurements[index].frequency):
        if not groups or measurements[index].frequency - measurements[groups[-1][0]].frequency > _SAME_TONE:
            groups.append([])
        groups[-1].append(index)
    return groups


def combine(measurements: Sequence[Measurement], *, sweep: bool) -> tuple[Measurement, Response | None]:
    """Merge measurements that are indexed alike. Without `sweep`, all count as repeats."""
    if len(measurements) == 1:
        return measurements[0], None
    live = measurements[0].live
    tones = np.array([measurement.frequency for measurement in measurements])
    repeats = [list(range(len(tones)))]
    groups = distinct_tones(measurements) if sweep else repeats
    span, reference = (float(tones.min()), float(tones.max())), float(tones.mean())
    level = float(np.mean([measurement.offsets[live].mean() for measurement in measurements]))
    measurements = [replace(each, offsets=each.offsets_at_level(level)) for each in measurements]

    merged: dict[str, Floats] = {}
    curves: dict[str, Curve] = {}
    warnings: list[Diagnostic] = []
    for name, filler in (("offset", level), ("gain", 1.0), ("skew", 0.0)):
        values = np.array([getattr(each, f"{name}s")[live] for each in measurements])
        errors = np.array([getattr(each, f"{name}_errors")[live] for each in measurements]) + 1e-15
        fit, scatter = _choose_fit(tones, span, values, errors, repeats if name == "offset" else groups)
        at_reference = curve_basis(np.array([reference]), span, len(fit.terms))[0]
        variance = float(at_reference @ fit.covariance @ at_reference)
        by_branch = np.sqrt(np.mean(errors**2 / np.mean(errors**2, axis=1, keepdims=True), axis=0))
        merged[f"{name}s"] = spread(at_reference @ fit.terms, live, filler)
        merged[f"{name}_errors"] = spread(np.sqrt(variance * scatter) * by_branch, live, 0)
        terms = np.zeros((len(live), len(fit.terms) - 1))
        terms[live] = fit.terms[1:].T
        curves[name] = Curve(terms, fit.covariance / variance)
        warnings += _fit_warnings(name, len(fit.terms), len(groups), scatter)

    flat = not curves["gain"].terms.size and not curves["skew"].terms.size
    combined = Measurement(
        frequency=reference,
        offsets=merged["offsets"],
        gains=merged["gains"],
        skews=merged["skews"],
        offset_errors=merged["offset_errors"],
        gain_errors=merged["gain_errors"],
        skew_errors=merged["skew_errors"],
        live=live,
        power=float(np.mean([each.power for each in measurements])),
        noise_variance=_mean_noise(measurements),
        jitter_variance=_mean_jitter(measurements),
        warnings=tuple(warnings),
    )
    return combined, None if flat else Response(span, reference, curves["gain"], curves["skew"])


def _choose_fit(
    tones: Floats, span: tuple[float, float], values: Floats, errors: Floats, groups: list[list[int]]
) -> tuple[_Fit, float]:
    """Return the fit with as many terms as the data pay for, and how far its scatter exceeds the errors."""
    weights = 1 / np.mean(errors**2, axis=1)
    freedom = values.shape[1] - 1
    # Each row has its mean removed, which takes the variance of one branch out of K.
    per_row = freedom / values.shape[1]

    def fit(rows: Sequence[int], count: int) -> _Fit:
        root = np.sqrt(weights[list(rows)])[:, None]
        design, target = root * curve_basis(tones[list(rows)], span, count), root * values[list(rows)]
        inverse = np.linalg.pinv(design)
        terms = inverse @ target
        return _Fit(terms, inverse @ inverse.T, per_row * float(np.sum((target - design @ terms) ** 2)))

    def excess(chi_square: float, rows: int) -> float:
        return max(chi_square / (rows * freedom), 1.0) if rows else 1.0

    between_repeats = excess(sum(fit(rows, 1).chi_square for rows in groups), len(tones) - len(groups))
    fits = [fit(range(len(tones)), 1)]
    for count in range(2, min(len(groups), _MOST_TERMS) + 1):
        candidate = fit(range(len(tones)), count)
        between = curve_basis(np.linspace(*span, 101), span, count)
        # Unevenly spaced tones let a high order swing freely in the gaps.
        if np.max(np.sum(between @ candidate.covariance * between, axis=1)) > 25 / weights.min():
            break
        fits.append(candidate)
    # What the richest testable model leaves is scatter too: ripple, or drift from one capture to the next.
    richest = fits[-1] if len(fits) < len(groups) or len(fits) < 5 else fits[-2]
    scale = max(between_repeats, excess(richest.chi_square, len(tones) - len(richest.terms)))
    # Noise alone lowers chi-square by more than this for about one added term in 10,000.
    term_cost = freedom + 4 * np.sqrt(2 * freedom) + 8
    best = min(fits, key=lambda each: each.chi_square / scale + term_cost * len(each.terms))
    return best, max(between_repeats, excess(best.chi_square, len(tones) - len(best.terms)))


def _fit_warnings(name: str, terms: int, tones: int, scatter: float) -> Iterator[Diagnostic]:
    if terms == tones > 1:
        yield Diagnostic.warning(
            "too_few_tones",
            f"The mismatch changes with frequency, and fitting it took all {tones} tones, so nothing checks "
            "the fit between them. Add more tones.",
        )
    if scatter > 25:
        yield Diagnostic.warning(
            "captures_scatter",
            f"The captures' {name}s scatter {np.sqrt(scatter):.0f} times more than their noise explains, and the "
            "errors are widened to match. Check that the converter is warm and the set-up unchanged.",
        )


def _mean_noise(measurements: Sequence[Measurement]) -> float | None:
    known = [each.noise_variance for each in measurements if each.noise_variance is not None]
    return float(np.mean(known)) if known else None


def _mean_jitter(measurements: Sequence[Measurement]) -> tuple[float, float] | None:
    known = np.array([each.jitter_variance for each in measurements if each.jitter_variance is not None])
    if not known.size:
        return None
    weights = known[:, 1] ** -2
    return float(np.average(known[:, 0], weights=weights)), float(weights.sum() ** -0.5)
