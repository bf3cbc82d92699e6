"""Gauss-Newton iteration of the blind estimate, and the tests of where it ends."""

import numpy as np

from tiadc._core import Diagnostic, Floats
from tiadc.estimation._blind._coherence import COHERENT_RATIO, STRONG_RATIO, AliasSets, Step
from tiadc.estimation._blind._locked import USE_A_TONE, UnobservableError, locked_error
from tiadc.estimation._delays import in_time_order
from tiadc.estimation._measurement import LARGE_GAIN_MISMATCH

_MOST_STEPS = 60  # This bounds the time. Small mismatches settle in a few.
_LARGEST_STEP = 0.1  # In log gain or sample periods, within which the first-order model holds.
_DIVERGED = 0.6  # A gain this far from 1 is cancelling signal, not mismatch.
_SETTLED_SIGMAS, _SETTLED = 0.2, 1e-9  # An update under these does not matter: standard errors, and rounding.
# A tracker starts each estimate from its last, so one step serves if it is so few errors, and well within first order.
_FOLLOWED_SIGMAS, _LINEAR = 4, 1e-3
_LEAST_BLOCKS = 3  # An estimate that rests on fewer may have cancelled one line of the signal with another.
_FLAT_SIGMAS = 4  # A flat spectrum is signal, and not the converter's noise, if it shows skews this clearly.
# Errors larger than a working converter's mismatches say nothing.
_WORST_GAIN_ERROR, _WORST_SKEW_ERROR = (0.05, 0.2)
# Strong coherence in this share of the occupied blocks, and in so many, is a locked signal: not tones that coincide.
_WIDESPREAD, _LEAST_COHERENT = 0.1, 3


def converge(spectra: AliasSets, *, relative: bool) -> tuple[Floats, Floats, Step]:
    """Return the gains and skews that leave no coherence, and the last step toward them."""
    branches = spectra.branches
    gains, skews = np.ones(branches), np.zeros(branches)
    ignored = None
    for _ in range(_MOST_STEPS):
        try:
            step = spectra.step(gains, skews, ignored)
        except np.linalg.LinAlgError:
            break
        whole = step.equations.update
        update = whole * min(1, _LARGEST_STEP / max(abs(whole).max(), 1e-300))
        gains, skews = gains * np.exp(update[:branches]), skews + update[branches:]
        gains /= gains.mean()
        if abs(gains - 1).max() > _DIVERGED:
            break
        errors = np.sqrt(step.equations.variances)
        least = np.sqrt(np.diagonal(step.equations.covariance).clip(0))
        followed = relative and np.all(abs(update) <= np.minimum(_FOLLOWED_SIGMAS * least, _LINEAR))
        if followed or np.all(abs(update) <= _SETTLED_SIGMAS * errors + _SETTLED):
            if ignored is None and step.coherent_ratio > COHERENT_RATIO:
                # That correlation is the signal's own: a symbol rate locked to the clock, say.
                ignored = step.suspect
            elif step.coherent_ratio < STRONG_RATIO or step.informative_blocks >= _LEAST_BLOCKS:
                return gains, skews, step
            else:
                raise locked_error(f"Parts of this signal are a multiple of fs/{branches} apart.")
    raise UnobservableError(f"The blind estimate does not settle on this signal. {USE_A_TONE}")


def is_locked(last: Step) -> bool:
    """Say whether much of the signal is coherent with itself at multiples of fs/K."""
    return last.coherent_blocks >= max(_WIDESPREAD * last.occupied_blocks, _LEAST_COHERENT)


def judge(
    gains: Floats, skews: Floats, errors: Floats, last: Step, *, much_locked: bool, relative: bool
) -> list[Diagnostic]:
    """Refuse an estimate that the signal cannot have supported."""
    branches = len(gains)
    if last.flat:
        if much_locked:
            raise locked_error("All of the signal is locked to the sample clock.")
        if relative or np.mean((skews / errors[branches:]) ** 2) < _FLAT_SIGMAS**2:
            raise UnobservableError(
                "The capture is as flat as the converter's own noise, which shows nothing of the mismatches. "
                "Check that a signal is present and is not locked to the sample clock, or calibrate on a tone."
            )
    if errors[:branches].max() > _WORST_GAIN_ERROR or errors[branches:].max() > _WORST_SKEW_ERROR:
        raise UnobservableError(
            "The mismatches are unobservable in this signal: it is too weak, or too low in frequency. "
            "Use a stronger or wider one."
        )
    ordered = relative or in_time_order(np.arange(branches) + skews, branches)
    if abs(gains - 1).max() > LARGE_GAIN_MISMATCH or not ordered:
        raise UnobservableError(
            "The blind estimate is not credible: parts of this signal are a multiple of "
            f"fs/{branches} apart and look like mismatch, or the samples are out of time order. {USE_A_TONE}"
        )
    if last.flat:
        message = "The signal leaves no band empty, so the estimate assumes that it is far above the noise."
        return [Diagnostic.warning("no_empty_band", message)]
    if is_locked(last):
        message = (
            f"Parts of the signal are locked to a multiple of fs/{branches}, as a symbol rate can be, and were "
            "left out. Any of it that hides near the noise biases the result; prefer a signal that is not locked."
        )
        return [Diagnostic.warning("signal_locked", message)]
    return []
