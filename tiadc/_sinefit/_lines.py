"""One least-squares fit of a tone across all branches.

This is the four-parameter sine fit of IEEE Std 1057 and 1241, extended to K branches. At the nominal time t
of a frame, in samples from the middle of the record, branch k reads

    x_k(t) = c_k + Σ_i Re(A_ki·exp(2πj·f_i·t)) + Σ_l Re(B_l·H_kl·exp(2πj·ν_l·t)) + noise.

Each branch has its own offset c_k, and its own phasor A_ki of each tone f_i. The lines ν_l are the first tone's
harmonics, and non-harmonic spurs. Their amplitudes B_l are shared, so they cost few parameters and cannot pass
for mismatch. H_kl is the gain and delay of branch k, as the first tone shows them.

The model is linear in c, A and B. As in variable projection (Golub and Pereyra, 1973), those are solved
anew at each Gauss-Newton step, and only the frequencies are iterated. With u_k for a branch's own parameters and
s for the shared ones, the normal equations are

    P_k·u_k + Q_k·s = p_k  for each k,      Σ_k (Q_kᵀ·u_k + R_k·s) = Σ_k r_k.

Eliminating each u_k leaves the Schur complement S = Σ_k (R_k − Q_kᵀ·P_k⁻¹·Q_k), so the work grows only as K.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from tiadc._core import Complexes, Floats, branch_distance, fold, spur_distance
from tiadc._sinefit._basis import BranchGrid, SineBasis
from tiadc._sinefit._spectrum import Spectrum

NEGLIGIBLE_POWER = 1e-14  # Of the tone's: −140 dBc, near the rounding of float32 samples.
_ALWAYS_FITTED = 5  # Harmonics up to this order; higher ones only where they show.
# These bound the time that a fit takes. Lines past them stay in the residual, and count as noise.
_MOST_HARMONICS, _MOST_NONHARMONICS, _HIGHEST_ORDER = 40, 8, 200
_MOST_STEPS, _MOST_SEARCHES, _PEAKS_PER_SEARCH = 15, 4, 24
_MOST_PARAMETERS = 0.6  # Per sample. The rest are needed to measure the noise.
_SEARCH_RANGE = (
    1e-3  # Peaks under this share of the highest may only be its images, or its leakage through gaps.
)

# Distances in bins. Least squares can separate lines far closer than a spectrum can, at a price in variance.
_SEPARABLE, _RESOLVED = 0.1, 0.9
_NEW_LINE_GAP, _MOVING_LINE_GAP = 0.5, 0.3  # A line whose frequency is free needs more room, or it merges.
_HARMONIC_MATCH = 0.15  # A peak this near to a harmonic's place is that harmonic.
_SAMPLES_PER_ORDER, _LEAST_ORDERS = (
    32,
    12,
)  # With so few orders to try, about 2 % of other peaks match by chance.

# Changes of frequency, in radians over the record.
_LARGEST_STEP = 1.5  # A quarter of a bin, within which the linearisation holds.
_TONE_SETTLED, _LINE_SETTLED = (
    1e-5,
    1e-2,
)  # A wandering source never lets weak lines settle, and they need not.

# Relative eigenvalues under these are rounding. The Schur complement is a difference, and so has more of it.
_OWN_RCOND, _SHARED_RCOND = 1e-11, 1e-9


class LineFit:
    """The fit, refined in place.

    Args:
        grid: The record.
        tones: One frequency or several, each to within a third of a bin, in cycles per sample and in its true zone.
        through_branches: True gives the shared lines each branch's gain and delay, as a converter does.
            False keeps them single spectral lines, as a measurement of the spectrum wants.

    Attributes:
        offsets, tone_phasors: c and A, with a row for each live branch.
        orders, nonharmonics: The shared lines: the harmonics' orders, and the other lines' frequencies.
        line_amplitudes: B.
    """

    def __init__(self, grid: BranchGrid, tones: float | Sequence[float], *, through_branches: bool) -> None:
        self.grid = grid
        self.tones: Floats = np.array(tones, dtype=float, ndmin=1)
        self.orders: list[int] = []
        self.nonharmonics: Floats = np.zeros(0)
        self.offsets: Floats = np.zeros(len(grid.live))
        self.tone_phasors: Complexes = np.zeros((len(grid.live), len(self.tones)), dtype=complex)
        self._own = 1 + 2 * len(
            self.tones
        )  # A branch's offset, its phasors' real parts, and their imaginary parts.
        self._through_branches = through_branches
        self._least_gap = _SEPARABLE if through_branches else _RESOLVED
        self.refine()

    @property
    def frequency(self) -> float:
        """The first tone."""
        return float(self.tones[0])

    @property
    def phasors(self) -> Complexes:
        """Each live branch's amplitude of the first tone."""
        return self.tone_phasors[:, 0]

    @property
    def tone_power(self) -> float:
        """The mean square of the first tone, over the live branches."""
        return float(np.mean(abs(self.phasors) ** 2)) / 2

    @property
    def line_frequencies(self) -> Floats:
        """The shared lines: the harmonics, and then the others."""
        return np.concatenate([np.multiply(self.orders, self.frequency), self.nonharmonics])

    @property
    def relative_phasors(self) -> Complexes:
        """Each live branch's amplitude of the tone, with its nominal delay taken out."""
        return np.asarray(self.phasors * np.exp(-2j * np.pi * self.frequency * self.grid.live))

    @property
    def parameter_count(self) -> int:
        """The degrees of freedom that the fit takes from the residual."""
        return (
            self._own * len(self.grid.live)
            + len(self.tones)
            + 2 * len(self.orders)
            + 3 * len(self.nonharmonics)
        )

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
        """Return the fitted waveform, shaped like the grid's values, with or without the shared lines."""
        shared = self._transfers() * self.line_amplitudes * lines
        return self._basis(sloped=False).synthesise(
            np.column_stack([self.offsets, self.tone_phasors, shared])
        )

    def line_powers(self) -> Floats:
        """Return the mean square that each shared line has in this record."""
        basis = self._basis(sloped=False)
        grams, lines = basis.gram(), self._transfers() * self.line_amplitudes
        real = np.arange(1 + len(self.tones), basis.size)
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
        for _ in range(_MOST_SEARCHES):
            known = len(self.line_frequencies)
            peaks = self.residual_spectrum.peaks(limit=_PEAKS_PER_SEARCH)
            floor = 2 * NEGLIGIBLE_POWER * self.tone_power
            for peak in peaks:
                if peak.power > max(floor, _SEARCH_RANGE * peaks[0].power):
                    self._add_peak(peak.frequency)
            if len(self.line_frequencies) == known:
                return
            self.refine()

    def refine(self) -> None:
        """Run Gauss-Newton steps until the frequencies settle."""
        for stale in ("residual", "residual_spectrum"):
            vars(self).pop(stale, None)
        self.line_amplitudes: Complexes = np.zeros(len(self.line_frequencies), dtype=complex)
        for step in range(_MOST_STEPS):
            basis = self._basis(sloped=True)
            grams, projections = basis.gram(), basis.project(self.grid.values)
            if step == 0:
                # A frequency's derivative needs its amplitude, which this first solution supplies.
                self._solve(grams, projections)
            if self._move_frequencies(self._solve(grams, projections)):
                return

    def centred_variances(self, directions: Floats, branch_noise: Floats) -> Floats:
        """Return the variance of each branch's `directions · u_k` less the mean of those over the branches.

        By block inversion, cov(u_k, u_m) = σ²·(δ_km·P_k⁻¹ + C_k·S⁻¹·C_mᵀ), where C_k = P_k⁻¹·Q_k.
        """
        own = np.einsum("ki,kij,kj->k", directions, self._own_inverse, directions) * branch_noise
        coupled = np.einsum("ki,kij->kj", directions, self._coupling)
        coupled -= coupled.mean(axis=0)
        shared = np.einsum("ki,ij,kj->k", coupled, self._shared_inverse, coupled) * branch_noise.mean()
        return np.asarray(own * (1 - 2 / len(own)) + own.sum() / len(own) ** 2 + shared).clip(0)

    def _basis(self, *, sloped: bool) -> SineBasis:
        frequencies = np.array([0, *self.tones, *self.line_frequencies])
        free = [
            *range(1, 1 + len(self.tones)),
            *range(len(frequencies) - len(self.nonharmonics), len(frequencies)),
        ]
        return SineBasis(self.grid, frequencies, free if sloped else ())

    def _transfers(self) -> Complexes:
        """Return H: how each branch (row) sees each shared line (column)."""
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
        tones, lines, own = len(self.tones), transfers.shape[1], self._own
        # The derivative of A·exp(jωt) by ω is j·A·t·exp(jωt), which the basis holds as two sloped columns.
        moving = np.column_stack(
            [self.tone_phasors, (transfers * self.line_amplitudes)[:, len(self.orders) :]]
        )
        plain, free = 1 + tones + lines, moving.shape[1]
        jacobian = np.zeros((len(transfers), plain + 2 * free, own + 2 * lines + free), dtype=complex)
        tone, line, slope = 1 + np.arange(tones), np.arange(lines), np.arange(free)
        jacobian[:, 0, 0], jacobian[:, tone, tone], jacobian[:, tone, tones + tone] = 1, 1, 1j
        jacobian[:, 1 + tones + line, own + line] = transfers
        jacobian[:, 1 + tones + line, own + lines + line] = 1j * transfers
        for first in (plain, plain + free):
            jacobian[:, first + slope, own + 2 * lines + slope] = 1j * moving
        return np.concatenate([jacobian.real, jacobian.imag], axis=1)

    def _solve(self, grams: Floats, projections: Floats) -> Floats:
        """Solve for all amplitudes. Return how far each free frequency is off, in radians per record."""
        jacobian = self._jacobian()
        normal = jacobian.mT @ grams @ jacobian
        target = np.einsum("kcp,kc->kp", jacobian, projections)
        own, shared = slice(self._own), slice(self._own, None)
        self._own_inverse = np.linalg.pinv(normal[:, own, own], rcond=_OWN_RCOND, hermitian=True)
        self._coupling = self._own_inverse @ normal[:, own, shared]
        schur = (normal[:, shared, shared] - normal[:, shared, own] @ self._coupling).sum(axis=0)
        # Amplitudes and frequencies differ in unit, so equilibrate before judging the rank.
        lines = len(self.line_amplitudes)
        scale = np.sqrt(np.diagonal(normal[:, shared, shared].sum(axis=0)).clip(0))
        scale[: 2 * lines] = np.sqrt(self.grid.count)
        scale[scale == 0] = 1
        scales = np.outer(scale, scale)
        self._shared_inverse = np.linalg.pinv(schur / scales, rcond=_SHARED_RCOND, hermitian=True) / scales
        explained = np.einsum("kos,ko->s", self._coupling, target[:, own])
        common = self._shared_inverse @ (target[:, shared].sum(axis=0) - explained)
        by_branch = np.einsum("kij,kj->ki", self._own_inverse, target[:, own]) - self._coupling @ common
        real, imaginary = np.hsplit(by_branch[:, 1:], 2)
        self.offsets, self.tone_phasors = by_branch[:, 0], real + 1j * imaginary
        self.line_amplitudes = common[:lines] + 1j * common[lines : 2 * lines]
        return np.asarray(common[2 * lines :])

    def _move_frequencies(self, steps: Floats) -> bool:
        """Take a step, and say whether it was too small to matter."""
        tone_steps, line_steps = np.split(steps.clip(-_LARGEST_STEP, _LARGEST_STEP), [len(self.tones)])
        per_radian = 1 / (2 * np.pi * self.grid.frames * self.grid.branches)
        self.tones += tone_steps * per_radian
        for index, moved in enumerate(self.nonharmonics + line_steps * per_radian):
            others = np.delete(self.line_frequencies, len(self.orders) + index)
            if self._is_clear(moved, others, max(self._least_gap, _MOVING_LINE_GAP)):
                self.nonharmonics[index] = moved
            else:
                line_steps[index] = 0
        return bool(np.all(abs(tone_steps) < _TONE_SETTLED) and np.all(abs(line_steps) < _LINE_SETTLED))

    def _is_clear(self, frequency: float, others: Floats, gap: float) -> bool:
        """Say whether a line is `gap` bins from the `others`, and from every interleave spur."""
        from_spurs = [spur_distance(frequency, tone, self.grid.branches) for tone in self.tones]
        return bool(min([*from_spurs, *abs(fold(others) - fold(frequency))]) * self.grid.count >= gap)

    def _has_room(self) -> bool:
        return self.parameter_count + 3 <= _MOST_PARAMETERS * float(self.grid.used.sum())

    def _add_harmonic(self, order: int) -> None:
        room = len(self.orders) < _MOST_HARMONICS and self._has_room()
        if room and self._is_clear(order * self.frequency, self.line_frequencies, self._least_gap):
            self.orders.append(order)

    def _add_peak(self, apparent: float) -> None:
        count = self.grid.count
        orders = np.arange(2, min(_HIGHEST_ORDER, max(count // _SAMPLES_PER_ORDER, _LEAST_ORDERS)))
        matching = orders[abs(fold(orders * self.frequency) - apparent) * count < _HARMONIC_MATCH]
        if matching.size and matching[0] not in self.orders:
            self._add_harmonic(int(matching[0]))
            return
        # Peaks beside a tone are its phase noise, and fitting them would only disturb it.
        beside_tone = abs(apparent - fold(self.tones)).min() * count < _RESOLVED
        at_edge = branch_distance(apparent, 0.5, 1) * count < _SEPARABLE
        room = len(self.nonharmonics) < _MOST_NONHARMONICS and self._has_room()
        if room and not beside_tone and self._is_clear(apparent, self.line_frequencies, _NEW_LINE_GAP):
            whole = round(self.frequency)
            in_zone = whole + np.copysign(0.5 if at_edge else apparent, self.frequency - whole)
            self.nonharmonics = np.append(self.nonharmonics, in_zone)
