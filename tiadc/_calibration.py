"""The calibration: what is known of each branch, and the ways to use it."""

from __future__ import annotations

import warnings as python_warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from tiadc._bands import BandLike, as_bands, default_band
from tiadc._branches import PER_BRANCH, live_branches
from tiadc._capture import Capture, as_capture, require_same_rate, require_whole
from tiadc._errors import TiadcError, TiadcWarning
from tiadc._files import PathLike
from tiadc._response import Response
from tiadc._types import Bands, Complexes, Floats, Mask, Samples
from tiadc._units import parse_frequency
from tiadc.analysis._noise_gain import as_delays, noise_gain
from tiadc.reconstruction._corrector import Corrector, mix_down
from tiadc.reconstruction._design import Problem
from tiadc.reconstruction._feasibility import check_sampling

if TYPE_CHECKING:
    from tiadc.estimation._alignment import Alignment
    from tiadc.estimation._drift import Drift
    from tiadc.estimation._tracking import Tracker

FirstBranch = int | Literal["auto"] | None
MOST_BRANCHES = 256
MOST_UPSAMPLING = 64


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration:
    """The mismatches of one converter. Get one from `calibrate`, `load` or `from_delays`.

    Frequencies are in Hz where `sample_rate` is known, and in cycles per sample otherwise.

    Attributes:
        offsets: In the capture's units.
        gains: With mean 1. After a sweep, gains and skews are those at the mean of the tones.
        skews: In sample periods, with mean 0; positive is late.
        offset_errors, gain_errors, skew_errors: Standard errors.
        bands: Where correction is exact.
        method: "tone", "sweep", "blind" or "given".
        tones: The tone of each capture that was fitted.
        dead_branches: Those that were left out, and that correction rebuilds from the rest.
        noise_rms: Additive noise in the capture's units, where a tone showed it beside the jitter.
        jitter_rms: Random timing error in sample periods, the generator's included; None if too small to see.
        snr_ceiling_db: The SNR that noise and jitter leave the highest tone. No calibration can lift it.
        unit, full_scale: Of the captures.
        warnings: Reasons to doubt the result.
        provenance: The version, the time, and each capture's name, hash and first branch.
    """

    offsets: Floats
    gains: Floats
    skews: Floats
    offset_errors: Floats
    gain_errors: Floats
    skew_errors: Floats
    bands: Bands
    sample_rate: float | None = None
    method: str = "given"
    tones: tuple[float, ...] = ()
    dead_branches: tuple[int, ...] = ()
    noise_rms: float | None = None
    jitter_rms: float | None = None
    snr_ceiling_db: float | None = None
    unit: str = ""
    full_scale: tuple[float, float] | None = None
    warnings: tuple[str, ...] = ()
    provenance: Mapping[str, Any] = field(default_factory=dict, repr=False)
    _response: Response | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        for name in PER_BRANCH:
            values = np.array(getattr(self, name), dtype=float)
            if values.ndim != 1 or values.shape != np.shape(self.skews) or not np.all(abs(values) < 1e30):
                raise TiadcError(f"{name} must hold one finite number for each branch.")
            values.flags.writeable = False
            object.__setattr__(self, name, values)
        as_delays(self.delays)
        if not np.all((self.gains > 1e-3) & (self.gains < 1e3)):
            raise TiadcError("Each gain must be positive and of the order of 1.")
        self._live(None)

    @classmethod
    def from_delays(
        cls,
        delays: ArrayLike,
        band: BandLike | None = None,
        *,
        gains: ArrayLike | None = None,
        offsets: ArrayLike | None = None,
        sample_rate: float | str | None = None,
    ) -> Calibration:
        """Describe a converter whose K branches sample at known instants in each frame of K periods."""
        instants = as_delays(delays)
        rate = None if sample_rate is None else parse_frequency(sample_rate)
        bands = (default_band(1),) if band is None else as_bands(band, rate)
        zeros = np.zeros(len(instants))
        calibration = cls(
            offsets=zeros if offsets is None else np.asarray(offsets),
            gains=zeros + 1 if gains is None else np.asarray(gains),
            skews=instants - np.arange(len(instants)),
            offset_errors=zeros,
            gain_errors=zeros,
            skew_errors=zeros,
            bands=tuple((lo * (rate or 1), hi * (rate or 1)) for lo, hi in bands),
            sample_rate=rate,
        )
        return replace(calibration, warnings=tuple(calibration._check_sampling()))

    @classmethod
    def load(cls, path: PathLike) -> Calibration:
        """Read a calibration file."""
        from tiadc import _calibration_file

        return _calibration_file.load(path)

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> Calibration:
        """Rebuild a calibration from `to_dict`'s result."""
        from tiadc import _calibration_file

        return _calibration_file.from_dict(content, "The calibration")

    def save(self, path: PathLike) -> None:
        """Write the calibration as JSON."""
        from tiadc import _calibration_file

        _calibration_file.save(self, path)

    def to_dict(self) -> dict[str, Any]:
        """Return what the calibration file holds."""
        from tiadc import _calibration_file

        return _calibration_file.to_dict(self)

    @property
    def branches(self) -> int:
        """K, the number of branches."""
        return len(self.skews)

    @property
    def delays(self) -> Floats:
        """When each branch samples within a frame, in sample periods: the papers' τₖ."""
        return np.arange(self.branches) + self.skews

    @cached_property
    def noise_gain(self) -> float:
        """Seidner and Feder's noise amplification for these delays: 1 if they are uniform."""
        return noise_gain(self.delays)

    @property
    def edge_spur_dbc(self) -> float | None:
        """The worst image that the standard errors predict at a band's edge; None if nothing was measured."""
        return float(self.predicted_spur_dbc(np.ravel(self.bands)).max()) if self.skew_errors.any() else None

    def predicted_spur_dbc(self, frequencies: ArrayLike) -> Floats:
        """Return the worst image that the standard errors are expected to leave of a tone at each frequency."""
        worst_of_many = np.sum(1 / np.arange(1, self.branches))
        power = self._image_power(np.atleast_1d(np.asarray(frequencies, dtype=float)) / self._rate)
        return np.asarray(10 * np.log10(power * worst_of_many + 1e-40))

    def response(self, frequencies: ArrayLike) -> Complexes:
        """Return each branch's (row) complex response at each frequency (column), nominal delay left out."""
        return self._responses(np.atleast_1d(np.asarray(frequencies, dtype=float)) / self._rate)

    def corrector(
        self, taps: int | None = None, *, dead_branches: Sequence[int] | None = None, upsample: int = 1
    ) -> Corrector:
        """Design the filterbank. Without `taps`, it is as long as the bands and delays need."""
        factor = require_whole(upsample, "upsample", 1, MOST_UPSAMPLING)
        return self._design(taps, dead_branches, tuple((step / factor, 1) for step in range(factor)))

    def correct(
        self,
        samples: Capture | ArrayLike,
        *,
        taps: int | None = None,
        first_branch: FirstBranch = None,
        dead_branches: Sequence[int] | None = None,
        upsample: int = 1,
        method: Literal["fir", "dft"] = "fir",
    ) -> Samples:
        """Return uniform samples: output n is x(nT/upsample), in the capture's units.

        Args:
            samples: A capture or an array.
            taps: The filter's length, odd.
            first_branch: The branch that took sample 0, or "auto" to find it from the mismatches.
                Left out, it is what the capture states, or else 0.
            dead_branches: Branches to ignore and rebuild from the others, besides the calibration's own.
            upsample: How many outputs to make for each input.
            method: "dft" is Sommen and Janse's filterbank on the whole record. It is exact up to the zone's
                edge if the record is periodic, and otherwise errs near the ends.
        """
        if method not in ("fir", "dft"):
            raise TiadcError(f"method is {method!r}. Choose fir or dft.")
        if method == "dft":
            from tiadc.reconstruction.dft import _correct_record

            if taps is not None or upsample != 1 or not self._live(dead_branches).all():
                raise TiadcError(
                    "The DFT method has no taps, upsampling or dead branches. Use the FIR method."
                )
            return _correct_record(self, *self._aligned(samples, first_branch, None, ()))
        corrector = self.corrector(taps, dead_branches=dead_branches, upsample=upsample)
        return corrector.apply(*self._aligned(samples, first_branch, dead_branches, corrector.warnings))

    def baseband(
        self,
        samples: Capture | ArrayLike,
        centre: float | str | None = None,
        *,
        taps: int | None = None,
        first_branch: FirstBranch = None,
        dead_branches: Sequence[int] | None = None,
    ) -> Complexes:
        """Return the complex envelope z at the capture's rate: x(t) = Re(z(t)·exp(2πj·centre·t)).

        `centre` is the middle of the bands unless given. The other arguments are those of `correct`.
        """
        corrector, mixer = self._demodulator(centre, taps, dead_branches)
        pairs = corrector.apply(*self._aligned(samples, first_branch, dead_branches, corrector.warnings))
        return mix_down(pairs, corrector.mean_offset, mixer, 0)

    def find_first_branch(
        self, samples: Capture | ArrayLike, *, dead_branches: Sequence[int] | None = None
    ) -> Alignment:
        """Find which branch took a capture's first sample, from the mismatches that it shows."""
        from tiadc.estimation._alignment import align

        return align(self, self._accept(samples), self._live(dead_branches))

    def check(
        self,
        samples: Capture | ArrayLike,
        *,
        first_branch: FirstBranch = None,
        tone: float | str | None = None,
    ) -> Drift:
        """Say which branches have moved by more than their errors, from a fresh capture of any signal."""
        from tiadc.estimation._drift import measure_drift

        return measure_drift(self, self._accept(samples), first_branch, tone)

    def tracker(self, taps: int | None = None, *, block: int = 65536) -> Tracker:
        """Return a streaming corrector that follows slow drift, with a new estimate every `block` samples."""
        from tiadc.estimation._tracking import Tracker

        return Tracker(self, taps, block)

    @property
    def _rate(self) -> float:
        return self.sample_rate or 1.0

    @cached_property
    def _cycle_bands(self) -> Bands:
        return as_bands(self.bands, self.sample_rate)

    @cached_property
    def _correctors(self) -> dict[tuple[object, ...], Corrector]:
        return {}

    def _live(self, more_dead: Iterable[int] | None) -> Mask:
        return live_branches(self.branches, self.dead_branches, more_dead)

    def _check_sampling(self, live: Mask | None = None) -> list[str]:
        noise_gain(self.delays)
        return check_sampling(
            self.delays, self._live(None) if live is None else live, self._cycle_bands, self.sample_rate
        )

    def _gains_and_skews(self, cycles: Floats) -> tuple[Floats, Floats]:
        gains, skews = (
            np.repeat(values[:, None], len(cycles), axis=1) for values in (self.gains, self.skews)
        )
        if self._response is not None:
            gains += self._response.change(self._response.gain, cycles)
            skews += self._response.change(self._response.skew, cycles)
        return gains, skews

    def _responses(self, cycles: Floats) -> Complexes:
        gains, skews = self._gains_and_skews(cycles)
        return np.asarray(gains * np.exp(2j * np.pi * cycles * skews))

    def _error_growth(self, cycles: Floats) -> tuple[Floats, Floats]:
        if self._response is None:
            return np.ones(len(cycles)), np.ones(len(cycles))
        response = self._response
        return response.error_growth(response.gain, cycles), response.error_growth(response.skew, cycles)

    def _image_power(self, cycles: Floats) -> Floats:
        """The mean power, relative to the tone, that the standard errors leave in each image."""
        gain_growth, skew_growth = self._error_growth(cycles)
        gain = np.mean(self.gain_errors**2) * gain_growth**2
        skew = np.mean(self.skew_errors**2) * skew_growth**2
        if (response := self._response) is not None:
            gain += response.unknown_change(response.gain, cycles) ** 2
            skew += response.unknown_change(response.skew, cycles) ** 2
        return np.asarray(
            (gain + skew * (2 * np.pi * cycles) ** 2) * self.noise_gain / max(self.branches - 1, 1)
        )

    def _design(
        self, taps: int | None, dead: Sequence[int] | None, outputs: tuple[tuple[float, complex], ...]
    ) -> Corrector:
        live = self._live(dead)
        key = repr(taps), live.tobytes(), outputs
        if key not in self._correctors:
            doubts = self._check_sampling(live)
            problem = Problem(
                self._responses, self.gains, live, self._cycle_bands, abs(self.skews).max(), outputs
            )
            # A filter far better than the estimates would only cost taps.
            top = 2 * np.pi * self._cycle_bands[-1][1]
            measured = np.sqrt(np.mean(self.gain_errors**2 + (top * self.skew_errors) ** 2) * self.noise_gain)
            target = float(np.clip(measured / 5, 1e-6, 5e-5))
            corrector = Corrector(
                problem,
                self.offsets,
                float(self.offsets[self._live(None)].mean()),
                length=taps,
                target=target,
                sample_rate=self.sample_rate,
            )
            corrector.warnings += tuple(doubt for doubt in doubts if doubt not in self.warnings)
            self._correctors[key] = corrector
        return self._correctors[key]

    def _demodulator(
        self, centre: float | str | None, taps: int | None, dead: Sequence[int] | None
    ) -> tuple[Corrector, float]:
        """Return a corrector that gives each sample and its Hilbert transform, and the frequency to mix by."""
        low, high = self._cycle_bands[0][0], self._cycle_bands[-1][1]
        if low == 0:
            raise TiadcError(
                "A band that reaches DC has no complex envelope. Calibrate with a band above DC."
            )
        mixer = (low + high) / 2 if centre is None else parse_frequency(centre, allow_zero=True) / self._rate
        return self._design(taps, dead, ((0.0, 1), (0.0, -1j))), mixer

    def _accept(self, samples: Capture | ArrayLike) -> Capture:
        capture = as_capture(samples)
        require_same_rate(
            self.sample_rate,
            capture.sample_rate,
            "The calibration was made at {}, but this capture is at {}. Skews do not carry over to "
            "another rate: calibrate at this one, or correct the capture's rate if it is wrong.",
        )
        if capture.branches not in (None, self.branches):
            raise TiadcError(
                f"The calibration is for {self.branches} branches, but this capture states {capture.branches}. "
                "Use the calibration of this converter."
            )
        if {self.unit, capture.unit} == {"V", "code"}:
            raise TiadcError(
                f"The calibration's offsets are in {self.unit}, but this capture is in {capture.unit}. "
                "Calibrate on a capture that was saved the same way."
            )
        return capture

    def _alignment(
        self, capture: Capture, first_branch: FirstBranch, dead: Sequence[int] | None = None
    ) -> Alignment:
        from tiadc.estimation._alignment import as_stated

        if isinstance(first_branch, str) and first_branch == "auto":
            return self.find_first_branch(capture, dead_branches=dead)
        stated = (capture.first_branch or 0) if first_branch is None else first_branch
        return as_stated(self, capture.samples, require_whole(stated, "first_branch", 0, self.branches - 1))

    def _aligned(
        self,
        samples: Capture | ArrayLike,
        first_branch: FirstBranch,
        dead: Sequence[int] | None,
        doubts: Sequence[str],
    ) -> tuple[Samples, int]:
        """Return the samples and their first branch, and raise all doubts as warnings."""
        capture = self._accept(samples)
        alignment = self._alignment(capture, first_branch, dead)
        for message in (*doubts, *alignment.warnings):
            python_warnings.warn(message, TiadcWarning, stacklevel=3)
        return capture.samples, alignment.first_branch


def stated_or_auto(first_branch: FirstBranch, capture: Capture) -> FirstBranch:
    """Turn None into "auto" where the capture does not state its first branch."""
    return "auto" if first_branch is None and capture.first_branch is None else first_branch
