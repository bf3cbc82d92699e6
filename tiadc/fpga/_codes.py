"""From a calibration's unit to the codes on the hardware's port."""

import math
from dataclasses import dataclass

import numpy as np

from tiadc._calibration import Calibration
from tiadc._core import Floats, Mask, TiadcError, require_whole
from tiadc.fpga._layout import MOST_DATA_BITS, USUAL_DATA_BITS

NEEDS_LSB = "Give lsb= (--lsb), the size of one code in the calibration's unit, or calibrate on raw codes."
_QUIETEST_CODES = 0.1  # Rounding alone leaves 0.29 code rms, so captures this quiet were not in codes.
_NEAR = 0.25  # Of half the range: how far from mid-scale a test signal's mean may be.


@dataclass(frozen=True, eq=False)
class Codes:
    """The hardware's input, and each branch's offset from its mid-scale in codes: None if that is unknown."""

    bits: int
    offset_binary: bool
    offsets: Floats | None
    warnings: tuple[str, ...]


def to_codes(
    calibration: Calibration,
    live: Mask,
    *,
    bits: int | None,
    offset_binary: bool | None,
    lsb: float | None,
    midscale: float | None,
) -> Codes:
    """Work out what the caller left out, saying what was assumed, or refuse where that would be a guess."""
    if not (lsb is None or 1e-30 < lsb < 1e30) or not (midscale is None or math.isfinite(midscale)):
        raise TiadcError(
            "lsb must be above zero, and both it and midscale finite. Give them in the calibration's unit."
        )
    in_codes = _is_in_codes(calibration)
    mean = float(calibration.offsets[live].mean()) / (lsb or 1)
    warnings = []
    if bits is None and calibration.full_scale is not None and (in_codes or lsb):
        bits = round(math.log2(abs(calibration.full_scale[1] - calibration.full_scale[0]) / (lsb or 1) + 1))
    if bits is None:
        bits = _likely_bits(mean) if in_codes else USUAL_DATA_BITS
        warnings.append(
            f"The calibration does not record the converter's width, so {bits} bits are assumed. "
            "Give data_bits= (--data-bits)."
        )
    half = 1 << require_whole(bits, "data_bits", 2, MOST_DATA_BITS) - 1
    if lsb is None and not in_codes:
        where = (
            f"is in {calibration.unit}"
            if calibration.unit not in ("", "code")
            else "is too quiet to be in codes"
        )
        warnings.append(
            f"The calibration {where}, so this design has the taps but not the offsets. {NEEDS_LSB}"
        )
        return Codes(bits, bool(offset_binary), None, tuple(warnings))
    if midscale is not None:
        centre = midscale / (lsb or 1)
        unsigned = in_codes and abs(centre - half) <= 1
    else:
        unsigned = _was_unsigned(mean / half, bits, offset_binary, in_codes)
        centre = half * unsigned
        if unsigned or offset_binary or not in_codes:
            warnings.append(
                f"Mid-scale is taken to read {centre * (lsb or 1):g} in the calibration's captures. "
                "If it does not, give midscale= (--midscale)."
            )
    offsets = np.where(live, calibration.offsets / (lsb or 1) - centre, 0.0)
    if abs(offsets).max() >= half:
        raise TiadcError(
            f"An offset is {abs(offsets).max():.6g} codes from mid-scale, beyond the range of {bits}-bit data. "
            "Check data_bits= (--data-bits), lsb= (--lsb) and midscale= (--midscale)."
        )
    return Codes(bits, unsigned if offset_binary is None else offset_binary, offsets, tuple(warnings))


def _is_in_codes(calibration: Calibration) -> bool:
    if calibration.unit:
        return calibration.unit == "code"
    if calibration.noise_rms is not None:
        return calibration.noise_rms >= _QUIETEST_CODES
    return True


def _likely_bits(mean: float) -> int:
    """Offset-binary codes show their width in their mean."""
    near = (bits for bits in range(8, MOST_DATA_BITS + 1) if abs(mean / 2 ** (bits - 1) - 1) <= _NEAR / 2)
    return next(near, USUAL_DATA_BITS)


def _was_unsigned(level: float, bits: int, offset_binary: bool | None, in_codes: bool) -> bool:
    """Tell how the captures were coded from their mean, given as a share of half the range."""
    if abs(level) <= _NEAR:
        return False
    if in_codes and abs(level - 1) <= _NEAR:
        return True
    if in_codes and offset_binary is False and abs(level) < 1:
        return False
    raise TiadcError(
        f"The captures' mean is {level * 2 ** (bits - 1):.6g} codes, far from the middle of {bits}-bit data. "
        "Give the true data_bits= (--data-bits), or midscale= (--midscale): what mid-scale reads in the captures."
    )
