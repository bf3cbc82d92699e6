"""From a calibration and the caller's options to a fixed-point design."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from tiadc._calibration import Calibration, model_of
from tiadc._core import TiadcError, decibels
from tiadc.fpga._codes import to_codes
from tiadc.fpga._design import FixedPointDesign
from tiadc.fpga._layout import USUAL_COEFFICIENT_BITS, Layout
from tiadc.fpga._quantiser import Quantiser, TooNarrowError, Widths
from tiadc.fpga._search import smallest_design, worthwhile_taps

_POOR_DBC = -60.0
_USELESS_DBC = -40.0


def fixed_point(
    calibration: Calibration,
    *,
    taps: int | None = None,
    data_bits: int | None = None,
    coefficient_bits: int | None = None,
    coefficient_fraction_bits: int | None = None,
    output_bits: int | None = None,
    output_fraction_bits: int | None = None,
    offset_binary: bool | None = None,
    layout: Layout | None = None,
    target_dbc: float | None = None,
    lsb: float | None = None,
    midscale: float | None = None,
    dead_branches: Sequence[int] | None = None,
    name: str = "",
) -> FixedPointDesign:
    """Quantise a calibration's correction. The widths and their defaults are those of `Layout`.

    Args:
        taps: Left out, what `target_dbc` needs, or else as many as the coefficients' width can use.
        coefficient_bits: Left out, what `target_dbc` needs, or else 18.
        coefficient_fraction_bits: Left out, it drops below the usual where a tap reaches 2.
        offset_binary: The coding of the hardware's ports. Left out, that of the calibration's captures.
        layout: Hardware that is already built, in place of all the arguments above.
        target_dbc: The highest spur to allow, such as −80.
        lsb: The size of one code in the calibration's unit: needed for volts and for left-justified codes.
        midscale: What the converter's middle code reads in that unit. Left out, 0, or half the range
            where the captures' mean shows offset binary.
        dead_branches: Branches to ignore and rebuild from the others, besides the calibration's own.
        name: The device's name, from which the Verilog module and the C symbols get theirs.
    """
    widths = Widths(
        coefficient_fraction_bits=coefficient_fraction_bits,
        output_bits=output_bits,
        output_fraction_bits=output_fraction_bits,
    )
    if layout is not None:
        if any(
            each is not None
            for each in (taps, data_bits, coefficient_bits, offset_binary, *vars(widths).values())
        ):
            raise TiadcError("A layout fixes the taps, the widths and the coding. Give it or them, not both.")
        if layout.branches != calibration.branches:
            raise TiadcError(
                f"The hardware has {layout.branches} branches, but the calibration has {calibration.branches}. "
                "Use the calibration of this converter."
            )
        taps, data_bits, coefficient_bits = layout.taps, layout.data_bits, layout.coefficient_bits
        offset_binary = layout.offset_binary
        widths = Widths(**{each: getattr(layout, each) for each in vars(widths)})
    if target_dbc is not None and not -200 <= target_dbc < 0:
        raise TiadcError(f"target_dbc is {target_dbc:g}. Give a level from -200 to below 0, such as -80.")
    live = model_of(calibration).live(dead_branches)
    codes = to_codes(
        calibration, live, bits=data_bits, offset_binary=offset_binary, lsb=lsb, midscale=midscale
    )
    quantiser = Quantiser(calibration, dead_branches, codes, widths, name)
    if target_dbc is None:
        bits = USUAL_COEFFICIENT_BITS if coefficient_bits is None else coefficient_bits
        design = quantiser.design(worthwhile_taps(quantiser, bits) if taps is None else taps, bits)
        _require_useful(design, quantiser.uncorrected_dbc())
    else:
        design = smallest_design(quantiser, target_dbc, taps, coefficient_bits)
    warnings = [*design.warnings, *_doubts(design, target_dbc)]
    if layout is None and calibration.provenance.get("trims"):
        warnings.append(
            "The calibration was made after trimming, so these coefficients hold only with the trims "
            "that its provenance lists. Set those in the converter first."
        )
    return replace(design, warnings=tuple(dict.fromkeys(warnings)))


def _require_useful(design: FixedPointDesign, uncorrected_dbc: float) -> None:
    """Refuse coefficients so coarse that the correction is rounded away."""
    spoilt = design.image_dbc > design.unquantised_image_dbc + 6
    if spoilt and design.image_dbc > min(_USELESS_DBC, max(uncorrected_dbc - 6, _POOR_DBC)):
        raise TooNarrowError(
            f"{design.layout.coefficient_bits}-bit coefficients cannot hold these taps: rounded, they leave images at "
            f"{design.image_dbc:.0f} dBc, against {uncorrected_dbc:.0f} dBc with no filter. "
            "Give more coefficient_bits= (--coefficient-bits), or let target_dbc= (--target-dbc) choose."
        )


def _doubts(design: FixedPointDesign, target: float | None) -> Iterator[str]:
    layout, measured = design.layout, design.calibration_spur_dbc
    if target is not None and measured is not None and measured > target:
        yield (
            f"The filter meets {target:g} dBc, but the calibration's own errors predict {measured:.0f} dBc. "
            "Calibrate on longer captures, or on tones nearer the band's edge."
        )
    if target is None and design.image_dbc > max(design.unquantised_image_dbc + 6, _POOR_DBC - 10):
        yield (
            f"Rounding the taps raises the images from {design.unquantised_image_dbc:.0f} to "
            f"{design.image_dbc:.0f} dBc. Use more coefficient bits."
        )
    if layout.output_fraction_bits < 2 and layout._shift:
        yield (
            "Rounding the output this coarsely adds noise and loses small corrections, most of all on weak signals. "
            "Keep two or more bits below one code, with output_bits= (--output-bits)."
        )
    if design.noise_gain > 2:
        yield (
            f"The filter raises noise by {decibels(design.noise_gain):.1f} dB, and signals outside the band can "
            "saturate it. For headroom, lower output_fraction_bits= (--output-fraction-bits)."
        )
