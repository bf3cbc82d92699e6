"""One least-squares fit of a tone across all branches.

Each branch has its own offset and its own complex amplitude of the tone. The frequency, the harmonics and
any stray tones are common to all, so they cost few parameters and cannot pass for mismatch.
"""

from functools import cached_property

import numpy as np

from tiadc._core import Complexes, Floats, branch_distance, fold, spur_distance
from tiadc._sinefit._basis import BranchGrid, SineBasis
from tiadc._sinefit._spectrum import Spectrum

_OWN = 3  # Parameters of each branch: offset, and the tone's real and imaginary parts.
_ALWAYS_FITTED = 5  # Harmonics up to this order; higher ones only where they show.
_MAX_HARMONICS = 40
_MAX_STRAYS = 8
_HIGHEST_ORDER = 200
_NEGLIGIBLE = 1e-14  # Power relative to the tone.


class LineFit:
    """The fit, refined in place.

    Args:
        grid: The record.
        frequency: The tone, to within a third of a bin, in cycles per sample and in its true zone.
        through_branches: True gives harmonics and strays each branch's gain and delay, as a converter does.
            False keeps them single spectral lines, as a measurement of the spectrum wants.
    """

    def __init__(self, grid: BranchGrid, frequency: float, *, through_branches: bool) -> None:
        self.grid, self.frequency = grid, frequency
        self.orders: list[int] = []
        self.strays: Floats = np.zeros(0)
        self.offsets: Floats = np.zeros(len(grid.live))
        self.phasors: Complexes = np.zeros(len(grid.live), dtype=complex)
        self.line_amplitudes: Complexes = np.zeros(0, dtype=complex)
        self._through_branches = through_branches
        # In bins. Least squares can part lines far closer than a spectrum can, at a price in variance.
        self._least_gap = 0.1 if through_branches else 0.9
        self.refine()

    @property
    def line_frequencies(self) -> Floats:
        """The harmonics, then the strays."""
        return np.concatenate([np.multiply(self.orders, self.frequency), self.strays])

    @property
    def relative_phasors(self) -> Complexes:
        """Each live branch's amplitude of the tone, with its nominal delay taken out."""
        return np.asarray(self.phasors * np.exp(-2j * np.pi * self.frequency * self.grid.live))

    @property
    def parameter_count(self) -> int:
        """The degrees of freedom that the fit takes from the residual."""
        return _OWN * len(self.grid.live) + 2 * len(self.orders) + 3 * len(self.strays) + 1

    @cached_property
    def residual(self) -> Floats:
        """What the model leaves, shaped like the grid's values, and zero where samples do not count."""
        model = self.model()
        residual = np.subtract(self.grid.values, model, out=model)
        self.grid.blank(residual)
        return residual

    @property
    def residual_rms(self) -> float:
        """The rms of `residual`, over the samples that count."""
        residual = self.residual.reshape(-1)
        return float(np.sqrt(residual @ residual / self.grid.used.sum()))

    @cached_property
    def residual_spectrum(self) -> Spectrum:
        """The spectrum of `residual`."""
        return Spectrum(self.residual.reshape(-1)[: self.grid.count])

    def model(self, *, lines: bool = True) -> Floats:
        """Return the fitted waveform, shaped like the grid's values, with or without harmonics and strays."""
        shared = self._transfers() * self.line_amplitudes * lines
        return self._basis(sloped=False).synthesise(np.column_stack([self.offsets, self.phasors, shared]))

    def line_powers(self) -> Floats:
        """Return the mean square that each harmonic and stray has in this record."""
        basis = self._basis(sloped=False)
        grams, lines = basis.gram(), self._transfers() * self.line_amplitudes
        real = np.arange(2, basis.size)
        imaginary = real + basis.size
        energy = (
            lines.real**2 * grams[:, real, real]
            + lines.imag**2 * grams[:, imaginary, imaginary]
            + 2 * lines.real * lines.imag * grams[:, real, imaginary]
        )
        return np.asarray(energy.sum(axis=0) / self.grid.used.sum()).clip(0)

    def add_lines(self, highest_order: int = _ALWAYS_FITTED) -> None:
        """Add the harmonics up to an order, then whatever else stands out of the residual."""
        for order in range(2, highest_order + 1):
            self._add_harmonic(order)
        self.refine()
        for _ in range(4):
            known = len(self.line_frequencies)
            peaks = self.residual_spectrum.peaks(limit=24)
            floor = _NEGLIGIBLE * np.mean(abs(self.phasors) ** 2)
            for peak in peaks:
                # Far weaker peaks may only be the strong ones' images, or their leakage through gaps.
                if peak.power > max(floor, 1e-3 * peaks[0].power):
                    self._add_peak(peak.frequency)
            if len(self.line_frequencies) == known:
                return
            self.refine()

    def refine(self) -> None:
        """Run Gauss-Newton steps until the frequencies settle."""
        for stale in ("residual", "residual_spectrum"):
            vars(self).pop(stale, None)
        self.line_amplitudes = np.zeros(len(self.line_frequencies), dtype=complex)
        for step in range(15):
            basis = self._basis(sloped=True)
            grams, projections = basis.gram(), basis.project(self.grid.values)
            if step == 0:
                # A frequency's derivative needs its amplitude, which this first solution supplies.
                self._solve(grams, projections)
            turns = self._solve(grams, projections)
            if self._move_frequencies(turns):
                return

    def centred_variances(self, directions: Floats, branch_noise: Floats) -> Floats:
        """Return the variance of each branch's `directions · (offset, real, imaginary)` less their mean."""
        own = np.einsum("ki,kij,kj->k", directions, self._own_inverse, directions) * branch_noise
        coupled = np.einsum("ki,kij->kj", directions, self._coupling)
        coupled -= coupled.mean(axis=0)
        shared = np.einsum("ki,ij,kj->k", coupled, self._shared_inverse, coupled) * branch_noise.mean()
        return np.asarray(own * (1 - 2 / len(own)) + own.sum() / len(own) ** 2 + shared).clip(0)

    def _basis(self, *, sloped: bool) -> SineBasis:
        first_stray = 2 + len(self.orders)
        free = [1, *range(first_stray, first_stray + len(self.strays))]
        return SineBasis(
            self.grid, np.array([0, self.frequency, *self.line_frequencies]), free if sloped else ()
        )

    def _transfers(self) -> Complexes:
        """How each branch (row) sees each harmonic and stray (column)."""
        nominal = np.exp(2j * np.pi * np.outer(self.grid.live, self.line_frequencies))
        if not self._through_branches or not self.phasors.any():
            return np.asarray(nominal)
        relative = self.relative_phasors
        phases = np.angle(relative * relative.sum().conj())
        delayed = np.exp(1j * np.outer(phases, self.line_frequencies / self.frequency))
        return np.asarray(nominal * delayed * (abs(relative) / abs(relative).mean())[:, None])

    def _jacobian(self) -> Floats:
        """For each branch, how the basis coefficients follow its own parameters and then the shared ones."""
        transfers = self._transfers()
        lines, free = transfers.shape[1], 1 + len(self.strays)
        jacobian = np.zeros((len(transfers), 2 + lines + 2 * free, _OWN + 2 * lines + free), dtype=complex)
        jacobian[:, [0, 1, 1], [0, 1, 2]] = 1, 1, 1j
        line = np.arange(lines)
        jacobian[:, 2 + line, _OWN + line] = transfers
        jacobian[:, 2 + line, _OWN + lines + line] = 1j * transfers
        moving = np.column_stack([self.phasors, (transfers * self.line_amplitudes)[:, len(self.orders) :]])
        slope = np.arange(free)
        for first in (2 + lines, 2 + lines + free):
            jacobian[:, first + slope, _OWN + 2 * lines + slope] = 1j * moving
        return np.concatenate([jacobian.real, jacobian.imag], axis=1)

    def _solve(self, grams: Floats, projections: Floats) -> Floats:
        """Solve for all amplitudes. Return how far each free frequency is off, in radians per record."""
        jacobian = self._jacobian()
        normal = jacobian.mT @ grams @ jacobian
        target = np.einsum("kcp,kc->kp", jacobian, projections)
        self._own_inverse = np.linalg.pinv(normal[:, :_OWN, :_OWN], rcond=1e-11, hermitian=True)
        self._coupling = self._own_inverse @ normal[:, :_OWN, _OWN:]
        reduced = (normal[:, _OWN:, _OWN:] - normal[:, _OWN:, :_OWN] @ self._coupling).sum(axis=0)
        lines = len(self.line_amplitudes)
        scale = np.sqrt(np.diagonal(normal[:, _OWN:, _OWN:].sum(axis=0)).clip(0))
        scale[: 2 * lines] = np.sqrt(self.grid.count)
        scale[scale == 0] = 1
        scales = np.outer(scale, scale)
        self._shared_inverse = np.linalg.pinv(reduced / scales, rcond=1e-9, hermitian=True) / scales
        explained = np.einsum("kos,ko->s", self._coupling, target[:, :_OWN])
        shared = self._shared_inverse @ (target[:, _OWN:].sum(axis=0) - explained)
        own = np.einsum("kij,kj->ki", self._own_inverse, target[:, :_OWN]) - self._coupling @ shared
        self.offsets, self.phasors = own[:, 0], own[:, 1] + 1j * own[:, 2]
        self.line_amplitudes = shared[:lines] + 1j * shared[lines : 2 * lines]
        return np.asarray(shared[2 * lines :])

    def _move_frequencies(self, turns: Floats) -> bool:
        """Take a step, and say whether it was too small to matter."""
        turns = turns.clip(-1.5, 1.5)
        per_radian = 1 / (2 * np.pi * self.grid.frames * self.grid.branches)
        self.frequency += float(turns[0] * per_radian)
        for index in range(len(self.strays)):
            moved = self.strays[index] + turns[1 + index] * per_radian
            others = np.delete(self.line_frequencies, len(self.orders) + index)
            if self._is_clear(moved, others, max(self._least_gap, 0.3)):
                self.strays[index] = moved
            else:
                turns[1 + index] = 0
        # A wandering source never lets weak strays settle, and they need not.
        return bool(abs(turns[0]) < 1e-5 and np.all(abs(turns[1:]) < 1e-2))

    def _is_clear(self, frequency: float, others: Floats, gap: float) -> bool:
        distances = [
            spur_distance(frequency, self.frequency, self.grid.branches),
            *abs(fold(others) - fold(frequency)),
        ]
        return bool(min(distances) * self.grid.count >= gap)

    def _has_room(self) -> bool:
        return self.parameter_count + 3 <= 0.6 * float(self.grid.used.sum())

    def _add_harmonic(self, order: int) -> None:
        room = len(self.orders) < _MAX_HARMONICS and self._has_room()
        if room and self._is_clear(order * self.frequency, self.line_frequencies, self._least_gap):
            self.orders.append(order)

    def _add_peak(self, apparent: float) -> None:
        count = self.grid.count
        orders = np.arange(2, min(_HIGHEST_ORDER, max(count // 32, 12)))
        matching = orders[abs(fold(orders * self.frequency) - apparent) * count < 0.15]
        if matching.size and matching[0] not in self.orders:
            self._add_harmonic(int(matching[0]))
            return
        # Peaks that hug the tone are its phase noise, and fitting them would only unsettle it.
        beside_tone = abs(apparent - fold(self.frequency)) * count < 0.9
        at_edge = branch_distance(apparent, 0.5, 1) * count < 0.1
        room = len(self.strays) < _MAX_STRAYS and self._has_room()
        if room and not beside_tone and self._is_clear(apparent, self.line_frequencies, 0.5):
            whole = round(self.frequency)
            in_zone = whole + np.copysign(0.5 if at_edge else apparent, self.frequency - whole)
            self.strays = np.append(self.strays, in_zone)
