"""One step of the blind estimate: from the spectral coherence that remains, to an update of the gains and skews.

Derived here. One bin of branch k mixes the K input frequencies f_m of an alias set, which are fs/K apart:

    X_k = Σ_m M_km·S_m,      M_km = g_k·exp(2πj·f_m·(k + τ_k)).

With U = M⁻¹ from the present estimate, Y = U·X is the corrected spectrum. Its cross-spectra C = mean(Y·Yᴴ) are
taken over blocks of B bins. Let P_m be the signal's power at f_m, and σ² the converter's noise. Errors δ(ln g_k) and
δτ_k leave, to first order and for i ≠ m,

    C_im − σ²·(U·Uᴴ)_im = E_im·P_m + conj(E_mi)·P_i,      E_im = Σ_k U_ik·M_km·(δ(ln g_k) + 2πj·f_m·δτ_k).

C_im has a variance of C_ii·C_mm / B, so each equation is divided by the root of that, and all are solved by least
squares. The weight is greatest where one frequency is empty, which is why an empty band helps so much. The
square of a weighted left side is about 2·B times the magnitude-squared coherence, |C_im|² / (C_ii·C_mm).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tiadc._core import Complexes, Floats, Mask
from tiadc.estimation._blind._locked import locked_error

# The weaker power over the stronger, in a pair that stays coherent. Mismatch that changes with frequency can
# leave an image above the first ratio, −30 dB, but not above the second, −15 dB.
COHERENT_RATIO, STRONG_RATIO = 1e-3, 3e-2
# A pair is coherent if its chi-square, which chance takes past 24 once in 160,000, and its coherence pass these.
_COHERENT_CHI_SQUARE, _LEAST_COHERENCE = 24, 0.4
# Under this share of the highest level, coherence is from aliased harmonics or unequal noise, and weighs nothing.
_LEAST_LEVEL = 1e-4

_EDGE_BINS = 3  # At DC and at a branch's own Nyquist frequency, an alias set holds its own mirror image.
_BLOCK_BINS, _SHORT_BLOCK_BINS, _SHORT_SPECTRUM = (
    32,
    16,
    2048,
)  # B: a level to 18 %, or 25 % in a short spectrum.
_MOST_VALUES = 2**21  # Blocks times K³, which bounds the memory.
_DELAY_PROBE = 1e-3  # Cycles per sample: so low that a known response's phase there is its delay, unwrapped.

# The noise is the mean of the levels up to a multiple of a low quantile. That multiple spans their own scatter.
_NOISE_QUANTILE, _NOISE_SPREAD = 0.02, 2.2
_FLAT = 8  # Times the noise. With no level higher, what was taken for noise may be the signal.
_SIGNAL, _CLEAR_SIGNAL = 2, 3  # Times the noise: a level counts as signal, and is surely not an empty band.
_DYNAMIC_RANGE = 1e-14  # Of the mean level. It keeps the weights finite in a noiseless record.

Responses = Callable[[Floats], Complexes]


@dataclass(frozen=True)
class Step:
    """An update to the gains and then the skews, and what the spectra looked like when it was found.

    Attributes:
        flat: True if no band stands above the noise.
        coherent_ratio: The highest ratio of the weaker power to the stronger, in the pairs that stay coherent.
        coherent_share: Of the blocks, those where that ratio is strong. Among many tones, a few coincide by chance.
        suspect: The pairs of frequencies, in each block, whose coherence may be the signal's own.
        informative_blocks: The effective number of blocks that the update rests on, (Σw)² / Σw².
    """

    update: Floats
    variances: Floats
    flat: bool
    rms_frequency: float
    coherent_ratio: float
    coherent_share: float
    suspect: Mask
    informative_blocks: float


class AliasSets:
    """The branches' spectra in blocks of bins. Each bin mixes the K frequencies of one alias set."""

    def __init__(
        self, bins: Complexes, locked: Mask, length: int, zone: int, known: Responses | None
    ) -> None:
        self.branches = branches = len(bins)
        usable = bins.shape[1] - 2 * _EDGE_BINS
        least_width = _BLOCK_BINS if usable > _SHORT_SPECTRUM else _SHORT_BLOCK_BINS
        blocks = max(min(usable // least_width, _MOST_VALUES // branches**3), 1)
        width = usable // blocks
        taken = slice(_EDGE_BINS, _EDGE_BINS + blocks * width)
        counts = (~locked[taken]).reshape(blocks, width).sum(axis=1)
        kept = counts >= width / 2
        if not kept.any():
            raise locked_error("All of the signal is locked to the sample clock.")
        self._counts = counts[kept, None]
        self._bins = bins[:, taken].reshape(branches, blocks, width).swapaxes(0, 1)[kept]
        self._from_centre = (np.arange(width) - (width - 1) / 2) / (length * branches)
        centres = (_EDGE_BINS + width * np.flatnonzero(kept) + (width - 1) / 2) / (length * branches)
        apparent = (centres[:, None] + np.arange(branches) / branches + 0.5) % 1 - 0.5
        self._frequencies = apparent + np.sign(apparent) * (zone // 2) * (1 if zone % 2 else -1)
        self._nominal = np.exp(2j * np.pi * self._frequencies[:, None, :] * np.arange(branches)[:, None])
        self._known_skews = np.zeros(branches)
        if known is not None:
            self._nominal *= known(self._frequencies.ravel()).reshape(branches, -1, branches).swapaxes(0, 1)
            self._known_skews = np.angle(known(np.array([_DELAY_PROBE]))[:, 0]) / (2 * _DELAY_PROBE * np.pi)

    def step(self, gains: Floats, skews: Floats, ignored: Mask | None) -> Step:
        """Correct with these mismatches, and solve for what remains."""
        branches, radians = self.branches, 2j * np.pi * self._frequencies
        mixing = self._nominal * gains[:, None] * np.exp(radians[:, None, :] * skews[:, None])
        unmixing = np.linalg.inv(mixing)
        # M holds at the centre of a block. Each bin's distance from there adds a phase of its own.
        delays = np.arange(branches) + skews + self._known_skews
        corrected = unmixing @ (self._bins * np.exp(-2j * np.pi * np.outer(delays, self._from_centre)))
        cross = corrected @ corrected.conj().mT / self._counts[:, :, None]
        level = np.diagonal(cross, axis1=1, axis2=2).real
        level = level + _DYNAMIC_RANGE * level.mean()

        # The converter's own noise is white before correction and correlated after it.
        noise_shape = unmixing @ unmixing.conj().mT
        noise_level = np.diagonal(noise_shape, axis1=1, axis2=2).real
        relative = level / noise_level
        noise = float(relative[relative <= _NOISE_SPREAD * np.quantile(relative, _NOISE_QUANTILE)].mean())
        flat = bool(relative.max() < _FLAT * noise)
        noise = 0.0 if flat else noise
        signal = np.where(relative > _SIGNAL * noise, level - noise * noise_level, 0)

        upper, lower = np.triu_indices(branches, 1)
        weight = np.sqrt(2 * (self._counts - 1) / (level[:, upper] * level[:, lower]))
        misfit = (cross - noise * noise_shape)[:, upper, lower] * weight
        if ignored is not None:
            weight = weight * ~ignored
        columns = []
        for factor in (np.ones_like(radians), radians):
            out_of = (mixing * (factor * signal)[:, None, :]).mT
            columns.append(
                unmixing[:, upper] * out_of[:, lower] + (unmixing[:, lower] * out_of[:, upper]).conj()
            )
        design = np.concatenate(columns, axis=2) * weight[:, :, None]
        update, variances = _solve(design.reshape(-1, 2 * branches), misfit.ravel())

        weaker, stronger = (pick(level[:, upper], level[:, lower]) for pick in (np.minimum, np.maximum))
        coherent = abs(misfit) ** 2 > np.maximum(_COHERENT_CHI_SQUARE, 2 * _LEAST_COHERENCE * self._counts)
        coherent &= stronger > _LEAST_LEVEL * level.max()
        ratios = np.max(coherent * weaker / stronger, axis=1)
        suspect = np.broadcast_to(ratios[:, None] > COHERENT_RATIO, coherent.shape)
        if ratios.max() > STRONG_RATIO:
            # The signal is cyclostationary itself, so only a frequency with no signal at all proves anything.
            suspect = suspect | (np.minimum(relative[:, upper], relative[:, lower]) > _CLEAR_SIGNAL * noise)
        information = np.sum(abs(design) ** 2, axis=(1, 2)) + 1e-100
        mean_square = np.sum(signal * self._frequencies**2) / max(signal.sum(), 1e-300)
        return Step(
            update=update,
            variances=variances,
            flat=flat,
            rms_frequency=float(np.sqrt(mean_square)),
            coherent_ratio=float(ratios.max()),
            coherent_share=float(np.mean(ratios > STRONG_RATIO)),
            suspect=suspect,
            informative_blocks=float(information.sum() ** 2 / np.sum(information**2)),
        )


def _solve(design: Complexes, misfit: Complexes) -> tuple[Floats, Floats]:
    """Solve weighted equations for gains and skews of zero mean. Return those and their variances.

    A gain or delay that all branches share cannot be seen, so it is projected out. The identity is a Tikhonov
    term, a prior of variance 1: what the equations do not show keeps that variance.
    """
    branches = design.shape[1] // 2
    real = np.concatenate([design.real, design.imag])
    centring = np.kron(np.eye(2), np.eye(branches) - 1 / branches)
    information = centring @ (real.T @ real) @ centring
    common_mode = (np.eye(2 * branches) - centring) * np.trace(information)
    covariance = centring @ np.linalg.inv(information + common_mode + np.eye(2 * branches)) @ centring
    update = covariance @ (real.T @ np.concatenate([misfit.real, misfit.imag]))
    # Where the model fits badly, as on hardware whose skew changes with frequency, widen the errors to match.
    influence = np.sum(abs(design) ** 2, axis=1)
    excess = float(influence @ abs(misfit) ** 2 / max(2 * influence.sum(), 1e-300))
    return update, np.diagonal(covariance).clip(0) * max(excess, 1)
