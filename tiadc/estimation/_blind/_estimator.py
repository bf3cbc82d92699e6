"""Blind estimation from whatever signal is present.

In a stationary signal, frequencies m·fs/K apart are uncorrelated. Mismatch makes the record cyclostationary with
period K, and so correlates them (Gardner, "Exploitation of spectral redundancy in cyclostationary signals", 1991).
The gains and skews are those that remove this correlation: `_coherence` has the equations, and `_iteration` solves
them. The offsets are the branches' means, which assumes that the signal has no line at a multiple of fs/K.
"""

from dataclasses import replace

import numpy as np
from scipy import fft

from tiadc._core import SEGMENT, Diagnostic, Samples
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
from tiadc.estimation._blind._locked import UnobservableError, locked_bins, locked_error
from tiadc.estimation._measurement import Measurement
from tiadc.estimation._segments import join_segments, segments

_MOST_BRANCHES = 64  # The work for each block of bins grows at least as K³.
LEAST_PER_BRANCH = 256  # Samples. They give seven blocks of bins.
_RAMP_DIVISOR = 10  # The window's ramps are a tenth of the record each: little leakage, and few samples lost.
_ROUNDING = 1e-12  # Of an amplitude. Less is the rounding of float64 sums.
_BESIDE_DC = slice(2, 34)  # Bins clear of DC's own lobe. Their level is the noise in a branch's mean.
_MUCH_LOCKED = 0.1  # Of the power. Locked lines with more can make the branches' levels differ.
# Offsets may be signal if their variance is over this share of the power, unless their rms is under this share of
# full scale, as a converter's own are.
_LARGE_OFFSETS, _USUAL_OFFSETS = 0.05, 0.01


def measure_blind(samples: Samples, setting: Setting, known: Responses | None = None) -> Measurement:
    """Estimate the mismatches. Given `known` responses, the gains and skews found are those on top of them."""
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
    if clipped_samples(BranchGrid(samples[:SEGMENT], branches), setting.full_scale) is None:
        return merged
    message = "The capture is clipped, which biases a blind estimate. Lower the level."
    return replace(merged, warnings=(*merged.warnings, Diagnostic.warning("clipped", message)))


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
    rows = np.ascontiguousarray(frames[: fft.prev_fast_len(len(frames), real=True)].T, dtype=float)
    branches, length = rows.shape
    window = tukey_window(rows.size, rows.size // _RAMP_DIVISOR).reshape(length, branches).T
    offsets = np.sum(rows * window, axis=1) / window.sum(axis=1)
    rows -= offsets[:, None]
    levels = np.sqrt(np.mean(rows**2, axis=1))
    power = float(np.mean(levels**2))
    if power <= _ROUNDING**2 * np.mean(offsets**2):
        raise locked_error(f"The signal repeats every {branches} samples, like offsets.")
    bins = fft.rfft(rows * window)
    beside_offsets = bins[:, _BESIDE_DC] - bins[:, _BESIDE_DC].mean(axis=0)
    offset_errors = np.full(branches, np.sqrt(np.mean(abs(beside_offsets) ** 2)) / window.sum(axis=1).mean())
    density = np.sum(abs(bins) ** 2, axis=0)
    locked = locked_bins(density, length)
    warnings = []
    if much_locked := bool(density[locked].sum() > _MUCH_LOCKED * density.sum()):
        message = "Lines locked to the sample clock cannot show mismatch, and were left out."
        warnings.append(Diagnostic.warning("locked_lines_left_out", message))
    else:
        require_live_branches(levels, range(branches))
    small = setting.full_scale is not None and np.std(offsets) < _USUAL_OFFSETS * np.ptp(setting.full_scale)
    if np.var(offsets) > _LARGE_OFFSETS * power and not small:
        offset_errors += np.std(offsets)
        message = (
            f"The offsets are unobservable: they are large, and signal at multiples of fs/{branches} would "
            "look the same. Their errors are set to their whole size."
        )
        warnings.append(Diagnostic.warning("offsets_unobservable", message))
    bins[:, locked] = 0
    spectra = AliasSets(bins / np.sqrt(power), locked, length, setting.zone, known)
    gains, skews, last = converge(spectra)
    # Tapering makes neighbouring bins share their noise.
    errors = np.sqrt(last.variances * np.mean(window**4) / np.mean(window**2) ** 2)
    warnings += judge(gains, skews, errors, last, much_locked=much_locked, relative=known is not None)
    return Measurement(
        frequency=last.rms_frequency,
        offsets=offsets,
        gains=gains,
        skews=skews,
        offset_errors=offset_errors + _ROUNDING * np.sqrt(power),
        gain_errors=errors[:branches],
        skew_errors=errors[branches:],
        live=np.ones(branches, dtype=bool),
        power=power,
        warnings=tuple(warnings),
    )
