"""The lines that a converter makes of one tone or two: where they fall, and what they are called."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tiadc._core import Floats, fold, images, offset_spurs

THD_ORDERS = 10
"""The default of IEEE Std 1241."""

_PRODUCT_ORDERS = 5  # Higher products of two tones are seldom seen, and count as other lines.

SpurKind = Literal["offset", "image", "harmonic", "harmonic_image", "intermodulation", "other"]


@dataclass(frozen=True)
class Line:
    """A line at `frequency`, from 0 to 0.5 cycles per sample. `power` and `predicted` are mean squares."""

    kind: SpurKind
    label: str
    frequency: float
    power: float = 0.0
    order: int = 0
    predicted: float | None = None

    @property
    def is_interleave(self) -> bool:
        """True for an offset spur or an image of a tone."""
        return self.kind in ("offset", "image")

    @property
    def in_thd(self) -> bool:
        """True for the harmonics that THD counts."""
        return self.kind == "harmonic" and self.order <= THD_ORDERS

    @property
    def is_noise(self) -> bool:
        """True if SNR counts it as noise."""
        return not (self.is_interleave or self.in_thd or self.kind == "intermodulation")


@dataclass(frozen=True)
class Powers:
    """What a method of analysis measured, as mean squares.

    Attributes:
        tones: Of each tone.
        lines: All other lines.
        noise: What SNR counts.
        unwanted: All but DC and the tones, which is the standard's NAD.
        harmonic_image: Of the highest image of a harmonic, even if it is under the noise.
    """

    tones: Sequence[float]
    lines: Sequence[Line]
    noise: float
    unwanted: float
    harmonic_image: float | None


def tone_names(count: int) -> list[str]:
    """Return what labels call the tones."""
    return ["f"] if count == 1 else ["f1", "f2"]


def interleave_places(tones: Sequence[float], branches: int) -> list[Line]:
    """Return the offset spurs, and then each tone's images."""
    lines = [
        Line("offset", _fraction(step, branches), float(place))
        for step, place in enumerate(offset_spurs(branches), start=1)
    ]
    for name, tone in zip(tone_names(len(tones)), tones, strict=True):
        lines += [Line("image", label, place, order=1) for label, place in _images(name, tone, branches)]
    return lines


def distortion_places(tones: Sequence[float]) -> list[Line]:
    """Return the harmonics that THD counts, and the products of two tones. Lower orders come first."""
    lines: list[Line] = []
    for order in range(2, THD_ORDERS + 1):
        if len(tones) > 1 and order <= _PRODUCT_ORDERS:
            lines += _products(tones[0], tones[1], order)
        for name, tone in zip(tone_names(len(tones)), tones, strict=True):
            label = f"H{order}" if len(tones) == 1 else f"{order}{name}"
            lines.append(Line("harmonic", label, float(fold(order * tone)), order=order))
    return lines


def harmonic_image_places(name: str, tone: float, order: int, branches: int) -> list[Line]:
    """Return the lines at h·f ± m·fs/K, which appear where the branches' harmonics differ."""
    return [
        Line("harmonic_image", label, place, order=order)
        for label, place in _images(f"{order}{name}", order * tone, branches)
    ]


def all_harmonic_image_places(tones: Sequence[float], branches: int) -> list[Line]:
    """Return those of each tone and order. Lower orders come first."""
    return [
        line
        for order in range(2, THD_ORDERS + 1)
        for name, tone in zip(tone_names(len(tones)), tones, strict=True)
        for line in harmonic_image_places(name, tone, order, branches)
    ]


def offset_sides(branches: int) -> Floats:
    """Return how many DFT bins make up each offset spur: two, but only one at fs/2."""
    return np.where(offset_spurs(branches) == 0.5, 1.0, 2.0)


def _products(low: float, high: float, order: int) -> Iterator[Line]:
    for times_low in range(1, order):
        times_high = order - times_low
        first, second = (f"{n if n > 1 else ''}{name}" for n, name in ((times_low, "f1"), (times_high, "f2")))
        difference = f"{first}-{second}" if times_low > times_high else f"{second}-{first}"
        for label, sign in ((difference, -1), (f"{first}+{second}", 1)):
            place = float(fold(times_low * low + sign * times_high * high))
            yield Line("intermodulation", label, place, order=order)


def _images(name: str, frequency: float, branches: int) -> Iterator[tuple[str, float]]:
    for step, place in enumerate(images(frequency, branches).tolist(), start=1):
        above = 2 * step < branches
        yield f"{name}{'+' if above else '-'}{_fraction(step if above else branches - step, branches)}", place


def _fraction(step: int, count: int) -> str:
    common = math.gcd(step, count)
    return f"{step // common if step > common else ''}fs/{count // common}"
