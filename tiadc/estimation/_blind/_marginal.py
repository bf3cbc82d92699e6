"""Blind estimates that correction would apply, though noise could have made them.

Correction shrinks an estimate as if its K − 1 errors were independent. A blind estimate's errors lie mostly in a
few combinations of the branches, so noise alone passes that test more often. With C their covariance, the mean
square has ν = tr(C)² / tr(C²) degrees of freedom (Satterthwaite, 1946).
"""

from collections.abc import Collection

import numpy as np

from tiadc._core import Diagnostic
from tiadc._model import applied_share
from tiadc.estimation._measurement import Measurement
from tiadc.estimation._observability import chance_chi_square, covariances

_CLEAR_SIGMAS = 2.9  # Noise alone gives more once in 500 estimates.
_TOP = 0.45  # Cycles per sample: the default band's edge, where skews make their worst spurs.
_HARMFUL = 1.0  # Of the power of the spurs that are surely removed. Adding less leaves the converter better.


def review_margins(found: Measurement, applied: Collection[str]) -> list[Diagnostic]:
    """Warn if a mismatch that may be all noise would be applied, and could then make the worst spur."""
    branches = found.branches
    of_offsets, of_images = covariances(found)
    kinds = {
        "offsets": (found.offsets, of_offsets, 1 / found.power),
        "gains": (found.gains, of_images[:branches, :branches], 1.0),
        "skews": (found.skews, of_images[branches:, branches:], (2 * np.pi * _TOP) ** 2),
    }
    sure, unsure = 0.0, {}
    for name, (values, covariance, to_spurs) in kinds.items():
        freedoms = np.trace(covariance) ** 2 / np.sum(covariance**2)
        noise, share = (
            np.trace(covariance) / branches,
            applied_share(values, np.diagonal(covariance) ** 0.5, found.live),
        )
        if name.removesuffix("s") not in applied or values.var() * freedoms > noise * chance_chi_square(
            freedoms, _CLEAR_SIGMAS
        ):
            sure += values.var() * to_spurs
        else:
            unsure[name] = share**2 * values.var() * to_spurs
    if not (names := [name for name, spurs in unsure.items() if spurs > _HARMFUL * sure]):
        return []
    message = (
        f"The {' and '.join(names)} hardly stand above their errors, so correcting them may raise the spurs. "
        "Use a longer capture, a signal that leaves more of the band empty, or a tone."
    )
    return [Diagnostic.warning("estimate_marginal", message)]
