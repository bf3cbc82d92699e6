"""Is this calibration still good?

A fresh measurement is compared with the stored one, branch by branch, in units of their combined standard error.
The branch that is furthest out is set aside, and the rest are centred again, until none is out. To first order,
changes δg and δτ leave image m of a tone f at |DFT(δg + 2πj·f·δτ)_m| / K of its amplitude.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tiadc._core import (
    Capture,
    Diagnosed,
    Diagnostic,
    FirstBranch,
    Floats,
    as_plain,
    decibels,
    diagnostics_to_json,
)
from tiadc._model import ConverterModel
from tiadc._monitoring._alignment import best_rotation, find_alignment, stated_or_auto
from tiadc._monitoring._signature import differences, expected, observe
from tiadc._sampling import noise_gain
from tiadc.estimation import spread

_MOVED = 4.0  # Standard errors. Chance passes it once in 16,000, so 64 branches give 1 % false alarms.
_SAME_FREQUENCY = 0.01  # Of fs. Bandwidth mismatch changes little over so short a distance.
_QUANTITIES = ("offset", "gain", "skew")


@dataclass(frozen=True, eq=False, kw_only=True)
class Drift(Diagnosed):
    """A fresh capture against a stored calibration.

    Only differences among branches can be seen, so changes are measured from the branches that held still.
    With two branches, there is no telling which one moved, and both are named.

    Attributes:
        moved: For each branch that moved by more than four standard errors, which quantities did.
        offset_changes, gain_changes, skew_changes: Fresh less stored, in the calibration's units.
        offset_errors, gain_errors, skew_errors: The standard errors of those changes.
        spur_dbc: The worst image that the stored calibration now leaves at this capture's frequency.
        first_branch: The branch that took the capture's first sample.
    """

    moved: dict[int, tuple[str, ...]]
    offset_changes: Floats
    gain_changes: Floats
    skew_changes: Floats
    offset_errors: Floats
    gain_errors: Floats
    skew_errors: Floats
    spur_dbc: float
    first_branch: int
    warnings: tuple[Diagnostic, ...]
    notes: tuple[Diagnostic, ...] = ()

    @property
    def still_good(self) -> bool:
        """True if no branch has moved."""
        return not self.moved

    def to_dict(self) -> dict[str, Any]:
        """Return plain JSON values."""
        plain = {name: as_plain(value) for name, value in vars(self).items()}
        moved = [{"branch": branch, "quantities": list(names)} for branch, names in self.moved.items()]
        return {"still_good": self.still_good, **plain, "moved": moved} | diagnostics_to_json(
            self.diagnostics
        )


def measure_drift(
    model: ConverterModel, capture: Capture, first_branch: FirstBranch, tone: float | str | None
) -> Drift:
    """Measure the capture, and compare it with what the calibration expects at its frequency."""
    first_branch = stated_or_auto(first_branch, capture)
    if first_branch == "auto" and not model.dead_branches:
        seen = observe(model, capture, (), tone)
        alignment = best_rotation(seen, expected(model, seen.frequency))
    else:
        alignment = find_alignment(model, capture, first_branch)
        dead = tuple((branch - alignment.first_branch) % model.branches for branch in model.dead_branches)
        seen = observe(model, capture, dead, tone)
    seen = seen.starting_on(alignment.first_branch)
    changes, errors = differences(seen, expected(model, seen.frequency))
    live = np.flatnonzero(seen.live)
    gains, skews = (spread(row, seen.live, 0) for row in changes[1:])
    images = np.fft.fft(gains + 2j * np.pi * seen.frequency * skews)

    moved: dict[int, tuple[str, ...]] = {}
    by_branch: dict[str, Any] = {}
    for name, change, error in zip(_QUANTITIES, changes, errors, strict=True):
        for branch in live[_recentre_on_steady(change, error)].tolist():
            moved[branch] = (*moved.get(branch, ()), name)
        by_branch[f"{name}_changes"] = spread(change, seen.live, 0)
        by_branch[f"{name}_errors"] = spread(error, seen.live, 0)
    warnings = [*seen.diagnostics, *alignment.diagnostics]
    lowest, highest = min(model.tones, default=np.inf), max(model.tones, default=0)
    if moved and not lowest - _SAME_FREQUENCY < seen.frequency < highest + _SAME_FREQUENCY:
        message = (
            "This signal is not at the calibration's frequencies, so a difference in bandwidth among the "
            "branches would look like drift. Check with the calibration's own tone."
        )
        warnings.append(Diagnostic.warning("check_at_other_frequency", message))
    return Drift(
        moved=dict(sorted(moved.items())),
        **by_branch,
        spur_dbc=decibels(float(abs(images[1:]).max() / len(images)) ** 2 * noise_gain(model.delays)),
        first_branch=alignment.first_branch,
        warnings=tuple(warnings),
    )


def _recentre_on_steady(change: Floats, error: Floats) -> list[int]:
    """Return the branches that moved, and shift `change` in place so that the others average zero."""
    steady = list(range(len(change)))
    while True:
        change -= change[steady].mean()
        worst = steady[int(np.argmax(abs(change / error)[steady]))]
        if abs(change[worst]) <= _MOVED * error[worst]:
            return sorted(set(range(len(change))) - set(steady))
        if len(steady) == 2:
            change -= change.mean()
            return list(range(len(change)))
        steady.remove(worst)
