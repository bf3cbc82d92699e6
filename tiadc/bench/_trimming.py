"""Trimming the hardware: measure what each trim does, then iterate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from tiadc._calibration import calibrate
from tiadc._core import BenchError, Capture, Diagnostic, Floats
from tiadc.bench._file import BenchFile
from tiadc.bench._protocols import Trim, TrimKind, Trimmable
from tiadc.bench._record import RunRecord

KINDS: tuple[TrimKind, ...] = get_args(TrimKind)
# A change of fewer standard errors than this may be noise, given the many trims that are compared.
_SIGMAS = 4.0
# A probe stays within these where the trim's nominal step is known: codes, gain and sample periods.
_LARGEST_PROBE = {"offset": 32.0, "gain": 0.04, "skew": 0.05}
# The share of a probe's effect that may show on other branches before the wiring is taken to be wrong.
_CROSSTALK = 0.3


@dataclass(frozen=True)
class _Mismatch:
    """A row for each of KINDS and a column for each branch. Gains are logarithms, so that they add."""

    values: Floats
    errors: Floats


class Trimmer:
    """Brings the branches to within one trim step of each other, as far as the trims reach."""

    def __init__(
        self, bench: BenchFile, hardware: Trimmable, record: RunRecord, take: Callable[[str], Capture]
    ) -> None:
        self._bench, self._hardware, self._record, self._take = bench, hardware, record, take
        self._trims = list(hardware.trims)
        self._alive = [k for k in range(bench.branches or 0) if k not in bench.calibration.dead_branches]
        self._slopes = np.zeros(len(self._trims))

    def run(self, start: Sequence[int]) -> list[int]:
        """Trim from the values in `start`, which the hardware holds now. Return the final ones."""
        values = list(start)
        found = self._measure("trim-start")
        self._probe(values, found)
        for iteration in range(self._bench.calibration.max_iterations + 1):
            wanted, remaining = self._solve(values, found)
            moves = [min(max(round(value), trim.lowest), trim.highest) for trim, value in self._each(wanted)]
            settled = all(
                abs(move - value) == 0 or abs(steps) <= max(1, _SIGMAS * self._noise_steps(index, found))
                for index, (move, value, steps) in enumerate(zip(moves, values, remaining, strict=True))
            )
            self._record.iterations.append(_describe(iteration, values, found, remaining, settled))
            if settled or iteration == self._bench.calibration.max_iterations:
                break
            values = moves
            self._hardware.write_trims(values)
            found = self._measure(f"trim-{iteration + 1}")
        self._hardware.write_trims(values)
        self._report(start, values, wanted, settled)
        return values

    def _each(self, values: Sequence[Any]) -> list[tuple[Trim, Any]]:
        return list(zip(self._trims, values, strict=True))

    def _measure(self, role: str) -> _Mismatch:
        found = calibrate(
            self._take(role),
            self._bench.branches,
            dead_branches=self._bench.calibration.dead_branches or None,
        )
        gains = np.log(np.maximum(abs(np.asarray(found.gains)), 1e-6))
        return _Mismatch(
            np.array([found.offsets, gains, found.skews]),
            np.array([found.offset_errors, found.gain_errors, found.skew_errors]),
        )

    def _nominal(self, trim: Trim) -> float | None:
        return trim.step and trim.step * (self._bench.device.sample_rate if trim.kind == "skew" else 1)

    def _probe(self, start: Sequence[int], baseline: _Mismatch) -> None:
        """Move one branch's trims at a time. The three kinds do not mix, so one capture serves for all."""
        for branch in self._alive:
            moved = {
                index: self._probe_size(trim, start[index])
                for index, trim in enumerate(self._trims)
                if trim.branch == branch
            }
            if not moved:
                continue
            self._hardware.write_trims([value + moved.get(index, 0) for index, value in enumerate(start)])
            found = self._measure(f"probe-{branch}")
            for index, size in moved.items():
                self._slopes[index] = self._effect(self._trims[index], baseline, found) / size

    def _probe_size(self, trim: Trim, value: int) -> int:
        size = (trim.highest - trim.lowest + 1) // 8
        if nominal := self._nominal(trim):
            size = min(size, round(_LARGEST_PROBE[trim.kind] / nominal))
        return max(size, 1) * (1 if 2 * value <= trim.lowest + trim.highest else -1)

    def _effect(self, trim: Trim, baseline: _Mismatch, found: _Mismatch) -> float:
        """Return how far the trim moved its branch against the others, and refuse if it moved another."""
        row = KINDS.index(trim.kind)
        change = (found.values - baseline.values)[row]
        noise = _SIGMAS * float(np.hypot(found.errors, baseline.errors)[row, self._alive].max())
        others = change[[branch for branch in self._alive if branch != trim.branch]]
        if not others.size:
            return 0.0
        # An estimate has no common gain or skew, so the other branches all seem to move the opposite way.
        effect = float(change[trim.branch] - others.mean())
        if np.ptp(others) > _CROSSTALK * abs(effect) + 2 * noise:
            raise BenchError(
                f"Moving the {trim.kind} trim of branch {trim.branch} changed other branches. Either "
                "captures do not always start on device.first_branch, or the trims' registers or "
                "packing.order are not in time order.",
                code="trims_miswired",
            )
        if abs(effect) < 2 * noise:
            self._record.add(
                Diagnostic.warning(
                    "trim_has_no_effect",
                    f"The {trim.kind} trim of branch {trim.branch} has no effect that can be measured, so it was "
                    "left alone. Check its register, or use more samples.",
                )
            )
            return 0.0
        return effect

    def _solve(self, values: Sequence[int], found: _Mismatch) -> tuple[list[float], list[float]]:
        """Return the value that each trim should have, were it unbounded, and how many steps away that is."""
        wanted = [float(value) for value in values]
        for row, kind in enumerate(KINDS):
            usable = [i for i, trim in enumerate(self._trims) if trim.kind == kind and self._slopes[i]]
            reach = np.repeat(found.values[row][:, None], 2, axis=1)
            for index in usable:
                trim = self._trims[index]
                ends = np.array([trim.lowest, trim.highest]) - values[index]
                reach[trim.branch] += np.sort(ends * self._slopes[index])
            target = _common_target(float(found.values[row, self._alive].mean()), reach[self._alive])
            for index in usable:
                wanted[index] += (target - found.values[row, self._trims[index].branch]) / self._slopes[index]
        return wanted, [float(goal - value) for goal, value in zip(wanted, values, strict=True)]

    def _noise_steps(self, index: int, found: _Mismatch) -> float:
        trim = self._trims[index]
        return float(found.errors[KINDS.index(trim.kind), trim.branch] / abs(self._slopes[index] or np.inf))

    def _report(
        self, start: Sequence[int], values: Sequence[int], wanted: Sequence[float], settled: bool
    ) -> None:
        for index, trim in enumerate(self._trims):
            scale = self._bench.device.sample_rate if trim.kind == "skew" else 1
            self._record.trims.append(
                {
                    "kind": trim.kind,
                    "branch": trim.branch,
                    "start": start[index],
                    "final": values[index],
                    "nominal_step": trim.step,
                    "measured_step": float(self._slopes[index] / scale),
                    "out_of_range": not trim.lowest - 1 <= wanted[index] <= trim.highest + 1,
                }
            )
        short = [f"{trim['kind']} {trim['branch']}" for trim in self._record.trims if trim["out_of_range"]]
        if short:
            self._record.add(
                Diagnostic.warning(
                    "trim_out_of_range",
                    f"These trims ran out of range: {', '.join(short)}. The digital correction takes up the rest.",
                )
            )
        if not settled:
            self._record.add(
                Diagnostic.warning(
                    "trims_not_settled",
                    f"The trims were not within one step after {self._bench.calibration.max_iterations} "
                    "iterations. The digital correction takes up the rest; check that the converter has "
                    "warmed up.",
                )
            )


def _common_target(mean: float, reach: Floats) -> float:
    """Return the value nearest `mean` that every branch can reach, or else the one that they miss least."""
    low, high = reach[:, 0].max(), reach[:, 1].min()
    if low <= high:
        return float(np.clip(mean, low, high))
    for _ in range(64):
        middle = (low + high) / 2
        if np.clip(middle, reach[:, 0], reach[:, 1]).mean() > middle:
            high = middle
        else:
            low = middle
    return float(low)


def _describe(
    iteration: int, values: Sequence[int], found: _Mismatch, remaining: Sequence[float], settled: bool
) -> dict[str, Any]:
    return {
        "iteration": iteration,
        "values": list(values),
        "offsets": found.values[0].tolist(),
        "gains": np.exp(found.values[1]).tolist(),
        "skews": found.values[2].tolist(),
        "remaining_steps": [round(steps, 3) for steps in remaining],
        "settled": settled,
    }
