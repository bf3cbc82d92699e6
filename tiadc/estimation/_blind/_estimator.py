"""Blind estimation from whatever signal is present.

In a stationary signal, frequencies m·fs/K apart are uncorrelated; mismatch correlates them. So correct,
take the cross-spectra that remain, weigh each by 1/(S(f)·S(f − m·fs/K)), solve for an update, and repeat.
The weights are what exploit empty bands.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from scipy import fft

from tiadc._core import SEGMENT, Complexes, Diagnostic, Floats, Mask, Samples, TiadcError
from tiadc._sinefit import BranchGrid, Setting, clipped_samples, require_live_branches, require_signal, taper
from tiadc.estimation._delays import in_time_order
from tiadc.estimation._measurement import Measurement
from tiadc.estimation._segments import join_segments, segments

MOST_BRANCHES = 64
LEAST_PER_BRANCH = 256
# Power ratios. Mismatch that changes with frequency can leave an echo, but never a loud one.
_ECHO, _LOUD_ECHO = 1e-3, 3e-2
_LOCKED_RATIOS = sorted({Fraction(top, bottom) for bottom in range(1, 9) for top in range(bottom // 2 + 1)})
_USE_A_TONE = "Use a signal that is not locked to the sample clock, or calibrate on a tone."

Responses = Callable[[Floats], Complexes]


class UnobservableError(TiadcError):
    """The signal cannot show the mismatches."""

    default_code = "mismatch_unobservable"


def _locked_error(cause: str) -> UnobservableError:
    return UnobservableError(f"{cause} {_USE_A_TONE}", code="signal_locked")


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
    if not 2 <= setting.branches <= MOST_BRANCHES or setting.dead:
        raise UnobservableError(
            f"Blind estimation needs from 2 to {MOST_BRANCHES} branches, all working. Calibrate on a tone.",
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
    window = taper(rows.size, rows.size // 10).reshape(length, branches).T
    offsets = np.sum(rows * window, axis=1) / window.sum(axis=1)
    rows -= offsets[:, None]
    levels = np.sqrt(np.mean(rows**2, axis=1))
    power = float(np.mean(levels**2))
    if power <= 1e-24 * np.mean(offsets**2):
        raise _locked_error(f"The signal repeats every {branches} samples, like offsets.")
    bins = fft.rfft(rows * window)
    beside_offsets = bins[:, 2:34] - bins[:, 2:34].mean(axis=0)
    offset_errors = np.full(branches, np.sqrt(np.mean(abs(beside_offsets) ** 2)) / window.sum(axis=1).mean())
    density = np.sum(abs(bins) ** 2, axis=0)
    locked = _locked_bins(density, length)
    warnings = []
    if much_locked := bool(density[locked].sum() > 0.1 * density.sum()):
        message = "Lines locked to the sample clock cannot show mismatch, and were left out."
        warnings.append(Diagnostic.warning("locked_lines_left_out", message))
    else:
        require_live_branches(levels, range(branches))
    small = setting.full_scale is not None and np.std(offsets) < 0.01 * np.ptp(setting.full_scale)
    if np.var(offsets) > 0.05 * power and not small:
        offset_errors += np.std(offsets)
        message = (
            f"The offsets are unobservable: they are large, and signal at multiples of fs/{branches} would "
            "look the same. Their errors are set to their whole size."
        )
        warnings.append(Diagnostic.warning("offsets_unobservable", message))
    bins[:, locked] = 0
    spectra = _AliasSets(bins / np.sqrt(power), locked, length, setting.zone, known)
    gains, skews, last = _converge(spectra)
    # Tapering makes neighbouring bins share their noise.
    errors = np.sqrt(last.variances * np.mean(window**4) / np.mean(window**2) ** 2)
    warnings += _judge(gains, skews, errors, last, much_locked=much_locked, relative=known is not None)
    return Measurement(
        frequency=last.rms_frequency,
        offsets=offsets,
        gains=gains,
        skews=skews,
        offset_errors=offset_errors + 1e-12 * np.sqrt(power),
        gain_errors=errors[:branches],
        skew_errors=errors[branches:],
        live=np.ones(branches, dtype=bool),
        power=power,
        warnings=tuple(warnings),
    )


def _locked_bins(power: Floats, length: int) -> Mask:
    """Mark lines at simple fractions of a branch's rate, where harmonics and images coincide, and their skirts."""
    locked = np.zeros(len(power), dtype=bool)
    for ratio in _LOCKED_RATIOS:
        centre = min(round(ratio * length), len(power) - 1)
        near = power[max(centre - 32, 0) : centre + 33]
        peak = power[max(centre - 1, 0) : centre + 2].max()
        # Both sides must be quiet, or this is the edge of a band.
        sides = power[max(centre - 256, 0) : centre + 1], power[centre : centre + 257]
        floor = max(float(np.median(side)) for side in sides if len(side) > 4)
        if peak == near.max() and peak > 100 * floor and peak > 1e-4 * power.max():
            quiet = max(4 * float(np.median(power)), floor, 1e-16 * peak)
            width = 8
            while width < len(power) and np.median(power[abs(centre - width) :][: width // 2]) > quiet:
                width *= 2
            locked[max(centre - 2 * width, 0) : centre + 2 * width + 1] = True
    return locked


@dataclass(frozen=True)
class _Step:
    """An update to the gains and then the skews, and what the spectra looked like when it was found."""

    update: Floats
    variances: Floats
    flat: bool
    rms_frequency: float
    echo: float  # The power ratio of the most alike frequencies that stay correlated.
    echoing_share: float  # Of the blocks. Among many tones, a few pairs coincide by chance.
    suspect: Mask  # The pairs of frequencies, in each block, that this casts doubt on.
    informative_blocks: float


class _AliasSets:
    """The branches' spectra in blocks of bins. Each bin mixes the K frequencies of one alias set."""

    def __init__(
        self, bins: Complexes, locked: Mask, length: int, zone: int, known: Responses | None
    ) -> None:
        self.branches = branches = len(bins)
        # At DC and at a branch's own Nyquist frequency, an alias set holds its own mirror image.
        usable = bins.shape[1] - 6
        blocks = max(min(usable // (32 if usable > 2048 else 16), 2**21 // branches**3), 1)
        width = usable // blocks
        taken = slice(3, 3 + blocks * width)
        counts = (~locked[taken]).reshape(blocks, width).sum(axis=1)
        kept = counts >= width / 2
        if not kept.any():
            raise _locked_error("All of the signal is locked to the sample clock.")
        self._counts = counts[kept, None]
        self._bins = bins[:, taken].reshape(branches, blocks, width).swapaxes(0, 1)[kept]
        self._from_centre = (np.arange(width) - (width - 1) / 2) / (length * branches)
        centres = (3 + width * np.flatnonzero(kept) + (width - 1) / 2) / (length * branches)
        apparent = (centres[:, None] + np.arange(branches) / branches + 0.5) % 1 - 0.5
        self._frequencies = apparent + np.sign(apparent) * (zone // 2) * (1 if zone % 2 else -1)
        self._nominal = np.exp(2j * np.pi * self._frequencies[:, None, :] * np.arange(branches)[:, None])
        self._known_skews = np.zeros(branches)
        if known is not None:
            self._nominal *= known(self._frequencies.ravel()).reshape(branches, -1, branches).swapaxes(0, 1)
            self._known_skews = np.angle(known(np.array([1e-3]))[:, 0]) / (2e-3 * np.pi)

    def step(self, gains: Floats, skews: Floats, ignored: Mask | None) -> _Step:
        """Correct with these mismatches, and solve for what remains."""
        branches, radians = self.branches, 2j * np.pi * self._frequencies
        mixing = self._nominal * gains[:, None] * np.exp(radians[:, None, :] * skews[:, None])
        unmixing = np.linalg.inv(mixing)
        delays = np.arange(branches) + skews + self._known_skews
        corrected = unmixing @ (self._bins * np.exp(-2j * np.pi * np.outer(delays, self._from_centre)))
        cross = corrected @ corrected.conj().mT / self._counts[:, :, None]
        level = np.diagonal(cross, axis1=1, axis2=2).real
        level = level + 1e-14 * level.mean()

        # The converter's own noise is white before correction and correlated after it.
        noise_shape = unmixing @ unmixing.conj().mT
        noise_level = np.diagonal(noise_shape, axis1=1, axis2=2).real
        relative = level / noise_level
        noise = float(relative[relative <= 2.2 * np.quantile(relative, 0.02)].mean())
        flat = bool(relative.max() < 8 * noise)
        noise = 0.0 if flat else noise
        signal = np.where(relative > 2 * noise, level - noise * noise_level, 0)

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
        coherent = abs(misfit) ** 2 > np.maximum(24, 0.8 * self._counts)
        # Far under the signal, correlation comes from aliased harmonics or unequal noise, and weighs nothing.
        coherent &= stronger > 1e-4 * level.max()
        echoes = np.max(coherent * weaker / stronger, axis=1)
        suspect = np.broadcast_to(echoes[:, None] > _ECHO, coherent.shape)
        if echoes.max() > _LOUD_ECHO:
            # The signal has a rhythm of its own, so only a frequency with no signal at all proves anything.
            suspect = suspect | (np.minimum(relative[:, upper], relative[:, lower]) > 3 * noise)
        information = np.sum(abs(design) ** 2, axis=(1, 2)) + 1e-100
        mean_square = np.sum(signal * self._frequencies**2) / max(signal.sum(), 1e-300)
        return _Step(
            update,
            variances,
            flat,
            float(np.sqrt(mean_square)),
            float(echoes.max()),
            float(np.mean(echoes > _LOUD_ECHO)),
            suspect,
            float(information.sum() ** 2 / np.sum(information**2)),
        )


def _solve(design: Complexes, misfit: Complexes) -> tuple[Floats, Floats]:
    """Solve weighted equations for gains and skews of zero mean. What they do not show gets variance 1."""
    branches = design.shape[1] // 2
    real = np.concatenate([design.real, design.imag])
    centring = np.kron(np.eye(2), np.eye(branches) - 1 / branches)
    information = centring @ (real.T @ real) @ centring
    gauge = (np.eye(2 * branches) - centring) * np.trace(information)
    covariance = centring @ np.linalg.inv(information + gauge + np.eye(2 * branches)) @ centring
    update = covariance @ (real.T @ np.concatenate([misfit.real, misfit.imag]))
    # Where the model fits badly, as on hardware whose skew changes with frequency, widen the errors to match.
    influence = np.sum(abs(design) ** 2, axis=1)
    excess = float(influence @ abs(misfit) ** 2 / max(2 * influence.sum(), 1e-300))
    return update, np.diagonal(covariance).clip(0) * max(excess, 1)


def _converge(spectra: _AliasSets) -> tuple[Floats, Floats, _Step]:
    branches = spectra.branches
    gains, skews = np.ones(branches), np.zeros(branches)
    ignored = None
    for _ in range(60):
        try:
            step = spectra.step(gains, skews, ignored)
        except np.linalg.LinAlgError:
            break
        update = step.update * min(1, 0.1 / max(abs(step.update).max(), 1e-300))
        gains, skews = gains * np.exp(update[:branches]), skews + update[branches:]
        gains /= gains.mean()
        if abs(gains - 1).max() > 0.6:
            break
        if np.all(abs(update) <= 0.2 * np.sqrt(step.variances) + 1e-9):
            if ignored is None and step.echo > _ECHO:
                # That correlation is the signal's own: a symbol rate locked to the clock, say.
                ignored = step.suspect
            elif step.echo < _LOUD_ECHO or step.informative_blocks >= 3:
                return gains, skews, step
            else:
                # What a line or two were made to cancel may be signal too.
                raise _locked_error(f"Parts of this signal are a multiple of fs/{branches} apart.")
    raise UnobservableError(f"The blind estimate does not settle on this signal. {_USE_A_TONE}")


def _judge(
    gains: Floats, skews: Floats, errors: Floats, last: _Step, *, much_locked: bool, relative: bool
) -> list[Diagnostic]:
    """Refuse an estimate that the signal cannot have supported."""
    branches = len(gains)
    if last.flat:
        if much_locked:
            raise _locked_error("All of the signal is locked to the sample clock.")
        if relative or np.mean((skews / errors[branches:]) ** 2) < 16:
            raise UnobservableError(
                "The capture is as flat as the converter's own noise, which shows nothing of the mismatches. "
                "Check that a signal is present and is not locked to the sample clock, or calibrate on a tone."
            )
    if errors[:branches].max() > 0.05 or errors[branches:].max() > 0.2:
        raise UnobservableError(
            "The mismatches are unobservable in this signal: it is too weak, or too low in frequency. "
            "Use a stronger or wider one."
        )
    if abs(gains - 1).max() > 0.2 or not (relative or in_time_order(np.arange(branches) + skews, branches)):
        raise UnobservableError(
            "The blind estimate is not credible: parts of this signal are a multiple of "
            f"fs/{branches} apart and look like mismatch, or the samples are out of time order. {_USE_A_TONE}"
        )
    if last.flat:
        message = "The signal leaves no band empty, so the estimate assumes that it is far above the noise."
        return [Diagnostic.warning("no_empty_band", message)]
    if last.echo > _LOUD_ECHO and last.echoing_share > 0.1:
        message = (
            f"Parts of the signal are locked to a multiple of fs/{branches}, as a symbol rate can be, and were "
            "left out. Any of it that hides near the noise biases the result; prefer a signal that is not locked."
        )
        return [Diagnostic.warning("signal_locked", message)]
    return []
