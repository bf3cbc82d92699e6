"""Blind estimation from whatever signal is present.

In a stationary signal, frequencies m·fs/K apart are uncorrelated. Mismatch makes the record cyclostationary with
period K, and so correlates them (Gardner, "Exploitation of spectral redundancy in cyclostationary signals", 1991).
The gains and skews are those that remove this correlation: `_coherence` has the equations, and `_iteration` solves
them. The offsets are the branches' means, which assumes that the signal has no line at a multiple of fs/K.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from tiadc._core import Diagnostic, Floats, Samples
from tiadc._sinefit import (
    BranchGrid,
    Setting,
    clipped_samples,
    require_live_branches,
    require_signal,
    tukey_window,
)
from tiadc.estimation._blind._coherence import AliasSets, Responses
from tiadc.estimation._blind._iteration import converge, judge
from tiadc.estimation._blind._locked import (
    UnobservableError,
    comb_levels,
    has_lines,
    locked_bins,
    locked_error,
)
from tiadc.estimation._measurement import Measurement
from tiadc.estimation._observability import Leakage, circulant, mode_powers, usual_offsets, without_hidden
from tiadc.estimation._segments import join_segments, segments

_MOST_BRANCHES = 64  # The work for each block of bins grows at least as K³.
LEAST_PER_BRANCH = 256  # Samples. They give seven blocks of bins.
_RAMP_DIVISOR = 10  # The window's ramps are a tenth of the record each: little leakage, and few samples lost.
_ROUNDING = 1e-12  # Of an amplitude. Less is the rounding of float64 sums.
_BESIDE_DC = slice(2, 34)  # Bins clear of DC's own lobe. Their level is the noise in a branch's mean.
# Blocks of bins, and samples in which rails are first looked for. More would only cost time. A tracker has less time.
_MOST_BLOCKS, _FOLLOWED_BLOCKS = 256, 96
_INSPECTED, _FOLLOWED_INSPECTED = 2**16, 2**13
_MUCH_LOCKED = 0.1  # Of the power. Locked lines with more can make the branches' levels differ.
_LARGE_OFFSETS = 0.05  # Of the power. Unusual offsets with more variance may all be signal.
# A signal comes in bursts if its kurtosis is over this; Gaussian noise has 3. Every few frames suffice to tell.
_BURSTY, _KURTOSIS_STRIDE = 3.5, 7


def measure_blind(samples: Samples, setting: Setting, known: Responses | None = None) -> Measurement:
    """Estimate the mismatches.

    Given `known` responses, the gains and skews found are those on top of them. The caller then knows the offsets
    too, and is the better judge of whether they are credible.
    """
    branches = setting.branches
    require_blind_setting(setting)
    require_signal(samples, branches)
    if len(samples) < LEAST_PER_BRANCH * branches:
        raise UnobservableError(
            f"Too few samples for a blind estimate: {len(samples)}, where at least "
            f"{LEAST_PER_BRANCH * branches} are needed. Take a longer capture, or calibrate on a tone.",
            code="too_few_samples",
        )
    whole = samples[: len(samples) // branches * branches]
    found, refusals = [], []
    for part in segments(len(whole), branches):
        try:
            found.append(_measure_segment(whole[part].reshape(-1, branches), setting, known))
        except UnobservableError as refusal:
            refusals.append(refusal)
    if not found:
        raise refusals[0]
    merged = join_segments(found)
    if known is None:
        merged = _with_credible_offsets(merged, usual_offsets(samples, setting.full_scale))
    looks = (_FOLLOWED_INSPECTED, _INSPECTED) if known else (_INSPECTED,)
    if any(
        clipped_samples(BranchGrid(samples[:most], branches), setting.full_scale) is None for most in looks
    ):
        return merged
    message = "The capture is clipped, which biases a blind estimate. Lower the level."
    return replace(merged, warnings=(*merged.warnings, Diagnostic.warning("clipped", message)))


def _with_credible_offsets(found: Measurement, usual: float) -> Measurement:
    """Nothing is known of a live signal, so offsets that are unusual for a converter are taken for its lines."""
    variance = found.offsets.var()
    if variance > usual**2 and variance > _LARGE_OFFSETS * found.power:
        return without_hidden(
            found, Leakage(offsets=mode_powers(found.offsets), images=np.zeros(found.branches))
        )
    return without_hidden(found, None, usual)


def require_blind_setting(setting: Setting) -> None:
    """Refuse converters and bands that the method does not cover."""
    if not 2 <= setting.branches <= _MOST_BRANCHES or setting.dead:
        raise UnobservableError(
            f"Blind estimation needs from 2 to {_MOST_BRANCHES} branches, all working. Calibrate on a tone.",
            code="blind_unsupported",
        )
    if setting.bands is not None and setting.bands[-1][1] > setting.zone / 2 + 1e-9:
        raise UnobservableError(
            "Blind estimation needs the bands to lie in one Nyquist zone. Calibrate on a tone.",
            code="blind_unsupported",
        )


def _measure_segment(frames: Samples, setting: Setting, known: Responses | None) -> Measurement:
    # Single precision is 40 dB finer than 16-bit codes, and its transform is far quicker.
    precision = np.dtype(np.float32 if frames.dtype.kind in "iu" and frames.itemsize <= 2 else float)
    rows = np.array(frames[: _fast_length(len(frames))].T, dtype=precision, order="C")
    branches, length = rows.shape
    window, sums, sharing = _window(branches, length, precision)
    offsets = np.zeros(branches)
    for _ in range(2):  # The second pass takes off the rounding of the first, where the DC is large.
        means = (np.vecdot(rows, window) / sums).astype(precision)
        rows -= means[:, None]
        offsets += means
    levels = np.sqrt(np.vecdot(rows, rows) / length)
    power = float(np.mean(levels**2))
    if power <= _ROUNDING**2 * np.mean(offsets**2):
        raise locked_error(f"The signal repeats every {branches} samples, like offsets.")
    bursty = np.mean(np.square(np.square(rows[:, ::_KURTOSIS_STRIDE]))) > _BURSTY * power**2
    rows *= window
    bins = np.fft.rfft(rows, norm="forward")  # With no norm, NumPy would work in double precision.
    scale = length / sums.mean()  # From a bin to the amplitude of a line.
    beside = np.fft.fft(bins[:, _BESIDE_DC].astype(complex), axis=0, norm="forward") * scale
    above = np.append(0, np.mean(abs(beside[1:]) ** 2, axis=1))
    offset_variances = (above + np.roll(above[::-1], 1)) / 2  # Below spur m is above spur K − m.
    offset_errors = np.full(branches, np.sqrt(offset_variances.sum()))
    parts = bins.view(precision)
    squares = np.einsum("ki,ki->i", parts, parts)
    density = np.add(squares[::2], squares[1::2], dtype=float)
    locked = locked_bins(density, length)
    warnings = []
    if much_locked := bool(density[locked].sum() > _MUCH_LOCKED * density.sum()):
        message = "Lines locked to the sample clock cannot show mismatch, and were left out."
        warnings.append(Diagnostic.warning("locked_lines_left_out", message))
    else:
        require_live_branches(levels, range(branches))
    bins[:, np.flatnonzero(locked)] = 0
    parts /= power**0.5
    spectra = AliasSets(
        bins, locked, length, setting.zone, known, _FOLLOWED_BLOCKS if known else _MOST_BLOCKS
    )
    gains, skews, last = converge(spectra, relative=known is not None)
    errors = np.sqrt(last.equations.robust_variances(spectra.corrected(last) if bursty else None) * sharing)
    warnings += judge(gains, skews, errors, last, much_locked=much_locked, relative=known is not None)
    found = Measurement(
        frequency=last.rms_frequency,
        offsets=offsets,
        gains=gains,
        skews=skews,
        offset_errors=offset_errors + _ROUNDING * np.sqrt(power),
        gain_errors=errors[:branches],
        skew_errors=errors[branches:],
        live=np.ones(branches, dtype=bool),
        power=power,
        correlations=(_correlation(circulant(offset_variances)), _correlation(last.equations.covariance)),
        warnings=tuple(warnings),
    )
    if not has_lines(density):
        return found
    on_offsets = comb_levels(spectra.powers_above_spurs(last)) * power * scale**2
    return without_hidden(found, Leakage(offsets=on_offsets, images=np.zeros(branches)))


def _correlation(covariance: Floats) -> Floats:
    deviations = np.sqrt(np.diagonal(covariance).clip(1e-300))
    return np.asarray(covariance / deviations / deviations[:, None])


@lru_cache(maxsize=3)
def _window(branches: int, length: int, precision: np.dtype[np.floating]) -> tuple[Floats, Floats, float]:
    """Return each branch's window, their sums, and the factor on variances as neighbouring bins share their noise."""
    whole = tukey_window(branches * length, branches * length // _RAMP_DIVISOR)
    window, squares = np.ascontiguousarray(whole.reshape(length, branches).T, precision), whole**2
    return window, window.sum(axis=1, dtype=float), float(np.mean(squares**2) / np.mean(squares) ** 2)


@lru_cache
def _fast_length(most: int) -> int:
    odd = (3**threes * 5**fives for threes in range(8) for fives in range(6))
    return max(each << (most // each).bit_length() - 1 for each in odd if each <= most)
